from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, fabs
from libc.stdint cimport int64_t

from hybridcg._core.evaluator cimport evaluate, is_blocked
from hybridcg._core.numeric cimport larger
from hybridcg._core.random cimport uniform_between
from hybridcg._core.vectors cimport add_scaled


cdef bint contradicts_gradient(
    Evaluator* evaluator, Random* random, const double* x, double value, const double* gradient,
    const double* typical, double* direction, double* point,
) noexcept nogil:
    cdef int64_t i, n = evaluator.n
    cdef double move
    for i in range(n):
        move = 1e-4 * larger(fabs(x[i]), typical[i] if typical != NULL else 1)
        move *= uniform_between(random, 0.1, 1) * (-1 if gradient[i] > 0 else 1)
        direction[i] = 0 if is_blocked(evaluator, i, x[i], move) else move

    # As the step shrinks tenfold, the error in the slope that a right gradient predicts shrinks
    # with it, and noise's grows. Only a wrong gradient's stays the same three times over, and
    # again on the other side of x, where a kink's would differ.
    cdef double step = 1, change, predicted, error, previous = NAN
    cdef int agreements = 0
    while step < 0 or step > 0.5e-4:
        add_scaled(n, point, x, step, direction)
        change = evaluate(evaluator, point, NULL) - value
        predicted = 0
        for i in range(n):
            predicted += gradient[i] * (point[i] - x[i])
        if fabs(change - predicted) <= 0.1 * fabs(predicted) + 100 * DBL_EPSILON * fabs(value):
            return False
        error = (change - predicted) / step
        agreements = agreements + 1 if fabs(error - previous) < 0.2 * fabs(error) else 0
        if step < 0 or fabs(error - 0.1 * previous) < 0.01 * fabs(error):
            return agreements == 3
        step = -step if agreements == 2 else 0.1 * step
        previous = error
    return False
