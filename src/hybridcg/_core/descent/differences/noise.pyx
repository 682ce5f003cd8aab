"""Noise from a table of differences along a random line, after Moré and Wild's ECnoise."""

from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger, smaller, square
from hybridcg._core.base.random cimport Random, uniform_between
from hybridcg._core.base.vectors cimport add_scaled
from hybridcg._core.descent.differences.axes cimport Differences, size_of
from hybridcg._core.evaluation.evaluator cimport Evaluator, evaluate
from hybridcg._core.evaluation.space cimport lower_bound, upper_bound

cdef enum:
    POINTS = 7
    MIDDLE = 3


cdef double table_noise(double* values) noexcept nogil:
    # The k-th difference of independent noise has (2k choose k) times its variance.
    cdef double[5] gain = [1, 2, 6, 20, 70]
    cdef double noise = INFINITY, total, size
    cdef int order, k
    for order in range(1, 5):
        size = total = 0
        for k in range(POINTS - order):
            values[k] = values[k + 1] - values[k]
            size = larger(size, fabs(values[k]))
        for k in range(POINTS - order):
            total += square(values[k] / size)
        if order >= 3 and size > 0:
            noise = smaller(noise, size * sqrt(total / (gain[order] * (POINTS - order))))
    return noise if noise < INFINITY else 0


cdef double FIRST_SPACING = 1e-7  # in sizes; so short that smooth terms vanish from the table
cdef double WIDEST_SPACING = 0.2  # in sizes; beyond it the table would measure the shape of f


cdef double measure_noise(
    const Differences* differences, Random* random, const double* x, double value,
    double* direction, double* point,
) noexcept nogil:
    cdef Evaluator* evaluator = differences.evaluator
    cdef double[POINTS] values
    cdef double spacing = FIRST_SPACING, move
    cdef int64_t i
    cdef int k, repeats
    while spacing < WIDEST_SPACING:
        for i in range(evaluator.n):
            move = uniform_between(random, -0.5, 0.5)
            move = spacing * size_of(differences, x, i) * (move + copysign(0.5, move))
            # A line that bent at a bound would look like a kink.
            direction[i] = move if MIDDLE * fabs(move) <= smaller(
                x[i] - lower_bound(evaluator.space, i), upper_bound(evaluator.space, i) - x[i]
            ) else 0
        repeats = 0
        for k in range(POINTS):
            add_scaled(evaluator.n, point, x, k - MIDDLE, direction)
            values[k] = value if k == MIDDLE else evaluate(evaluator, point, NULL)
            if values[k] == INFINITY:
                return 0
            repeats += k > 0 and values[k] == values[k - 1]
        if repeats < MIDDLE:
            return table_noise(values)
        spacing *= 10  # f is rounded more coarsely than these points can show
    return 0
