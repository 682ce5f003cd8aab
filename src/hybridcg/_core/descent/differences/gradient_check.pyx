from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, fabs
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger
from hybridcg._core.base.random cimport Random, uniform_between
from hybridcg._core.base.vectors cimport add_scaled
from hybridcg._core.evaluation.evaluator cimport Evaluator, evaluate
from hybridcg._core.evaluation.space cimport is_blocked

cdef double LONGEST_STEP = 1e-4  # in sizes; f is nearly straight over it, yet it shows in rounding
cdef double LEAST_WEIGHT = 0.1  # of a variable in the direction, so that none goes untested
cdef double SHORTEST_STEP = 0.5e-4  # of the longest: five tenfold steps
cdef double AGREEMENT = 0.1  # relative; a smaller error does not mislead a descent
cdef double ROUNDING = 100  # in ε·f; what a long sum may lose
cdef double STEADY_ERROR = 0.2  # relative change below which an error counts as the same
cdef double SHRINKING_ERROR = 0.01  # relative; how nearly tenfold it must shrink to be curvature


cdef bint contradicts_gradient(
    Evaluator* evaluator, Random* random, const double* x, double value, const double* gradient,
    const double* typical, double* direction, double* point,
) noexcept nogil:
    cdef int64_t i, n = evaluator.n
    cdef double move
    for i in range(n):
        move = LONGEST_STEP * larger(fabs(x[i]), typical[i] if typical != NULL else 1)
        move *= uniform_between(random, LEAST_WEIGHT, 1) * (-1 if gradient[i] > 0 else 1)
        direction[i] = 0 if is_blocked(evaluator.space, i, x[i], move) else move

    # As the step shrinks tenfold, the error in the slope that a right gradient predicts shrinks
    # with it, and noise's grows. Only a wrong gradient's stays the same three times over, and
    # again on the other side of x, where a kink's would differ.
    cdef double step = 1, change, predicted, error, previous = NAN
    cdef int agreements = 0
    while step < 0 or step > SHORTEST_STEP:
        add_scaled(n, point, x, step, direction)
        change = evaluate(evaluator, point, NULL) - value
        predicted = 0
        for i in range(n):
            predicted += gradient[i] * (point[i] - x[i])
        if (
            fabs(change - predicted) <= AGREEMENT * fabs(predicted)
            + ROUNDING * DBL_EPSILON * fabs(value)
        ):
            return False
        error = (change - predicted) / step
        agreements = agreements + 1 if fabs(error - previous) < STEADY_ERROR * fabs(error) else 0
        if step < 0 or fabs(error - 0.1 * previous) < SHRINKING_ERROR * fabs(error):
            return agreements == 3
        step = -step if agreements == 2 else 0.1 * step
        previous = error
    return False
