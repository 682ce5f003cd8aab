from libc.math cimport INFINITY, fabs, pow

from hybridcg._core.archive cimport (
    IRREGULAR, MINIMUM, UNFINISHED, Entry, Standing, add_entry, nearest_entry, remove_entry,
)
from hybridcg._core.auto.descent cimport (
    ABANDONED, AT_IRREGULARITY, AT_MINIMUM, CUT_SHORT, GRADIENT_REFUTED, IN_KNOWN_BASIN, Goal,
    descend, open_descent,
)
from hybridcg._core.auto.differences cimport noise_level
from hybridcg._core.auto.stepper cimport Stepper
from hybridcg._core.auto.tune cimport T
from hybridcg._core.evaluator cimport evaluate, stop
from hybridcg._core.numeric cimport larger, smaller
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
    explorer.checked_value = explorer.irregular_value = INFINITY
    explorer.novelty = 0.5


cdef bint is_clearly_lower(const Explorer* explorer, double value, double other) noexcept nogil:
    return other - value > 1e-9 * fabs(value)


cdef int64_t find_twin(Explorer* explorer, Standing standing) noexcept nogil:
    """The archive's entry for the place where the descent ended, or −1."""
    cdef double gap, value = explorer.end_value
    cdef int64_t i, k = nearest_entry(explorer.archive, explorer.end, value, INFINITY, &gap)
    if k < 0 or gap < 1e-14:
        return k
    cdef Entry* entry = explorer.archive.entries + k
    if standing == UNFINISHED:
        return k if gap < 1e-6 else -1
    # Two minima are distinct if there is a hill between them. Not at the midpoint, where a regular
    # pattern of minima has another.
    for i in range(explorer.evaluator.n):
        explorer.point[i] = entry.x[i] + 0.382 * (explorer.end[i] - entry.x[i])
    cdef double tolerance = 10 * noise_level(&explorer.descent.stepper.differences)
    if gap > 1e-4 and fabs(entry.value - value) > 1e-6 * fabs(value) + tolerance and (
        smaller(fabs(value), fabs(entry.value)) > 1e-3 * fabs(entry.value - value)
    ) and T(45, 0) > 0:
        return -1
    cdef double between = evaluate(explorer.evaluator, explorer.point, NULL)
    if gap > 1e-4 and between < smaller(value, entry.value) - tolerance - fabs(value - entry.value):
        return -1
    if gap > 1e-4 and fabs(entry.value - value) > 1e-6 * fabs(value) + tolerance:
        return -1
    return k if between <= larger(value, entry.value) + tolerance else -1


cdef void note_outcome(Explorer* explorer, Outcome outcome) noexcept nogil:
    cdef Stepper* stepper = &explorer.descent.stepper
    cdef Archive* archive = explorer.archive
    cdef int64_t n = explorer.evaluator.n
    explorer.outcome = outcome
    if outcome == IN_KNOWN_BASIN:
        copy(n, explorer.end, archive.entries[explorer.descent.basin].x)
        explorer.end_value = archive.entries[explorer.descent.basin].value
        explorer.novelty *= 0.9
        return
    copy(n, explorer.end, stepper.x)
    explorer.end_value = stepper.value
    if outcome == GRADIENT_REFUTED:
        stop(explorer.evaluator, WRONG_GRADIENT)
    if outcome == GRADIENT_REFUTED or outcome == CUT_SHORT:
        return

    cdef Standing standing = MINIMUM if outcome == AT_MINIMUM else UNFINISHED
    if outcome == AT_IRREGULARITY:
        standing = IRREGULAR
        explorer.irregular_value = smaller(explorer.irregular_value, stepper.value)
    if outcome != ABANDONED and explorer.descent.is_checked:
        explorer.checked_value = smaller(explorer.checked_value, stepper.value)
    cdef int64_t twin = find_twin(explorer, standing)
    explorer.novelty = 0.9 * explorer.novelty + 0.1 * (twin < 0)
    if twin >= 0:
        if archive.entries[twin].standing >= standing and archive.entries[twin].value <= stepper.value:
            if standing == MINIMUM:
                explorer.outcome = IN_KNOWN_BASIN
            return
        standing = max(standing, archive.entries[twin].standing)
        if archive.entries[twin].standing == MINIMUM and outcome == AT_MINIMUM:
            explorer.outcome = IN_KNOWN_BASIN
        remove_entry(archive, twin)
    add_entry(archive, explorer.end, explorer.end_value, standing)


cdef void explore(
    Explorer* explorer, const double* start, double value, double first_length, double threshold,
    double resolution,
) noexcept nogil:
    cdef Evaluator* evaluator = explorer.evaluator
    # Most descents are judged quickly; a few are given time to cross a plateau or a long valley.
    cdef double patience = T(46, 4) * pow(uniform(explorer.random), -T(47, 2))
    if evaluator.objective.has_gradient:
        patience = T(48, 200) * pow(uniform(explorer.random), -T(49, 1))
    cdef int64_t allowance = <int64_t> (T(50, 300) + T(51, 10) * evaluator.n)
    if not evaluator.objective.has_gradient:
        allowance *= evaluator.n + 2
    cdef Goal goal = Goal(
        explorer.archive, threshold, patience, evaluator.best_value, resolution,
        evaluator.evaluations + max(allowance, evaluator.evaluations // 2),
    )
    note_outcome(
        explorer, descend(&explorer.descent, start, value, explorer.region.width, first_length, &goal)
    )


cdef void polish(Explorer* explorer, const double* start, double value, bint by_start) noexcept nogil:
    cdef const double* width = NULL if by_start else explorer.region.width
    note_outcome(
        explorer, descend(&explorer.descent, start, value, width, 0.1 if by_start else 1e-5, NULL)
    )
