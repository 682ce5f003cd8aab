from libc.math cimport INFINITY, fabs, log, pow

from hybridcg._core.archive cimport Archive
from hybridcg._core.auto.descent_state cimport CUT_SHORT
from hybridcg._core.auto.explorer cimport explore, is_clearly_lower, worth_of_values
from hybridcg._core.auto.jumps cimport jump_along_lattice, jump_at_random, jump_softly
from hybridcg._core.auto.relocation cimport jump_by_relocation, wants_relocation
from hybridcg._core.evaluator cimport Evaluator
from hybridcg._core.numeric cimport smaller, square
from hybridcg._core.random cimport uniform
from hybridcg._core.region cimport draw_from_region
from hybridcg._core.vectors cimport copy, fill
from hybridcg._core.workspace cimport reserve_vector

cdef double LONGEST_JUMP = 0.3  # in widths of the region
cdef double RESOLUTION = 0.1  # of the values of minima, in temperatures
# Together these settle where about four in ten of the hops uphill are accepted.
cdef double COOLING = 0.8
cdef double HEATING = 1.15


cdef void open_hops(Hops* hops, Workspace* workspace, int64_t n) noexcept nogil:
    hops.x = reserve_vector(workspace, n)
    hops.value = hops.record = INFINITY
    hops.temperature = 0
    fill(JUMP_KINDS, hops.earnings, 0)
    fill(JUMP_KINDS, hops.trials, 0)
    hops.relocation = Relocation(dimension=-1, is_due=False, trials=0, successes=0)


cdef int choose_kind(const Hops* hops, Explorer* explorer) noexcept nogil:
    cdef double[JUMP_KINDS] weights
    cdef double total = 0, prior = 0.5
    cdef int kind
    for kind in range(JUMP_KINDS):
        if kind == LATTICE:
            prior = 1.5 * square(worth_of_values(explorer))
        weights[kind] = square((hops.earnings[kind] + prior) / (hops.trials[kind] + 1))
        total += weights[kind]
        prior *= 0.6
    total *= uniform(explorer.random)
    for kind in range(LATTICE):
        total -= weights[kind]
        if total < 0:
            return kind
    return LATTICE


cdef double spread_of_lowest(const Archive* archive, double resolution) noexcept nogil:
    """How far the fifth lowest of the other distinct values lies above the best."""
    cdef int64_t k, last = 0, distinct = 0
    for k in range(1, archive.count):
        if archive.entries[k].value - archive.entries[last].value > resolution:
            last, distinct = k, distinct + 1
            if distinct == 5:
                return archive.entries[k].value - archive.entries[0].value
    return INFINITY


cdef void start_walk(Hops* hops, int64_t n, const double* x, double value) noexcept nogil:
    copy(n, hops.x, x)
    hops.value = hops.walk_best = value
    hops.idle_hops = 0
    hops.relocation.is_due = True


cdef inline double margin_of(const Hops* hops, double value) noexcept nogil:
    """Ends whose values are closer than this are taken for the same minimum."""
    return 1e-7 * fabs(value) + 0.3 * RESOLUTION * hops.temperature


cdef void move_walker(Hops* hops, const Explorer* explorer, double margin) noexcept nogil:
    hops.relocation.is_due = fabs(explorer.end_value - hops.value) > margin
    copy(explorer.evaluator.n, hops.x, explorer.end)
    hops.value = explorer.end_value
    if hops.value < hops.walk_best - margin:
        hops.walk_best, hops.idle_hops = hops.value, 0


cdef void judge_hop(Hops* hops, const Explorer* explorer, int kind, double limit) noexcept nogil:
    cdef double value = explorer.end_value, margin = margin_of(hops, value)
    cdef bint is_lower = value < hops.value - margin, is_higher = value > hops.value + margin
    cdef int shorter
    if is_higher and hops.temperature == 0:
        hops.temperature = 0.3 * (value - hops.value)
    elif is_higher:
        hops.temperature *= COOLING if value <= limit else HEATING
    elif not is_lower:
        for shorter in range(kind + 1, LATTICE):  # these would have fallen back too
            hops.trials[shorter] += 1
    if value <= limit:
        hops.earnings[kind] += is_lower + 0.2 * is_higher
        move_walker(hops, explorer, margin)


cdef void hop(Hops* hops, Explorer* explorer) noexcept nogil:
    cdef int kind = choose_kind(hops, explorer)
    cdef double value = INFINITY, length = LONGEST_JUMP * pow(2, -kind - uniform(explorer.random))
    hops.trials[kind] += 1
    hops.idle_hops += 1
    if kind == LATTICE:
        value, length = jump_along_lattice(explorer, hops.x), 0.01
        if value == INFINITY:
            return
    elif explorer.evaluator.objective.has_gradient:
        jump_softly(explorer, hops.x, length)
    else:
        jump_at_random(explorer, hops.x, length)

    hops.temperature = smaller(
        hops.temperature, 1.3 * spread_of_lowest(explorer.archive, 0.05 * hops.temperature)
    )
    # Drawing Metropolis's limit first lets a descent that cannot reach it stop early.
    cdef double limit = hops.value - hops.temperature * log(uniform(explorer.random))
    explore(explorer, explorer.point, value, 0.15 * length, limit, RESOLUTION * hops.temperature)
    if explorer.outcome != CUT_SHORT:
        judge_hop(hops, explorer, kind, limit)


cdef void relocate(Hops* hops, Explorer* explorer) noexcept nogil:
    # Only downhill, and without a say in the temperature: it tidies the minimum that a hop found.
    cdef double value = jump_by_relocation(explorer, hops.x, hops.relocation.dimension)
    hops.relocation.trials += 1
    if value == INFINITY:
        return
    explore(explorer, explorer.point, value, 0.015, hops.value, RESOLUTION * hops.temperature)
    cdef double margin = margin_of(hops, hops.value)
    if explorer.outcome != CUT_SHORT and explorer.end_value < hops.value - margin:
        hops.relocation.successes += 1
        move_walker(hops, explorer, margin)


cdef void run_hop(Hops* hops, Explorer* explorer) noexcept nogil:
    cdef Evaluator* evaluator = explorer.evaluator
    cdef int64_t n = evaluator.n
    if is_clearly_lower(evaluator.best_value, hops.record):
        start_walk(hops, n, evaluator.best_x, evaluator.best_value)
    if wants_relocation(&hops.relocation, explorer, hops.x, hops.value):
        relocate(hops, explorer)
    elif hops.idle_hops <= 15 + 3 * n:
        hop(hops, explorer)
    else:  # this funnel is exhausted
        draw_from_region(explorer.region, explorer.random, explorer.point)
        explore(explorer, explorer.point, INFINITY, 0.05, INFINITY, RESOLUTION * hops.temperature)
        if explorer.outcome != CUT_SHORT:
            start_walk(hops, n, explorer.end, explorer.end_value)
        hops.idle_hops = 0
    hops.record = evaluator.best_value
