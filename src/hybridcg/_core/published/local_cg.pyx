from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from hybridcg._core.evaluator cimport Evaluator, evaluate_probe, finish_iteration, running, stop
from hybridcg._core.numeric cimport larger
from hybridcg._core.published.iteration cimport (
    Descent, count_period, has_wrong_gradient, open_descent, restart_descent, take_step,
)
from hybridcg._core.status cimport CONVERGED, NO_FINITE_VALUE, STUCK, WRONG_GRADIENT, Status
from hybridcg._core.vectors cimport copy, exceeds

cdef double DEFAULT_GTOL = 1e-6
cdef double RESOLUTION = 1e-4  # the longest difference step of (44) near a minimum

cdef enum:
    # Each retry draws a new difference step, and only the shortest resolve a minimum well.
    RETRIES_WITH_DIFFERENCES = 10
    MOST_CHECKED_VARIABLES = 1000


cdef bint has_lower_neighbour(Descent* descent, double allowed_slope) noexcept nogil:
    cdef Evaluator* evaluator = descent.evaluator
    cdef double* x = descent.x
    cdef double step, level
    cdef int64_t i = 0
    while i < evaluator.n:
        step = RESOLUTION * larger(1, fabs(x[i]))
        level = descent.value - 100 * DBL_EPSILON * fabs(descent.value) - allowed_slope * step
        if evaluate_probe(evaluator, x, i, x[i] + step) < level:
            return True
        if evaluate_probe(evaluator, x, i, x[i] - step) < level:
            return True
        i += 1 + evaluator.n // MOST_CHECKED_VARIABLES
    return False


cdef Status descend(Descent* descent, double gtol) noexcept nogil:
    cdef Evaluator* evaluator = descent.evaluator
    cdef bint exact = evaluator.objective.has_gradient
    cdef double start_value = descent.value
    cdef int failures = 0
    while running(evaluator) and exceeds(evaluator.n, descent.gradient, gtol):
        failures = 0 if take_step(descent) else failures + 1
        count_period(descent)
        finish_iteration(evaluator)
        if failures > (1 if exact else RETRIES_WITH_DIFFERENCES):
            if has_wrong_gradient(descent):
                return WRONG_GRADIENT
            return STUCK if has_lower_neighbour(descent, 0) else CONVERGED
    # A small gradient proves little at the start, which may be a maximum, or when it comes from
    # differences, which noise and rounding can cancel.
    if (descent.value == start_value or not exact) and has_lower_neighbour(
        descent, 0 if descent.value == start_value else 2 * gtol
    ):
        return STUCK
    return CONVERGED


cdef void run_published_local(Run* run) noexcept nogil:
    cdef Evaluator* evaluator = &run.evaluator
    cdef Descent descent
    open_descent(&descent, &run.workspace, evaluator, &run.random, &run.settings)
    if run.workspace.failed:
        return
    copy(evaluator.n, descent.x, run.start)
    restart_descent(&descent, evaluator.best_value)
    if descent.value == INFINITY:
        stop(evaluator, NO_FINITE_VALUE)
    cdef double gtol = run.settings.gtol if run.settings.gtol >= 0 else DEFAULT_GTOL
    stop(evaluator, descend(&descent, gtol))
