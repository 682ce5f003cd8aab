from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from hybridcg._core.archive cimport (
    IRREGULAR, MINIMUM, UNFINISHED, Entry, Standing, add_entry, nearest_entry, remove_entry,
)
from hybridcg._core.auto.descent cimport descend, open_descent
from hybridcg._core.auto.descent_state cimport (
    ABANDONED, AT_IRREGULARITY, AT_MINIMUM, CUT_SHORT, GRADIENT_REFUTED, IN_KNOWN_BASIN, Goal,
    margin,
)
from hybridcg._core.auto.differences cimport size_of
from hybridcg._core.auto.stepper cimport Stepper
from hybridcg._core.evaluator cimport evaluate, stop
from hybridcg._core.numeric cimport larger, square
from hybridcg._core.random cimport uniform
from hybridcg._core.status cimport WRONG_GRADIENT
from hybridcg._core.vectors cimport copy
from hybridcg._core.workspace cimport reserve_vector


cdef void open_explorer(Explorer* explorer, Run* run) noexcept nogil:
    explorer.evaluator, explorer.random = &run.evaluator, &run.random
    explorer.region, explorer.archive = &run.region, &run.archive
    open_descent(&explorer.descent, &run.workspace, &run.evaluator, &run.random)
    explorer.point = reserve_vector(&run.workspace, run.evaluator.n)
    explorer.end = reserve_vector(&run.workspace, run.evaluator.n)
    explorer.checked_value = INFINITY
    explorer.novelty = 0.5


cdef int64_t find_twin(Explorer* explorer, Standing standing) noexcept nogil:
    """The archive's entry for the place where the descent ended, or −1."""
    cdef double gap, value = explorer.end_value
    cdef int64_t i, k = nearest_entry(explorer.archive, explorer.end, &gap)
    if k < 0 or gap < 1e-24:
        return k
    if standing == UNFINISHED:
        return k if gap < square(1e-3) else -1
    cdef Entry* entry = explorer.archive.entries + k
    cdef double tolerance = margin(&explorer.descent.stepper)
    cdef bint is_far = gap > square(1e-2)
    if is_far and fabs(entry.value - value) > 1e-6 * fabs(value) + tolerance:
        return -1
    # Two ends are one minimum if no hill lies between them. The test is not at the midpoint,
    # where a regular pattern of minima has another.
    for i in range(explorer.evaluator.n):
        explorer.point[i] = entry.x[i] + 0.382 * (explorer.end[i] - entry.x[i])
    cdef double between = evaluate(explorer.evaluator, explorer.point, NULL)
    if is_far and between < value - tolerance - 2 * fabs(value - entry.value):
        return -1
    return k if between <= larger(value, entry.value) + tolerance else -1


cdef bint archive_end(Explorer* explorer, Standing standing) noexcept nogil:
    """Returns whether the place is new."""
    cdef Archive* archive = explorer.archive
    cdef int64_t twin = find_twin(explorer, standing)
    if twin >= 0:
        standing = max(standing, archive.entries[twin].standing)
        if archive.entries[twin].value <= explorer.end_value:
            archive.entries[twin].standing = standing
            return False
        remove_entry(archive, twin)
    add_entry(archive, explorer.end, explorer.end_value, standing)
    return twin < 0


cdef void note_outcome(Explorer* explorer, Outcome outcome) noexcept nogil:
    cdef Stepper* stepper = &explorer.descent.stepper
    cdef Entry end = Entry(stepper.x, stepper.value, UNFINISHED)
    if outcome == IN_KNOWN_BASIN:
        end = explorer.archive.entries[explorer.descent.basin]
    elif outcome == AT_MINIMUM:
        end.standing = MINIMUM
    elif outcome == AT_IRREGULARITY:
        end.standing = IRREGULAR
    elif outcome == GRADIENT_REFUTED:
        stop(explorer.evaluator, WRONG_GRADIENT)
    copy(explorer.evaluator.n, explorer.end, end.x)
    explorer.end_value, explorer.outcome = end.value, outcome
    if outcome in (GRADIENT_REFUTED, CUT_SHORT):
        return
    if outcome not in (ABANDONED, IN_KNOWN_BASIN) and explorer.descent.is_checked:
        explorer.checked_value = smaller(explorer.checked_value, end.value)
    cdef bint is_new = outcome != IN_KNOWN_BASIN and archive_end(explorer, end.standing)
    explorer.novelty += 0.1 * (is_new - explorer.novelty)


cdef void explore(
    Explorer* explorer, const double* start, double value, double first_length, double threshold,
    double resolution,
) noexcept nogil:
    cdef Evaluator* evaluator = explorer.evaluator
    # Most descents are judged quickly; a few are given time to cross a plateau or a long valley.
    # With a gradient, steps are cheap and short, so many more are allowed.
    cdef bint exact = evaluator.objective.has_gradient
    cdef double draw = uniform(explorer.random)
    cdef int64_t allowance = (300 + 10 * evaluator.n) * (1 if exact else evaluator.n + 2)
    cdef Goal goal = Goal(
        archive=explorer.archive,
        threshold=threshold,
        patience=200 / draw if exact else 4 / square(draw),
        record=evaluator.best_value,
        resolution=resolution,
        last_evaluation=evaluator.evaluations + max(allowance, evaluator.evaluations // 2),
    )
    cdef const double* width = explorer.region.width
    note_outcome(explorer, descend(&explorer.descent, start, value, width, first_length, &goal))


cdef bint region_dwarfs(const Region* region, const double* x) noexcept nogil:
    cdef int64_t i
    for i in range(region.evaluator.n):
        if fabs(x[i]) > 1e-4 * region.width[i]:
            return False
    return True


cdef void measure_least_gain(Explorer* explorer) noexcept nogil:
    # Near f = 0 rounding alone changes f manyfold, which would put off the stall rule for nothing.
    cdef Evaluator* evaluator = explorer.evaluator
    cdef int64_t i
    for i in range(evaluator.n):
        explorer.point[i] = explorer.end[i] + 1e-10 * size_of(
            &explorer.descent.stepper.differences, explorer.end, i
        )
    cdef double rise = evaluate(evaluator, explorer.point, NULL) - explorer.end_value
    evaluator.least_gain = fabs(rise) if rise < INFINITY else 0


cdef void polish(Explorer* explorer, const double* start, double value, bint is_far) noexcept nogil:
    # A guessed region, or bounds of ±1e12, say less about the scales than the point does.
    cdef const double* width = explorer.region.width
    if (is_far and explorer.region.is_open) or region_dwarfs(explorer.region, start):
        width = NULL
    note_outcome(
        explorer, descend(&explorer.descent, start, value, width, 0.1 if is_far else 1e-5, NULL)
    )
    explorer.evaluator.least_gain = 0
    if explorer.outcome == AT_MINIMUM:
        measure_least_gain(explorer)


cdef void finish_descent(Explorer* explorer) noexcept nogil:
    cdef Archive* archive = explorer.archive
    cdef double value
    cdef int64_t k
    for k in range(archive.count):
        if archive.entries[k].standing == UNFINISHED:
            copy(explorer.evaluator.n, explorer.point, archive.entries[k].x)
            value = archive.entries[k].value
            remove_entry(archive, k)
            explore(explorer, explorer.point, value, 0.003, INFINITY, 0)
            return
