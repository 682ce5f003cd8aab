from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, fabs
from libc.stdint cimport int64_t

from hybridcg._core.evaluator cimport evaluate
from hybridcg._core.vectors cimport add_scaled


cdef bint contradicts_gradient(
    Evaluator* evaluator, const double* x, double value, const double* gradient,
    const double* direction, double* scratch,
) noexcept nogil:
    # The error of a right gradient's prediction shrinks with the square of the step, and noise
    # does not shrink at all. Only a wrong gradient's shrinks in proportion, and keeps doing so on
    # the other side of x, where a kink's would change sign.
    cdef double[6] steps = [1, 0.1, 0.01, 0.001, 0.0001, 0]
    cdef double change, predicted, error, previous = NAN
    cdef int agreements = 0, k
    cdef int64_t i
    for k in range(6):
        if steps[k] == 0:
            return False
        add_scaled(evaluator.n, scratch, x, steps[k], direction)
        change = evaluate(evaluator, scratch, NULL) - value
        predicted = 0
        for i in range(evaluator.n):
            predicted += gradient[i] * (scratch[i] - x[i])
        if agreements == 2 and change == 0 and predicted == 0:
            return True  # a bound closes the other side
        if fabs(change - predicted) <= 0.2 * fabs(predicted) + 100 * DBL_EPSILON * fabs(value):
            return False
        error = (change - predicted) / steps[k]
        if agreements == 2:
            return fabs(error - previous) < 0.2 * fabs(error)
        agreements = agreements + 1 if fabs(error - previous) < 0.2 * fabs(error) else 0
        if agreements == 2:
            steps[k + 1] = -steps[k]
        previous = error
    return False
