from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from hybridcg._core.auto.aligned cimport estimate_aligned_gradient
from hybridcg._core.auto.curvature cimport (
    find_direction, is_memoryless, learn_step, open_curvature, reset_curvature, set_held,
)
from hybridcg._core.auto.differences cimport (
    ALIGNED, CENTRAL, FORWARD, estimate_gradient, noise_level, open_differences,
)
from hybridcg._core.auto.value_search cimport value_search
from hybridcg._core.evaluator cimport evaluate, running
from hybridcg._core.line_search cimport LinePoint, WolfeSettings, wolfe_search
from hybridcg._core.numeric cimport larger, smaller
from hybridcg._core.ray cimport aim_ray, open_ray, settle_ray
from hybridcg._core.vectors cimport all_finite, dot, exceeds, swap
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
            held = is_held(stepper, i)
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
        if fabs(stepper.direction[i]) > length * stepper.scale[i]:
            length = fabs(stepper.direction[i]) / stepper.scale[i]
    return length


cdef bint step_is_negligible(const Stepper* stepper) noexcept nogil:
    cdef double move, size
    cdef int64_t i
    for i in range(stepper.evaluator.n):
        move, size = fabs(stepper.direction[i]), fabs(stepper.x[i])
        # A variable that tends to zero has no last digit; it is done after shrinking twelve places.
        if move > 1e-11 * size and move + size > 1e-12 * stepper.differences.typical[i]:
            return False
    return True


cdef bint gradient_is_within(const Stepper* stepper, double tolerance) noexcept nogil:
    if tolerance < 0:
        return False
    if stepper.evaluator.lower == NULL:
        return not exceeds(stepper.evaluator.n, stepper.gradient, tolerance)
    cdef int64_t i
    for i in range(stepper.evaluator.n):
        if fabs(stepper.gradient[i]) > tolerance and not is_held(stepper, i):
            return False
    return True


cdef LinePoint search_with_slopes(
    Stepper* stepper, LinePoint origin, double first_step
) noexcept nogil:
    # Conjugate gradients need a fairly exact step; a quasi-Newton direction is good as it is.
    cdef bint careful = is_memoryless(&stepper.curvature)
    cdef double noise = noise_level(&stepper.differences), gain
    cdef WolfeSettings wolfe = WolfeSettings(
        sufficient_decrease=1e-4,
        curvature=0.3 if careful else 0.9,
        strong=careful,
        value_tolerance=1e3 * noise,
        most_trials=20,
    )
    cdef LinePoint found
    cdef bint met = wolfe_search(&stepper.ray.line, &wolfe, origin, first_step, &found)
    gain = origin.value - found.value
    if gain > 1e6 * noise and found.step < stepper.ray.line.kink:
        # The trapezoid rule is exact for a quadratic, which f soon is.
        stepper.gradient_is_doubtful = (
            fabs(0.5 * (origin.slope + found.slope) * found.step + gain) > 0.1 * gain
        )
    return found if met or gain > wolfe.value_tolerance else origin


cdef bint search_line(Stepper* stepper) noexcept nogil:
    if stepper.slope == 0:
        return False
    cdef Curvature* curvature = &stepper.curvature
    cdef double length = 0, step = 1
    if not (curvature.is_sized and stepper.exact and is_memoryless(curvature)):
        length = direction_length(stepper)
    if not curvature.is_sized:
        step = stepper.first_length / length
    elif curvature.matrix != NULL:
        step = smaller(1, larger(1, 4 * stepper.length) / length)

    cdef LinePoint origin = LinePoint(0, stepper.value, stepper.slope), found
    if stepper.exact:
        found = search_with_slopes(stepper, origin, step)
    else:
        found = value_search(
            &stepper.ray.line, origin, step, 0.1 / stepper.evaluator.n,
            noise_level(&stepper.differences), stepper.differences.scheme == CENTRAL,
        )
        # At the minimum of a parabola the gain is half of what the slope alone promises.
        stepper.gradient_is_doubtful = found.step < step and (
            origin.value - found.value < -0.05 * origin.slope * found.step
        )
    if found.step == 0:
        return False
    settle_ray(&stepper.ray, found.step, found.value)
    stepper.gain = stepper.value - stepper.ray.value
    stepper.length = found.step * length
    # Far short of the step tried, with f still falling as fast as at the start: a jump or NaN.
    cdef bint met_wall = (
        found.step < smaller(0.01 * step, stepper.ray.line.kink)
        and stepper.gain > -0.9 * origin.slope * found.step
    )
    stepper.wall_steps = stepper.wall_steps + 1 if met_wall else 0
    return stepper.ray.value < INFINITY


cdef inline double secant_ratio(const Stepper* stepper, int64_t i) noexcept nogil:
    return (stepper.x[i] - stepper.ray.x[i]) / (stepper.gradient[i] - stepper.ray.gradient[i])


cdef bint learn_separable(Stepper* stepper) noexcept nogil:
    """If f is a sum of parabolas, one step gives the whole Hessian. One evaluation tells."""
    cdef double* diagonal = stepper.curvature.diagonal
    cdef double* point = stepper.direction
    cdef double least = INFINITY, greatest = 0, ratio, promised = 0
    cdef int64_t i, n = stepper.evaluator.n
    for i in range(n):
        ratio = secant_ratio(stepper, i)
        if not 0 < ratio < INFINITY:
            return False
        least = smaller(least, ratio / diagonal[i])
        greatest = larger(greatest, ratio / diagonal[i])
        point[i] = stepper.x[i] - ratio * stepper.gradient[i]
        promised += 0.5 * ratio * stepper.gradient[i] * stepper.gradient[i]
    if n < 3 or greatest < 1.1 * least:  # BFGS is as quick
        return False
    cdef double gain = stepper.value - evaluate(stepper.evaluator, point, NULL)
    if not fabs(gain - promised) < 0.02 * promised:
        return False
    for i in range(n):
        diagonal[i] = secant_ratio(stepper, i)
    reset_curvature(&stepper.curvature, True)
    return True


cdef void advance(Stepper* stepper, bint is_last) noexcept nogil:
    cdef Curvature* curvature = &stepper.curvature
    cdef Differences* differences = &stepper.differences
    cdef Ray* ray = &stepper.ray
    swap(&stepper.x, &ray.x)
    swap(&stepper.gradient, &ray.gradient)
    stepper.value = ray.value
    if is_last or not running(stepper.evaluator):
        return
    if stepper.exact:
        differences.rounding = DBL_EPSILON * fabs(stepper.value)
    elif differences.scheme != ALIGNED or not estimate_aligned_gradient(
        differences, curvature, stepper.x, stepper.value, stepper.gradient
    ):
        estimate_gradient(differences, stepper.x, stepper.value, stepper.gradient)
    if curvature.is_sized or not learn_separable(stepper):
        learn_step(
            curvature, &ray.x, &ray.gradient, stepper.x, stepper.gradient,
            stepper.gain if stepper.exact and stepper.gain > 1e4 * differences.rounding else 0,
        )
