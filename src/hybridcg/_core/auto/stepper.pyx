from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from hybridcg._core.auto.aligned cimport estimate_aligned_gradient
from hybridcg._core.auto.curvature cimport (
    find_direction, learn_pair, next_change, next_step, open_curvature, reset_curvature, set_held,
)
from hybridcg._core.auto.differences cimport (
    ALIGNED, CENTRAL, FORWARD, estimate_gradient, noise_level, open_differences,
)
from hybridcg._core.auto.tune cimport T
from hybridcg._core.auto.value_search cimport value_search
from hybridcg._core.evaluator cimport evaluate, is_blocked
from hybridcg._core.line_search cimport LinePoint, WolfeSettings, wolfe_search
from hybridcg._core.numeric cimport clamp, larger, smaller, square
from hybridcg._core.ray cimport aim_ray, open_ray, settle_ray
from hybridcg._core.vectors cimport add_scaled, all_finite, dot, swap
from hybridcg._core.workspace cimport reserve_vector


cdef void open_stepper(Stepper* stepper, Workspace* workspace, Evaluator* evaluator) noexcept nogil:
    cdef int64_t n = evaluator.n
    stepper.evaluator = evaluator
    open_curvature(&stepper.curvature, workspace, n, evaluator.objective.has_gradient)
    open_differences(&stepper.differences, workspace, evaluator, reserve_vector(workspace, n))
    open_ray(&stepper.ray, workspace, evaluator)
    stepper.scale = reserve_vector(workspace, n)
    stepper.x = reserve_vector(workspace, n)
    stepper.gradient = reserve_vector(workspace, n)
    stepper.direction = reserve_vector(workspace, n)


cdef void refresh_gradient(Stepper* stepper) noexcept nogil:
    if stepper.exact:
        stepper.value = evaluate(stepper.evaluator, stepper.x, stepper.gradient)
        stepper.differences.rounding = DBL_EPSILON * fabs(stepper.value)
        if all_finite(stepper.evaluator.n, stepper.gradient):
            return
    elif stepper.value == INFINITY:
        stepper.value = evaluate(stepper.evaluator, stepper.x, NULL)
    if stepper.value < INFINITY:
        estimate_gradient(&stepper.differences, stepper.x, stepper.value, stepper.gradient)


cdef void forget_curvature(Stepper* stepper) noexcept nogil:
    cdef double* diagonal = stepper.curvature.diagonal
    cdef bint measured = stepper.differences.scheme != FORWARD
    cdef double steepest = 0
    cdef int64_t i, n = stepper.evaluator.n
    if measured:
        for i in range(n):
            diagonal[i] = 1 / stepper.differences.curvature[i]
            stepper.scale[i] = larger(stepper.scale[i], stepper.differences.typical[i])
    else:
        # Dividing by the steepest change keeps the products in range whatever the units of f.
        for i in range(n):
            steepest = larger(steepest, fabs(stepper.gradient[i]) * stepper.scale[i])
        for i in range(n):
            diagonal[i] = stepper.scale[i] * (stepper.scale[i] / (steepest if steepest > 0 else 1))
    reset_curvature(&stepper.curvature, measured)


cdef void choose_direction(Stepper* stepper) noexcept nogil:
    cdef Evaluator* evaluator = stepper.evaluator
    cdef bint held
    cdef int64_t i
    if evaluator.lower != NULL:
        for i in range(evaluator.n):
            held = is_blocked(evaluator, i, stepper.x[i], -stepper.gradient[i])
            if held != stepper.curvature.held[i]:
                set_held(&stepper.curvature, i, held)
    stepper.slope = find_direction(&stepper.curvature, stepper.gradient, stepper.direction)
    if aim_ray(&stepper.ray, stepper.x, stepper.direction, stepper.exact):
        stepper.slope = dot(evaluator.n, stepper.gradient, stepper.direction)
    if not -INFINITY < stepper.slope < 0:
        stepper.slope = 0


cdef double direction_length(const Stepper* stepper) noexcept nogil:
    cdef double length = 0
    cdef int64_t i
    for i in range(stepper.evaluator.n):
        length = larger(length, fabs(stepper.direction[i]) / stepper.scale[i])
    return length


cdef double first_step(const Stepper* stepper) noexcept nogil:
    if not stepper.curvature.is_sized:
        return stepper.first_length / direction_length(stepper)
    if stepper.curvature.matrix == NULL:
        return 1
    cdef double step = smaller(
        1, larger(T(15, 1), T(16, 4) * stepper.length) / direction_length(stepper)
    )
    if stepper.gain > 0 and stepper.curvature.updates > 0:
        step = smaller(step, T(17, 1e9) * stepper.gain / -stepper.slope)
    return step


