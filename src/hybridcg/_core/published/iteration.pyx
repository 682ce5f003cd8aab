from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from hybridcg._core.evaluator cimport evaluate, evaluate_probes, forward_coordinate, is_blocked
from hybridcg._core.gradient_check cimport contradicts_gradient
from hybridcg._core.line_search cimport LinePoint, wolfe_search
from hybridcg._core.numeric cimport clamp, larger
from hybridcg._core.published.directions cimport Products, find_beta, find_products
from hybridcg._core.published.draws cimport draw_difference_step, draw_mix
from hybridcg._core.ray cimport aim_ray, open_ray, settle_ray
from hybridcg._core.task cimport MXHZ
from hybridcg._core.vectors cimport dot, fill, kernels, swap
from hybridcg._core.workspace cimport reserve, reserve_vector


cdef void open_descent(
    Descent* descent, Workspace* workspace, Evaluator* evaluator, Random* random,
    const Settings* settings,
) noexcept nogil:
    cdef int64_t n = evaluator.n
    descent.evaluator, descent.random = evaluator, random
    descent.rule, descent.settings = settings.rule, settings.published
    descent.wolfe = WolfeSettings(
        settings.published.sufficient_decrease,
        settings.published.curvature,
        settings.published.strong_wolfe,
        value_tolerance=0,
        most_trials=30,
    )
    open_ray(&descent.ray, workspace, evaluator)
    if not evaluator.objective.has_gradient:
        descent.probes = <Probe*> reserve(workspace, n, sizeof(Probe))
    descent.x = reserve_vector(workspace, n)
    descent.gradient = reserve_vector(workspace, n)
    descent.previous_gradient = reserve_vector(workspace, n)
    descent.direction = reserve_vector(workspace, n)
    descent.period_age = 0
    descent.period_value = descent.period_gain = INFINITY


cdef void estimate_gradient(Descent* descent) noexcept nogil:  # (45)
    cdef Evaluator* evaluator = descent.evaluator
    cdef double* x = descent.x
    cdef double step = draw_difference_step(descent.random, descent.value), least
    cdef int64_t i
    descent.ray.difference_length = step
    for i in range(evaluator.n):
        least = 16 * DBL_EPSILON * fabs(x[i])  # so that x + h differs from x
        descent.ray.difference_length = larger(descent.ray.difference_length, least)
        descent.probes[i] = Probe(i, forward_coordinate(evaluator, i, x[i], larger(step, least)))
    evaluate_probes(evaluator, x, evaluator.n, descent.probes, descent.gradient)
    for i in range(evaluator.n):
        descent.gradient[i] -= descent.value
        descent.gradient[i] /= descent.probes[i].coordinate - x[i]


cdef void hold_variables(Descent* descent) noexcept nogil:
    cdef int64_t i
    for i in range(descent.evaluator.n):
        if not isfinite(descent.gradient[i]) or is_blocked(
            descent.evaluator, i, descent.x[i], -descent.gradient[i]
        ):
            descent.gradient[i] = 0


cdef void point_downhill(Descent* descent) noexcept nogil:
    cdef int64_t i
    for i in range(descent.evaluator.n):
        descent.direction[i] = -descent.gradient[i]


cdef void restart_descent(Descent* descent, double value) noexcept nogil:
    cdef Evaluator* evaluator = descent.evaluator
    if evaluator.objective.has_gradient:
        value = evaluate(evaluator, descent.x, descent.gradient)
    elif value == INFINITY:
        value = evaluate(evaluator, descent.x, NULL)
    descent.value = value
    if value == INFINITY:
        fill(evaluator.n, descent.gradient, 0)
    elif not evaluator.objective.has_gradient:
        estimate_gradient(descent)
    hold_variables(descent)
    point_downhill(descent)
    if descent.period_value == INFINITY:
        descent.period_value = value


cdef double model_step(const Descent* descent, double longest) noexcept nogil:
    cdef int64_t n = descent.evaluator.n
    cdef double length = sqrt(dot(n, descent.direction, descent.direction))
    if length == 0:
        return 0
    cdef double step = fabs(descent.value) / dot(n, descent.gradient, descent.gradient)
    return clamp(step, 1e-12 * longest / length, longest / length)


cdef void turn(Descent* descent, double step) noexcept nogil:  # (2)
    cdef int64_t n = descent.evaluator.n
    cdef Products products = find_products(
        n, descent.gradient, descent.previous_gradient, descent.direction
    )
    cdef double damping = descent.settings.mhz_damping, progress = 0
    if descent.rule == MXHZ:
        if descent.period_gain < INFINITY:
            progress = descent.period_gain * step * sqrt(products.direction_squared)
        damping = draw_mix(descent.random, progress, descent.settings.mix_spread)
    cdef double beta = find_beta(descent.rule, &products, damping)
    if not kernels.blend_dot(
        n, descent.direction, beta, descent.direction, -1, descent.gradient, descent.gradient
    ) < 0:
        point_downhill(descent)


cdef bint take_step(Descent* descent) noexcept nogil:
    cdef Evaluator* evaluator = descent.evaluator
    cdef Ray* ray = &descent.ray
    cdef int64_t n = evaluator.n
    aim_ray(ray, descent.x, descent.direction, evaluator.objective.has_gradient)
    cdef LinePoint origin = LinePoint(0, descent.value, dot(n, descent.gradient, descent.direction))
    cdef LinePoint found = origin
    cdef double longest = 10 * larger(1, sqrt(dot(n, descent.x, descent.x)))
    if origin.slope < 0:
        wolfe_search(&ray.line, &descent.wolfe, origin, model_step(descent, longest), &found)
    if found.step == 0:
        restart_descent(descent, descent.value)
        return False

    settle_ray(ray, found.step, found.value)
    swap(&descent.x, &ray.x)
    swap(&descent.gradient, &descent.previous_gradient)
    descent.value = found.value
    if evaluator.objective.has_gradient:
        swap(&descent.gradient, &ray.gradient)
    else:
        estimate_gradient(descent)
    hold_variables(descent)
    turn(descent, found.step)
    return True


cdef bint has_wrong_gradient(Descent* descent) noexcept nogil:
    cdef Ray* ray = &descent.ray
    if not descent.evaluator.objective.has_gradient or descent.value == INFINITY:
        return False
    evaluate(descent.evaluator, descent.x, descent.previous_gradient)  # with nothing held at zero
    return contradicts_gradient(
        descent.evaluator, descent.random, descent.x, descent.value, descent.previous_gradient,
        NULL, ray.gradient, ray.x,
    )


cdef void count_period(Descent* descent) noexcept nogil:
    descent.period_age += 1
    if descent.period_age >= descent.settings.inner_iterations:
        descent.period_age = 0
        descent.period_gain = 0
        if descent.value < descent.period_value:
            descent.period_gain = descent.period_value - descent.value
        descent.period_value = descent.value
