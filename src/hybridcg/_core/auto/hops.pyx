from libc.math cimport INFINITY, fabs, log, pow, sqrt

from hybridcg._core.archive cimport Archive
from hybridcg._core.region cimport squared_distance
from hybridcg._core.auto.descent cimport ABANDONED, CUT_SHORT
from hybridcg._core.auto.explorer cimport explore, is_clearly_lower
from hybridcg._core.auto.tune cimport T
from hybridcg._core.evaluator cimport Evaluator, evaluate
from hybridcg._core.numeric cimport smaller, square
from hybridcg._core.random cimport index_below, uniform, uniform_between
from hybridcg._core.vectors cimport add_scaled, copy, dot
from hybridcg._core.workspace cimport reserve_vector
from libc.stdio cimport printf


cdef void open_hops(Hops* hops, Workspace* workspace, int64_t n) noexcept nogil:
    hops.x = reserve_vector(workspace, n)
    hops.value = hops.record = INFINITY
    hops.temperature = 0
    cdef int k
    for k in range(HOP_LENGTHS):
        hops.earnings[k] = hops.trials[k] = 0


cdef int choose_length(const Hops* hops, double draw, double blind) noexcept nogil:
    cdef double[HOP_LENGTHS] weights
    cdef double total = 0, prior = T(73, 0.5)
    cdef int k
    for k in range(HOP_LENGTHS):
        if k >= 9:
            prior = (T(144, 0.5) if k < 11 else T(154, 1.5)) * blind
        weights[k] = pow((hops.earnings[k] + prior) / (hops.trials[k] + 1), T(74, 2)) * (prior > 0)
        total += weights[k]
        prior *= T(75, 0.6)
    draw *= total
    for k in range(HOP_LENGTHS - 1):
        draw -= weights[k]
        if draw < 0:
            return k
    return HOP_LENGTHS - 1


cdef void move_walker(Hops* hops, int64_t n, const double* x, double value) noexcept nogil:
    copy(n, hops.x, x)
    hops.value = value


cdef void soften(Hops* hops, Explorer* explorer, double length) noexcept nogil:
    """Turn the jump towards directions of low curvature, behind which the low minima tend to lie.

    Each round takes out the part of the jump that the gradient near the walker resists most.
    """
    cdef int64_t i, n = explorer.evaluator.n
    cdef double* width = explorer.region.width
    cdef double* jump = explorer.point  # in widths, until the end
    cdef double* probe = explorer.descent.stepper.x
    cdef double* force = explorer.descent.stepper.gradient
    cdef double factor, size = length * sqrt(n / 3.0)
    for i in range(n):
        jump[i] = (jump[i] - hops.x[i]) / width[i]
    for _ in range(<int> T(151, 4)):
        factor = T(152, 0.1) * sqrt(n / dot(n, jump, jump)) * length
        for i in range(n):
            probe[i] = hops.x[i] + factor * jump[i] * width[i]
        if evaluate(explorer.evaluator, probe, force) == INFINITY:
            break
        for i in range(n):
            force[i] *= width[i]
        factor = dot(n, jump, force) / dot(n, force, force)
        if not 0 < factor < INFINITY:
            break
        add_scaled(n, jump, jump, -T(153, 0.75) * factor, force)
    factor = size / sqrt(dot(n, jump, jump))
    for i in range(n):
        jump[i] = hops.x[i] + factor * jump[i] * width[i]


cdef double low_spread(const Archive* archive, double resolution) noexcept nogil:
    """How far the few lowest distinct values lie above the best."""
    cdef int64_t k, distinct = 0
    cdef double last = archive.entries[0].value if archive.count > 0 else 0
    for k in range(1, archive.count):
        if archive.entries[k].value - last > resolution or T(161, 0) > 0:
            last = archive.entries[k].value
            distinct += 1
            if distinct >= T(158, 5):
                return last - archive.entries[0].value
    return INFINITY


