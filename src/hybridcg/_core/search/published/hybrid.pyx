from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.status cimport WRONG_GRADIENT
from hybridcg._core.base.vectors cimport copy, dot
from hybridcg._core.base.workspace cimport reserve_vector
from hybridcg._core.escapes.archive cimport MINIMUM, add_entry, matching_entry, remove_entry
from hybridcg._core.evaluation.evaluator cimport (
    evaluate, evaluate_points, finish_iteration, running, stop,
)
from hybridcg._core.evaluation.gate cimport Evaluator
from hybridcg._core.evaluation.region cimport draw_from_region, widen_region
from hybridcg._core.search.published.draws cimport draw_far_point, draw_line_point, draw_near_point
from hybridcg._core.search.published.iteration cimport (
    Iterate, count_period, has_wrong_gradient, model_step, open_iterate, restart_iterate, take_step,
)
from hybridcg._core.search.run cimport Run


cdef void jump(Iterate* iterate, const double* point, double value) noexcept nogil:
    copy(iterate.evaluator.n, iterate.x, point)
    restart_iterate(iterate, value)  # conjugacy does not survive a jump


cdef void try_near_points(Run* run, Iterate* iterate, double* points) noexcept nogil:
    cdef int64_t n = run.evaluator.n
    cdef double diameter = sqrt(dot(n, run.region.width, run.region.width))
    cdef double[2] values
    draw_line_point(
        &run.random, n, points, iterate.x, model_step(iterate, 0.5 * diameter), iterate.direction
    )
    draw_near_point(&run.random, n, points + n, iterate.x)
    evaluate_points(&run.evaluator, 2, points, values)
    cdef int lowest = values[1] < values[0]
    if values[lowest] < iterate.value:
        jump(iterate, points + lowest * n, values[lowest])


cdef void try_far_points(Run* run, Iterate* iterate, double* point) noexcept nogil:
    cdef double value
    widen_region(&run.region, &run.random)
    for _ in range(iterate.settings.far_draws):
        draw_from_region(&run.region, &run.random, point)
        draw_far_point(&run.random, run.evaluator.n, point, iterate.x)
        value = evaluate(&run.evaluator, point, NULL)
        if value < iterate.value:
            jump(iterate, point, value)
            return
        if not running(&run.evaluator):
            return


cdef void note_minimum(Run* run, const Iterate* iterate) noexcept nogil:
    cdef int64_t match = matching_entry(&run.archive, iterate.x)
    if match >= 0:
        remove_entry(&run.archive, match)
    add_entry(&run.archive, iterate.x, iterate.value, MINIMUM)


cdef void run_hybrid(Run* run) noexcept nogil:
    cdef Evaluator* evaluator = &run.evaluator
    cdef Iterate iterate
    open_iterate(&iterate, &run.workspace, evaluator, &run.random, &run.settings)
    cdef double* points = reserve_vector(&run.workspace, 2 * evaluator.n)
    if run.workspace.failed:
        return
    if run.start == NULL:
        draw_from_region(&run.region, &run.random, points)
    jump(&iterate, points if run.start == NULL else run.start, evaluator.ledger.best_value)
    if has_wrong_gradient(&iterate):
        stop(evaluator, WRONG_GRADIENT)

    while running(evaluator):
        take_step(&iterate)
        try_near_points(run, &iterate, points)
        count_period(&iterate)
        if iterate.period_gain == 0 and running(evaluator):
            if iterate.period_age == 0 and iterate.value < INFINITY:
                note_minimum(run, &iterate)
            try_far_points(run, &iterate, points)
        finish_iteration(evaluator)