cdef bint search_line(Stepper* stepper) noexcept nogil:
    if stepper.slope == 0:
        return False
    cdef double noise = noise_level(&stepper.differences)
    cdef LinePoint origin = LinePoint(0, stepper.value, stepper.slope), found
    cdef bint met
    cdef WolfeSettings wolfe = WolfeSettings(
        sufficient_decrease=1e-4,
        curvature=T(18, 0.9) if stepper.curvature.is_sized else T(19, 0.9),
        strong=T(20, 0) > 0,
        value_tolerance=1e3 * noise,
        most_trials=20,
    )
    if stepper.exact:
        met = wolfe_search(&stepper.ray.line, &wolfe, origin, first_step(stepper), &found)
        if not (met or found.value < origin.value - wolfe.value_tolerance):
            return False
    else:
        found = value_search(
            &stepper.ray.line, origin, first_step(stepper),
            T(21, 0.1) / stepper.evaluator.n, noise, stepper.differences.scheme == CENTRAL,
        )
    if found.step == 0:
        return False
    settle_ray(&stepper.ray, found.step, found.value)
    stepper.gain = stepper.value - stepper.ray.value
    if stepper.curvature.matrix != NULL or stepper.evaluator.n <= 20000:
        stepper.length = found.step * direction_length(stepper)
    if stepper.exact and stepper.gain > 1e6 * noise and found.step < stepper.ray.line.kink:
        # The trapezoid rule is exact for a quadratic, which f soon is.
        stepper.gradient_is_doubtful = (
            fabs(0.5 * (origin.slope + found.slope) * found.step + stepper.gain) > 0.1 * stepper.gain
        )
    return stepper.ray.value < INFINITY


cdef bint try_separable_step(Stepper* stepper, const double* step, const double* change) noexcept nogil:
    """If f is a sum of parabolas, one pair gives the whole Hessian. One evaluation tells."""
    cdef double* diagonal = stepper.curvature.diagonal
    cdef double least = INFINITY, greatest = 0, ratio, promised = 0
    cdef int64_t i, n = stepper.evaluator.n
    for i in range(n):
        ratio = step[i] / change[i]
        if not 0 < ratio < INFINITY:
            return False
        least = smaller(least, ratio / diagonal[i])
        greatest = larger(greatest, ratio / diagonal[i])
        stepper.direction[i] = -ratio * stepper.gradient[i]
        promised -= 0.5 * stepper.direction[i] * stepper.gradient[i]
    if greatest < 1.1 * least:
        return False
    add_scaled(n, stepper.ray.x, stepper.x, 1, stepper.direction)
    cdef double gain = stepper.value - evaluate(stepper.evaluator, stepper.ray.x, NULL)
    if not fabs(gain - promised) < T(22, 0.02) * promised:
        return False
    for i in range(n):
        diagonal[i] = step[i] / change[i]
    reset_curvature(&stepper.curvature, True)
    return True


cdef void advance(Stepper* stepper, bint is_last) noexcept nogil:
    cdef Curvature* curvature = &stepper.curvature
    cdef Ray* ray = &stepper.ray
    cdef int64_t n = stepper.evaluator.n
    swap(&stepper.x, &ray.x)
    swap(&stepper.gradient, &ray.gradient)
    stepper.value = ray.value
    if is_last:
        return
    if stepper.exact:
        stepper.differences.rounding = DBL_EPSILON * fabs(stepper.value)
    elif stepper.differences.scheme != ALIGNED or not estimate_aligned_gradient(
        &stepper.differences, curvature, stepper.x, stepper.value, stepper.gradient
    ):
        estimate_gradient(&stepper.differences, stepper.x, stepper.value, stepper.gradient)
    cdef double* step = next_step(curvature)
    cdef double* change = next_change(curvature)
    add_scaled(n, step, stepper.x, -1, ray.x)
    add_scaled(n, change, stepper.gradient, -1, ray.gradient)
    cdef double along, ratio
    cdef int64_t i
    if T(130, 3) > 0 and stepper.gain > 1e4 * noise_level(&stepper.differences) and curvature.matrix != NULL:
        along = dot(n, step, change)
        ratio = 1 + T(130, 3) * (2 * stepper.gain + dot(n, step, stepper.gradient) + dot(n, step, ray.gradient)) / along
        ratio = clamp(ratio, T(131, 0.2), T(132, 5))
        if along > 0 and fabs(ratio - 1) > 1e-3:
            for i in range(n):
                change[i] *= ratio
    if curvature.is_sized or n < T(23, 3) or not try_separable_step(stepper, step, change):
        learn_pair(curvature)
