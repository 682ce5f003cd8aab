from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.archive cimport MINIMUM, add_entry, matching_entry, remove_entry
from hybridcg._core.evaluator cimport (
    Evaluator, evaluate, evaluate_points, finish_iteration, running, stop,
)
from hybridcg._core.published.iteration cimport (
    Descent, count_period, has_wrong_gradient, model_step, open_descent, restart_descent, take_step,
)
from hybridcg._core.published.draws cimport draw_far_point, draw_line_point, draw_near_point
from hybridcg._core.region cimport draw_from_region, widen_region
from hybridcg._core.status cimport WRONG_GRADIENT
from hybridcg._core.vectors cimport copy, dot
from hybridcg._core.workspace cimport reserve_vector


cdef void jump(Descent* descent, const double* point, double value) noexcept nogil:
    copy(descent.evaluator.n, descent.x, point)
    restart_descent(descent, value)  # conjugacy does not survive a jump


cdef void try_near_points(Run* run, Descent* descent, double* points) noexcept nogil:
    cdef int64_t n = run.evaluator.n
    cdef double diameter = sqrt(dot(n, run.region.width, run.region.width))
    cdef double[2] values
    draw_line_point(
        &run.random, n, points, descent.x, model_step(descent, 0.5 * diameter), descent.direction
    )
    draw_near_point(&run.random, n, points + n, descent.x)
    evaluate_points(&run.evaluator, 2, points, values)
    cdef int lowest = values[1] < values[0]
    if values[lowest] < descent.value:
        jump(descent, points + lowest * n, values[lowest])


cdef void try_far_points(Run* run, Descent* descent, double* point) noexcept nogil:
    cdef double value
    widen_region(&run.region, &run.random)
    for _ in range(descent.settings.far_draws):
        draw_from_region(&run.region, &run.random, point)
        draw_far_point(&run.random, run.evaluator.n, point, descent.x)
        value = evaluate(&run.evaluator, point, NULL)
        if value < descent.value:
            jump(descent, point, value)
            return
        if not running(&run.evaluator):
            return


cdef void note_minimum(Run* run, const Descent* descent) noexcept nogil:
    cdef int64_t match = matching_entry(&run.archive, descent.x)
    if match >= 0:
        remove_entry(&run.archive, match)
    add_entry(&run.archive, descent.x, descent.value, MINIMUM)


cdef void run_hybrid(Run* run) noexcept nogil:
    cdef Evaluator* evaluator = &run.evaluator
    cdef Descent descent
    open_descent(&descent, &run.workspace, evaluator, &run.random, &run.settings)
    cdef double* points = reserve_vector(&run.workspace, 2 * evaluator.n)
    if run.workspace.failed:
        return
    if run.start == NULL:
        draw_from_region(&run.region, &run.random, points)
    jump(&descent, points if run.start == NULL else run.start, evaluator.best_value)
    if has_wrong_gradient(&descent):
        stop(evaluator, WRONG_GRADIENT)

    while running(evaluator):
        take_step(&descent)
        try_near_points(run, &descent, points)
        count_period(&descent)
        if descent.period_gain == 0 and running(evaluator):
            if descent.period_age == 0 and descent.value < INFINITY:
                note_minimum(run, &descent)
            try_far_points(run, &descent, points)
        finish_iteration(evaluator)
