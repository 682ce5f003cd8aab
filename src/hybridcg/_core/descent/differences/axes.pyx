from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, cbrt, fabs, isfinite, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp, larger, smaller, square
from hybridcg._core.descent.differences.engine cimport (
    CENTRAL, FORWARD, UNDERESTIMATE, Columns, Differences, expect_rounding_of_value, is_noisy,
    least_step, noise_level, place_probes, size_of, size_of_terms, take_probes, usual_step,
)
from hybridcg._core.evaluation.evaluator cimport running
from hybridcg._core.evaluation.gate cimport Evaluator, Probe
from hybridcg._core.evaluation.space cimport lower_bound, upper_bound

cdef double CLEAR_SIGNAL = 100  # in units of the noise

cdef enum:
    MOST_ADJUSTMENTS = 12


# The parabola through x and two probes on one axis.
cdef struct Parabola:
    double slope
    double curvature
    double signal  # the greater change in f


cdef void turn_forward(Differences* differences) noexcept nogil:
    differences.scheme, differences.has_probed = FORWARD, False
    differences.rounding = differences.measured_noise = differences.pure_noise = 0
    differences.cancellation, differences.probation = 1, 0


cdef double LONGEST_FIRST_STEP = 0.01  # in sizes, however great the noise


cdef void turn_central(Differences* differences, const double* x, double value) noexcept nogil:
    cdef double relative = usual_step(2)
    cdef int64_t i
    if differences.measured_noise > 0:
        relative = clamp(
            cbrt(differences.measured_noise / fabs(value)), usual_step(2), LONGEST_FIRST_STEP
        )
    differences.scheme = CENTRAL
    for i in range(differences.evaluator.n):
        differences.step[i] = relative * size_of(differences, x, i)
        differences.curvature[i] = 0


cdef void place_forward_probes(Differences* differences, const double* x) noexcept nogil:
    cdef int64_t i
    for i in range(differences.evaluator.n):
        place_probes(differences, x, i, usual_step(1) * size_of(differences, x, i), 1)


cdef void forward_gradient(
    Differences* differences, double* x, double value, double* gradient, const Columns* columns
) noexcept nogil:
    cdef int64_t i, n = differences.evaluator.n
    if not differences.has_probed:
        place_forward_probes(differences, x)
    take_probes(differences, x, 0, n, 1, columns)
    for i in range(n):
        gradient[i] = (differences.values[i] - value) / (differences.probes[i].coordinate - x[i])
        if not isfinite(gradient[i]):
            gradient[i] = 0


cdef Parabola fit_pair(
    Differences* differences, const double* x, double value, int64_t i
) noexcept nogil:
    cdef const Probe* pair = differences.probes + 2 * i
    cdef const double* values = differences.values + 2 * i
    differences.lowest_value = smaller(differences.lowest_value, smaller(values[0], values[1]))
    cdef double a = pair[0].coordinate - x[i], b = pair[1].coordinate - x[i]
    cdef double slope_a = (values[0] - value) / a, slope_b = (values[1] - value) / b
    cdef double half_curvature = (slope_a - slope_b) / (a - b)
    return Parabola(
        slope=slope_a - half_curvature * a,
        curvature=2 * half_curvature,
        signal=larger(fabs(values[0] - value), fabs(values[1] - value)),
    )


cdef double BALANCE = 0.3  # three times the part of the size over which curvature changes
# In noise. In ordinary units the balanced step gives about this signal, so one that gives more
# comes from a size that is only an offset.
cdef double MOST_SIGNAL = 1e7


cdef inline double balanced_step(double noise, double curvature, double size) noexcept nogil:
    # The third derivative is unknown; curvature is taken to change over a tenth of the size.
    cdef double ratio = noise / curvature
    return clamp(
        cbrt(BALANCE * ratio * size), sqrt(CLEAR_SIGNAL * ratio), sqrt(MOST_SIGNAL * ratio)
    )


cdef double SHORTEST_STEP = 1e-30  # in sizes, for a variable at zero, which has no last digit
cdef double FIRST_GROWTH = 10  # of a step that shows nothing; squared at each attempt
cdef double VISIBLE_BEND = 10  # in noise; a second difference below it is not believed
cdef double GROWING_BEND = 5  # a ratio of curvatures at successive steps that no smooth f has
cdef double STRAIGHT_GROWTH = 3  # of the next step where f looks straight
cdef double AMPLE_SIGNAL = 1e6  # in noise: six digits of the slope, so no need to grow
cdef double FAINT = 0.3  # of a clear signal; the slack keeps a balanced step from being redone
cdef double RETREAT = 0.01  # of a step that lands where f is undefined
cdef double OVERSHOOT = 100  # in wanted steps; a lesser one is not worth two more probes
cdef double NOISY_SIZE = 10  # in steps: the size of a variable whose step noise has widened
cdef double FARTHEST_MINIMUM = 10  # in sizes, for the model of an axis along which f is straight


