from libc.math cimport INFINITY, fabs, sin, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger, smaller, square
from hybridcg._core.base.vectors cimport add_scaled, dot, fill
from hybridcg._core.descent.differences.engine cimport size_of
from hybridcg._core.descent.differences.residuals cimport (
    Jacobian, add_image, size_of_residual_terms,
)
from hybridcg._core.descent.samples cimport Samples, try_values
from hybridcg._core.descent.stepper cimport Stepper, unblocked, whole_fall
from hybridcg._core.evaluation.space cimport project

cdef double CHANGE = 0.01  # of the residuals: above their rounding, and free of any offset of x
cdef double LONGEST_MOVE = 1e-4  # in sizes, for a variable of little effect


cdef void place_trial(
    Stepper* stepper, const Jacobian* jacobian, double misfit, double length
) noexcept nogil:
    """In the ray. The move goes to `spare`."""
    cdef int64_t i, n = stepper.evaluator.n
    cdef double move, change = CHANGE * misfit / sqrt(<double> n)
    for i in range(n):
        move = LONGEST_MOVE * size_of(&stepper.differences, stepper.x, i)
        if jacobian.lengths[i] > 0:
            move = smaller(move, change / jacobian.lengths[i])
        move = larger(move, LAST_DIGITS * fabs(stepper.x[i]))
        move *= 1 + 0.5 * sin(i)  # unequal, or one variable of a group would pass for another
        stepper.ray.x[i] = stepper.x[i] + unblocked(stepper, i, length * move)
    project(stepper.evaluator.space, n, stepper.ray.x)
    add_scaled(n, stepper.spare, stepper.ray.x, -1, stepper.x)


cdef double MOST_MISMATCH = 0.02  # of a residual's change, and of the mean one
cdef double NEGLIGIBLE = 1e-5  # of the mean residual; a smaller one hides no decrease


cdef bint agrees(
    int64_t count, const double* foretold, const Samples* samples, double misfit, double noise
) noexcept nogil:
    cdef const double* before = samples.here.outputs
    cdef const double* after = samples.trial.outputs
    cdef double change, total = 0, least = NEGLIGIBLE * misfit / sqrt(<double> count)
    cdef int64_t j
    for j in range(count):
        total += square(after[j] - before[j]) if fabs(before[j]) > least else 0
    cdef double mean = sqrt(total / count)
    for j in range(count):
        change = after[j] - before[j]
        if fabs(before[j]) > least and not (
            fabs(change - foretold[j]) <= MOST_MISMATCH * (fabs(change) + mean) + noise
            < INFINITY
        ):
            return False
    return True


cdef double LEAST_RESPONSE = 0.1  # of the foretold change, or of the residuals


cdef bint responds(
    int64_t count, double* foretold, const Samples* samples, double misfit
) noexcept nogil:
    cdef double least = LEAST_RESPONSE * smaller(misfit, sqrt(dot(count, foretold, foretold)))
    cdef double* change = foretold
    add_scaled(count, change, samples.trial.outputs, -1, samples.here.outputs)
    return dot(count, change, change) >= square(least)


# Only the Jacobian's own error stays at every length: a longer move outgrows rounding, and a
# shorter one curvature. The sign turns, since f may be undefined on one side.
cdef double[3] LENGTHS = [1, -100, -0.01]


cdef bint foretells_residuals(
    Stepper* stepper, const Jacobian* jacobian, Samples* samples, bint are_rounding, double* scratch
) noexcept nogil:
    cdef double misfit = sqrt(dot(jacobian.count, samples.here.outputs, samples.here.outputs))
    cdef int k
    if square(misfit) <= square(LAST_DIGITS) * whole_fall(stepper):
        return True
    for k in range(3):
        place_trial(stepper, jacobian, misfit, LENGTHS[k])
        try_values(samples, stepper.ray.x)
        fill(jacobian.count, scratch, 0)
        add_image(jacobian, scratch, 1, stepper.spare)
        if are_rounding:
            return responds(jacobian.count, scratch, samples, misfit)
        if agrees(jacobian.count, scratch, samples, misfit, 2 * jacobian.noise):
            return True
    return False


# Of the move above: one short enough that curvature is below most noise, and others that coarse
# rounding does not swallow.
cdef double[3] NOISE_LENGTHS = [0.1, 10, 300]
cdef double[3] THIRD_DIFFERENCE = [-3, 3, -1]
cdef double MOST_NOISE = 0.03  # of the change over such a move; a kink leaves more
cdef double LEAST_EXCESS = 7  # over the next term of a smooth series, which falls geometrically


cdef double measure_noise(
    Stepper* stepper, const Jacobian* jacobian, Samples* samples, double* scratch
) noexcept nogil:
    cdef int64_t n = stepper.evaluator.n, count = jacobian.count
    cdef const double* here = samples.here.outputs
    cdef double* trial = samples.trial.outputs
    cdef double misfit = sqrt(dot(count, here, here)), first = 0, second = 0, noise
    cdef int j, k
    for j in range(3):
        place_trial(stepper, jacobian, misfit, NOISE_LENGTHS[j])
        fill(count, scratch, 0)
        for k in range(3):
            add_scaled(n, stepper.ray.x, stepper.x, k + 1, stepper.spare)
            try_values(samples, stepper.ray.x)
            add_scaled(count, trial, trial, -1, here)
            add_scaled(count, scratch, scratch, THIRD_DIFFERENCE[k], trial)
            if k == 0:
                first = sqrt(dot(count, trial, trial))
            elif k == 1:  # the sum so far is 3·(r₂ − r₁), and this gives r₂ − 2·r₁
                add_scaled(count, trial, trial, -2.0 / 3, scratch)
                second = sqrt(dot(count, trial, trial))
        noise = sqrt(dot(count, scratch, scratch) / 20)  # the squares of the weights add up to 20
        if noise < MOST_NOISE * first:
            break
    else:
        return 0
    if noise < LEAST_EXCESS * square(second) / first or (
        noise < LAST_DIGITS * size_of_residual_terms(jacobian, stepper.x, misfit)
    ):
        return 0
    return noise