cdef double repeat_a_difference(Hops* hops, Explorer* explorer) noexcept nogil:
    """Minima often lie on a lattice, where the way from one to another leads on to a third.

    Tries several such jumps, and leaves the lowest landing in `explorer.point`.
    """
    cdef Archive* archive = explorer.archive
    cdef int64_t a, b, k, n = explorer.evaluator.n, count = min(archive.count, <int64_t> T(156, 12))
    cdef double* trial = explorer.descent.stepper.x
    cdef double value, near, lowest = INFINITY
    cdef bint known
    for _ in range(<int64_t> (T(159, 6) * n) if count >= 3 else 0):
        a, b = index_below(explorer.random, count), index_below(explorer.random, count)
        add_scaled(n, trial, hops.x, 1, archive.entries[a].x)
        add_scaled(n, trial, trial, -1, archive.entries[b].x)
        near = T(162, 0.01) * squared_distance(explorer.region, trial, hops.x, INFINITY)
        known = a == b
        for k in range(count):
            known = known or squared_distance(explorer.region, trial, archive.entries[k].x, near) <= near
        if not known:
            value = evaluate(explorer.evaluator, trial, NULL)
            if value < lowest:
                lowest = value
                copy(n, explorer.point, trial)
    return lowest


cdef void run_hop(Hops* hops, Explorer* explorer) noexcept nogil:
    cdef Evaluator* evaluator = explorer.evaluator
    cdef int64_t i, n = evaluator.n
    if is_clearly_lower(explorer, evaluator.best_value, hops.record):
        move_walker(hops, n, evaluator.best_x, evaluator.best_value)
        hops.record = hops.walk_best = evaluator.best_value
        hops.idle_hops = 0
    cdef int choice = choose_length(hops, uniform(explorer.random), smaller(1, square(4.0 / n)) if evaluator.objective.has_gradient else 1)
    cdef double length = T(76, 0.3) * pow(2, -choice - uniform(explorer.random))
    cdef int64_t first = 0, last = n
    if choice >= 9:
        length = T(145, 0.7) * pow(3, 9 - choice - uniform(explorer.random))
        first = index_below(explorer.random, n)
        last = min(n, first + 1 + index_below(explorer.random, <int> T(146, 3)))
    if hops.idle_hops > T(77, 50) + T(78, 3) * n:
        length, hops.value, hops.walk_best, first, last = 0.3, INFINITY, INFINITY, 0, n
    copy(n, explorer.point, hops.x)
    for i in range(first, last):
        explorer.point[i] += explorer.region.width[i] * uniform_between(
            explorer.random, -length, length
        )
    cdef double start_value = INFINITY
    if choice == 11 and hops.value < INFINITY:
        start_value = repeat_a_difference(hops, explorer)
        length = T(155, 0.01)
        if start_value == INFINITY:
            hops.trials[choice] += 1
            return
    if hops.temperature > 0:
        hops.temperature = smaller(hops.temperature, T(157, 1.3) * low_spread(explorer.archive, 0.05 * hops.temperature))
    if evaluator.objective.has_gradient and hops.value < INFINITY and choice < 9:
        soften(hops, explorer, length)
    # Drawing Metropolis's limit first lets a descent that cannot reach it stop early.
    cdef double limit = hops.value - hops.temperature * log(uniform(explorer.random))
    cdef double resolution = T(147, 0.1) * hops.temperature
    cdef int64_t before = evaluator.evaluations
    explore(explorer, explorer.point, start_value, smaller(T(79, 0.15) * length, T(148, 1)), limit, resolution)
    cdef double value = explorer.end_value
    if T(199, 0) > 0:
        printf("hop len %.3f ev %ld f %.4f from %.4f T %.3g out %d best %.4f\n", length, evaluator.evaluations - before, value, hops.value, hops.temperature, explorer.outcome, evaluator.best_value)
    hops.trials[choice] += 1
    hops.idle_hops += 1
    if explorer.outcome == CUT_SHORT:
        return
    cdef double margin = 1e-7 * fabs(value) + T(149, 0.3) * resolution
    cdef bint lower = is_clearly_lower(explorer, value + margin, hops.value)
    cdef bint higher = is_clearly_lower(explorer, hops.value + margin, value)
    if higher and hops.temperature == 0:
        hops.temperature = T(80, 0.3) * (value - hops.value)
    elif higher:
        hops.temperature *= T(81, 0.8) if value <= limit else T(82, 1.15)
    if not (lower or higher):
        for i in range(choice + 1, 9):  # a shorter jump would have fallen back too
            hops.trials[i] += T(166, 1)
    if value <= limit:
        hops.earnings[choice] += lower + T(83, 0.2) * higher
        move_walker(hops, n, explorer.end, value)
    if is_clearly_lower(explorer, value + margin, hops.walk_best):
        hops.walk_best = value
        hops.idle_hops = 0
    hops.record = evaluator.best_value