cdef double central_slope(
    Differences* differences, double* x, double value, int64_t i, const Columns* columns
) noexcept nogil:
    """Fit the probes of variable i, and repeat them while their step is far from right."""
    cdef Evaluator* evaluator = differences.evaluator
    cdef double size = size_of(differences, x, i), noise = noise_level(differences)
    cdef double shortest = larger(least_step(x[i]), SHORTEST_STEP * size)
    cdef double longest = smaller(
        larger(size, 1), 0.5 * (upper_bound(evaluator.space, i) - lower_bound(evaluator.space, i))
    )
    cdef double step = differences.step[i], too_short = 0, too_long = INFINITY, wanted
    cdef double floor, growth = FIRST_GROWTH, last_curvature = differences.curvature[i]
    cdef Parabola fit
    cdef int attempt
    for attempt in range(MOST_ADJUSTMENTS + 1):
        fit = fit_pair(differences, x, value, i)
        floor = larger(VISIBLE_BEND * noise / square(step), DBL_MIN)
        # At a kink or in noise, the curvature grows as the step shrinks.
        differences.met_a_step |= 0 < GROWING_BEND * last_curvature < fabs(fit.curvature)
        last_curvature = larger(fabs(fit.curvature), floor)
        wanted = STRAIGHT_GROWTH * step if fit.signal < AMPLE_SIGNAL * noise else step
        if fabs(fit.curvature) > floor:
            wanted = balanced_step(noise, fabs(fit.curvature), larger(size, step))
            wanted = larger(wanted, shortest)
        if attempt == MOST_ADJUSTMENTS or not running(evaluator):
            break
        if fit.signal <= FAINT * CLEAR_SIGNAL * noise and step < longest:
            too_short = step
            step = smaller(step * growth, longest)
            growth *= growth
        elif fit.signal == INFINITY and step > shortest:
            too_long, step = step, RETREAT * step
        elif step > OVERSHOOT * wanted:
            too_long, step = step, wanted
            differences.met_a_step |= too_short > 0
        else:
            break
        if not too_short < step < too_long:
            step = sqrt(too_short) * sqrt(too_long)
        place_probes(differences, x, i, step, 2)
        take_probes(differences, x, i, 1, 2, columns)
    differences.step[i] = smaller(larger(wanted, 2 * too_short), longest)
    if not (isfinite(fit.slope) and isfinite(fit.curvature)):
        fit.slope = fit.curvature = 0
        differences.met_a_step = True
    if fit.signal > FAINT * CLEAR_SIGNAL * noise and size < step:
        # The variable was only small, not in small units.
        size = step * (NOISY_SIZE if is_noisy(differences) else 1 / usual_step(2))
        size = differences.typical[i] = smaller(size, longest)
    differences.bends_up &= fit.curvature > floor
    # Where f is straight, the model must still put its minimum at a sane distance.
    floor = larger(floor, fabs(fit.slope) / (FARTHEST_MINIMUM * size))
    differences.curvature[i] = larger(fabs(fit.curvature), floor)
    return fit.slope


cdef void expect_rounding(Differences* differences, const double* x, double value) noexcept nogil:
    # Rounding in f itself, and in x: near a minimum with f ≈ 0 the terms of f cancel.
    cdef double bend = 0
    cdef int64_t i
    for i in range(differences.evaluator.n):
        bend += differences.curvature[i] * square(x[i])
    cdef double from_x = differences.cancellation * sqrt(fabs(value)) * sqrt(bend)
    from_x += DBL_EPSILON * bend
    expect_rounding_of_value(differences, fabs(value) + (from_x if isfinite(from_x) else 0))


cdef double AGREEMENT = 1e4  # in ε·f; the terms of a fit cancel about this much


cdef bint agrees_with_forward(
    const Differences* differences, const double* x, double value, const double* central,
    const double* forward,
) noexcept nogil:
    cdef double step, error
    cdef int64_t i
    for i in range(differences.evaluator.n):
        step = usual_step(1) * size_of(differences, x, i)
        error = fabs(fabs(forward[i] - central[i]) - 0.5 * step * differences.curvature[i]) * step
        if not error <= AGREEMENT * DBL_EPSILON * size_of_terms(differences, value):
            return False
    return not differences.met_a_step


cdef void calibrate_rounding(
    Differences* differences, const double* x, double value
) noexcept nogil:
    differences.cancellation = 1
    expect_rounding(differences, x, value)
    if differences.measured_noise < differences.rounding:
        differences.cancellation = smaller(
            1, UNDERESTIMATE * differences.measured_noise / differences.rounding
        )
        differences.measured_noise = 0
        expect_rounding(differences, x, value)


cdef void estimate_gradient(
    Differences* differences, double* x, double value, double* gradient, const Columns* columns
) noexcept nogil:
    cdef Evaluator* evaluator = differences.evaluator
    cdef int64_t i
    if differences.scheme == FORWARD:
        expect_rounding_of_value(differences, value)
        forward_gradient(differences, x, value, gradient, columns)
        return
    expect_rounding(differences, x, value)
    differences.scheme = CENTRAL
    differences.lowest_value = INFINITY
    differences.met_a_step, differences.bends_up = False, True
    for i in range(evaluator.n):
        differences.step[i] = larger(differences.step[i], least_step(x[i]))
        place_probes(differences, x, i, differences.step[i], 2)
    take_probes(differences, x, 0, evaluator.n, 2, columns)
    for i in range(evaluator.n):
        gradient[i] = central_slope(differences, x, value, i, columns)
    expect_rounding(differences, x, value)
