from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp, larger
from hybridcg._core.base.random cimport Random
from hybridcg._core.base.vectors cimport dot, fill, kernels, swap
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.descent.differences.gradient_check cimport contradicts_gradient
from hybridcg._core.descent.lines.ray cimport Ray, aim_ray, open_ray, settle_ray
from hybridcg._core.descent.lines.wolfe cimport LinePoint, WolfeSettings, wolfe_search
from hybridcg._core.evaluation.evaluator cimport evaluate, evaluate_several
from hybridcg._core.evaluation.gate cimport Evaluator, Probe, has_gradient
from hybridcg._core.evaluation.space cimport forward_coordinate, is_blocked
from hybridcg._core.evaluation.task cimport MXHZ, Settings
from hybridcg._core.search.published.directions cimport Products, find_beta, find_products
from hybridcg._core.search.published.draws cimport draw_difference_step, draw_mix

cdef int MOST_TRIALS = 30  # in a line search; the paper sets no limit


cdef void open_iterate(
    Iterate* iterate, Workspace* workspace, Evaluator* evaluator, Random* random,
    const Settings* settings,
) noexcept nogil:
    cdef int64_t n = evaluator.n
    iterate.evaluator, iterate.random = evaluator, random
    iterate.rule, iterate.settings = settings.rule, settings.published
    iterate.wolfe = WolfeSettings(
        settings.published.sufficient_decrease,
        settings.published.curvature,
        settings.published.strong_wolfe,
        value_tolerance=0,
        most_trials=MOST_TRIALS,
    )
    open_ray(&iterate.ray, workspace, evaluator)
    if not has_gradient(evaluator):
        iterate.probes = <Probe*> reserve(workspace, n, sizeof(Probe))
    iterate.x = reserve_vector(workspace, n)
    iterate.gradient = reserve_vector(workspace, n)
    iterate.previous_gradient = reserve_vector(workspace, n)
    iterate.direction = reserve_vector(workspace, n)
    iterate.period_age = 0
    iterate.period_value = iterate.period_gain = INFINITY


cdef double LEAST_DIFFERENCE = 16  # in ε·x


cdef void estimate_gradient(Iterate* iterate) noexcept nogil:  # (45)
    cdef Evaluator* evaluator = iterate.evaluator
    cdef double* x = iterate.x
    cdef double step = draw_difference_step(iterate.random, iterate.value), least
    cdef int64_t i
    iterate.ray.difference_length = step
    for i in range(evaluator.n):
        least = LEAST_DIFFERENCE * DBL_EPSILON * fabs(x[i])  # so that x + h differs from x
        iterate.ray.difference_length = larger(iterate.ray.difference_length, least)
        iterate.probes[i] = Probe(
            i, forward_coordinate(evaluator.space, i, x[i], larger(step, least))
        )
    evaluate_several(evaluator, evaluator.n, x, iterate.probes, iterate.gradient, NULL)
    for i in range(evaluator.n):
        iterate.gradient[i] -= iterate.value
        iterate.gradient[i] /= iterate.probes[i].coordinate - x[i]


cdef void hold_variables(Iterate* iterate) noexcept nogil:
    cdef int64_t i
    for i in range(iterate.evaluator.n):
        if not isfinite(iterate.gradient[i]) or is_blocked(
            iterate.evaluator.space, i, iterate.x[i], -iterate.gradient[i]
        ):
            iterate.gradient[i] = 0


cdef void point_downhill(Iterate* iterate) noexcept nogil:
    cdef int64_t i
    for i in range(iterate.evaluator.n):
        iterate.direction[i] = -iterate.gradient[i]


