from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, fabs, pow
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger
from hybridcg._core.base.random cimport Random, uniform_between
from hybridcg._core.base.vectors cimport add_scaled
from hybridcg._core.evaluation.evaluator cimport evaluate
from hybridcg._core.evaluation.gate cimport Evaluator, hides_repeat
from hybridcg._core.evaluation.space cimport is_blocked


cdef double error_at(
    Evaluator* evaluator, const double* x, double value, const double* gradient, double step,
    const double* direction, double* point, double* predicted,
) noexcept nogil:
    """In the slope along the direction."""
    cdef int64_t i
    add_scaled(evaluator.n, point, x, step, direction)
    cdef double change = evaluate(evaluator, point, NULL) - value
    predicted[0] = 0
    for i in range(evaluator.n):
        predicted[0] += gradient[i] * (point[i] - x[i])
    # A value that stays the same to the last digit may only be rounded.
    return (change - predicted[0]) / step if change != 0 and not hides_repeat(evaluator) else NAN


cdef int LEAST_AGREEMENTS = 2  # of an error with the one before; noise can give one
cdef double ROUNDED_STEP = 0.5e-2  # of the longest; below it an error near the blur ends the test
cdef double LONGEST_STEP = 1e-4  # in sizes; f is nearly straight over it, yet it shows in rounding
cdef double LEAST_WEIGHT = 0.1  # of a variable in the direction, so that none goes untested
cdef double SHORTEST_STEP = 0.5e-11  # of the longest: down to the last digits of x
cdef double NOISE_MARGIN = 10  # in deviations
cdef double TELLING_ERROR = 100  # in such margins; a smaller error is too rough to compare
cdef double AGREEMENT = 0.1  # relative; a smaller error does not mislead a descent
cdef double ROUNDING = 100  # in ε·f; what a long sum may lose
cdef double TERM_ROUNDING = 1e-6  # relative; they may have been computed in single precision
cdef double STEADY_ERROR = 0.2  # relative change below which an error counts as the same
cdef double SHRINKING_ERROR = 0.01  # relative; how nearly tenfold it must shrink to be curvature


cdef bint contradicts_gradient(
    Evaluator* evaluator, Random* random, const double* x, double value, const double* gradient,
    const double* terms, const double* typical, double noise, double* direction, double* point,
) noexcept nogil:
    cdef int64_t i, n = evaluator.n
    cdef double move, cancelled = 0
    for i in range(n):
        move = LONGEST_STEP * larger(fabs(x[i]), typical[i] if typical != NULL else 1)
        move *= uniform_between(random, LEAST_WEIGHT, 1) * (-1 if gradient[i] > 0 else 1)
        direction[i] = 0 if is_blocked(evaluator.space, i, x[i], move) else move
        if terms != NULL:
            cancelled += TERM_ROUNDING * fabs(terms[i] * direction[i])

    # As the step shrinks tenfold, the error in the slope that a right gradient predicts shrinks
    # with it, in the end: x may have an offset far larger than the features of f. Only a wrong
    # gradient's stays the same down to the last steps that f can show, and again on the other side
    # of x, where a kink's would differ.
    cdef double step = 1, error, previous = NAN, predicted
    cdef double blur = ROUNDING * DBL_EPSILON * fabs(value) + NOISE_MARGIN * noise
    cdef int agreements = 0
    while step > SHORTEST_STEP:
        error = error_at(evaluator, x, value, gradient, step, direction, point, &predicted)
        if step > ROUNDED_STEP or fabs(error * step) > TELLING_ERROR * blur:
            if fabs(error * step) <= AGREEMENT * fabs(predicted) + cancelled * step + blur:
                return False
        else:
            break
        if fabs(error - 0.1 * previous) < SHRINKING_ERROR * fabs(error):
            return False
        if fabs(error - previous) < STEADY_ERROR * fabs(error):
            agreements += 1
        elif agreements >= LEAST_AGREEMENTS and not fabs(error) < 3 * fabs(previous):
            break  # noise has taken over
        else:
            agreements = 0
        previous, step = error, 0.1 * step
    if agreements < LEAST_AGREEMENTS:
        return False
    # From the middle of the steps that agreed, where neither noise nor curvature is near.
    step *= -pow(10, 1 + agreements // 2)
    error = error_at(evaluator, x, value, gradient, step, direction, point, &predicted)
    return fabs(error - previous) < 2 * STEADY_ERROR * fabs(error)
