from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger
from hybridcg._core.base.status cimport CONVERGED, NO_FINITE_VALUE, STUCK, WRONG_GRADIENT, Status
from hybridcg._core.base.vectors cimport copy, exceeds
from hybridcg._core.evaluation.evaluator cimport evaluate_probe, finish_iteration, running, stop
from hybridcg._core.evaluation.gate cimport Evaluator, has_gradient
from hybridcg._core.search.published.iteration cimport (
    Iterate, count_period, has_wrong_gradient, open_iterate, restart_iterate, take_step,
)
from hybridcg._core.search.run cimport Run

cdef double DEFAULT_GTOL = 1e-6
cdef double RESOLUTION = 1e-4  # the longest difference step of (44) near a minimum

cdef enum:
    # Each retry draws a new difference step, and only the shortest resolve a minimum well.
    RETRIES_WITH_DIFFERENCES = 10
    MOST_CHECKED_VARIABLES = 1000


cdef double ROUNDING = 100  # in ε·f; what a long sum may lose


cdef bint has_lower_neighbour(Iterate* iterate, double allowed_slope) noexcept nogil:
    cdef Evaluator* evaluator = iterate.evaluator
    cdef double* x = iterate.x
    cdef double step, level
    cdef int64_t i = 0
    while i < evaluator.n:
        step = RESOLUTION * larger(1, fabs(x[i]))
        level = iterate.value - ROUNDING * DBL_EPSILON * fabs(iterate.value) - allowed_slope * step
        if evaluate_probe(evaluator, x, i, x[i] + step) < level:
            return True
        if evaluate_probe(evaluator, x, i, x[i] - step) < level:
            return True
        i += 1 + evaluator.n // MOST_CHECKED_VARIABLES
    return False


cdef Status descend(Iterate* iterate, double gtol) noexcept nogil:
    cdef Evaluator* evaluator = iterate.evaluator
    cdef bint exact = has_gradient(evaluator)
    cdef double start_value = iterate.value
    cdef int failures = 0
    while running(evaluator) and exceeds(evaluator.n, iterate.gradient, gtol):
        failures = 0 if take_step(iterate) else failures + 1
        count_period(iterate)
        finish_iteration(evaluator)
        if failures > (1 if exact else RETRIES_WITH_DIFFERENCES):
            if has_wrong_gradient(iterate):
                return WRONG_GRADIENT
            return STUCK if has_lower_neighbour(iterate, 0) else CONVERGED
    # A small gradient proves little at the start, which may be a maximum, or when it comes from
    # differences, which noise and rounding can cancel.
    if (iterate.value == start_value or not exact) and has_lower_neighbour(
        iterate, 0 if iterate.value == start_value else 2 * gtol
    ):
        return STUCK
    return CONVERGED


cdef void run_published_local(Run* run) noexcept nogil:
    cdef Evaluator* evaluator = &run.evaluator
    cdef Iterate iterate
    open_iterate(&iterate, &run.workspace, evaluator, &run.random, &run.settings)
    if run.workspace.failed:
        return
    copy(evaluator.n, iterate.x, run.start)
    restart_iterate(&iterate, evaluator.ledger.best_value)
    if iterate.value == INFINITY:
        stop(evaluator, NO_FINITE_VALUE)
    cdef double gtol = run.settings.gtol if run.settings.gtol >= 0 else DEFAULT_GTOL
    stop(evaluator, descend(&iterate, gtol))
    if run.ledger.status == CONVERGED:
        run.derivatives.value = run.ledger.best_value
        copy(evaluator.n, run.derivatives.gradient, iterate.gradient)