cdef void restart_iterate(Iterate* iterate, double value) noexcept nogil:
    cdef Evaluator* evaluator = iterate.evaluator
    if has_gradient(evaluator):
        value = evaluate(evaluator, iterate.x, iterate.gradient)
    elif value == INFINITY:
        value = evaluate(evaluator, iterate.x, NULL)
    iterate.value = value
    if value == INFINITY:
        fill(evaluator.n, iterate.gradient, 0)
    elif not has_gradient(evaluator):
        estimate_gradient(iterate)
    hold_variables(iterate)
    point_downhill(iterate)
    if iterate.period_value == INFINITY:
        iterate.period_value = value


cdef double SHORTEST_MOVE = 1e-12  # of the longest, for where f is zero


cdef double model_step(const Iterate* iterate, double longest) noexcept nogil:
    cdef int64_t n = iterate.evaluator.n
    cdef double length = sqrt(dot(n, iterate.direction, iterate.direction))
    if length == 0:
        return 0
    cdef double step = fabs(iterate.value) / dot(n, iterate.gradient, iterate.gradient)
    return clamp(step, SHORTEST_MOVE * longest / length, longest / length)


cdef void turn(Iterate* iterate, double step) noexcept nogil:  # (2)
    cdef int64_t n = iterate.evaluator.n
    cdef Products products = find_products(
        n, iterate.gradient, iterate.previous_gradient, iterate.direction
    )
    cdef double damping = iterate.settings.mhz_damping, progress = 0
    if iterate.rule == MXHZ:
        if iterate.period_gain < INFINITY:
            progress = iterate.period_gain * step * sqrt(products.direction_squared)
        damping = draw_mix(iterate.random, progress, iterate.settings.mix_spread)
    cdef double beta = find_beta(iterate.rule, &products, damping)
    if not kernels.blend_dot(
        n, iterate.direction, beta, iterate.direction, -1, iterate.gradient, iterate.gradient
    ) < 0:
        point_downhill(iterate)


cdef double LONGEST_MOVE = 10  # in sizes of x; (47) has no limit where the gradient vanishes


cdef bint take_step(Iterate* iterate) noexcept nogil:
    cdef Evaluator* evaluator = iterate.evaluator
    cdef Ray* ray = &iterate.ray
    cdef int64_t n = evaluator.n
    aim_ray(ray, iterate.x, iterate.direction, has_gradient(evaluator))
    cdef LinePoint origin = LinePoint(0, iterate.value, dot(n, iterate.gradient, iterate.direction))
    cdef LinePoint found = origin
    cdef double longest = LONGEST_MOVE * larger(1, sqrt(dot(n, iterate.x, iterate.x)))
    if origin.slope < 0:
        wolfe_search(&ray.line, &iterate.wolfe, origin, model_step(iterate, longest), &found)
    if found.step == 0:
        restart_iterate(iterate, iterate.value)
        return False

    settle_ray(ray, found.step, found.value)
    swap(&iterate.x, &ray.x)
    swap(&iterate.gradient, &iterate.previous_gradient)
    iterate.value = found.value
    if has_gradient(evaluator):
        swap(&iterate.gradient, &ray.gradient)
    else:
        estimate_gradient(iterate)
    hold_variables(iterate)
    turn(iterate, found.step)
    return True


cdef bint has_wrong_gradient(Iterate* iterate) noexcept nogil:
    cdef Ray* ray = &iterate.ray
    if not has_gradient(iterate.evaluator) or iterate.value == INFINITY:
        return False
    evaluate(iterate.evaluator, iterate.x, iterate.previous_gradient)  # with nothing held at zero
    return contradicts_gradient(
        iterate.evaluator, iterate.random, iterate.x, iterate.value, iterate.previous_gradient,
        NULL, NULL, 0, ray.gradient, ray.x,
    )


cdef void count_period(Iterate* iterate) noexcept nogil:
    iterate.period_age += 1
    if iterate.period_age >= iterate.settings.inner_iterations:
        iterate.period_age = 0
        iterate.period_gain = 0
        if iterate.value < iterate.period_value:
            iterate.period_gain = iterate.period_value - iterate.value
        iterate.period_value = iterate.value
