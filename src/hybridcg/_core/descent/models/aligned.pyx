from libc.math cimport isfinite, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.cholesky cimport factorize
from hybridcg._core.base.numeric cimport clamp, larger, square
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.descent.differences.axes cimport expect_rounding
from hybridcg._core.descent.differences.engine cimport Differences, least_step, noise_level, size_of
from hybridcg._core.descent.models.curvature cimport Curvature
from hybridcg._core.evaluation.evaluator cimport evaluate_points
from hybridcg._core.evaluation.gate cimport Evaluator
from hybridcg._core.evaluation.space cimport forward_coordinate

cdef double HELD_STEP = 1e-8  # in sizes, about √ε: a held variable gets a plain forward difference
cdef double SHORTEST_STEP = 1e-30  # in sizes, for a variable at zero
cdef double LEAST_DIGITS = 10  # in least steps, so that rounding leaves a move its direction
cdef double LONGEST_STEP = 1e-4  # in sizes, in case H is far too large


cdef bint estimate_aligned_gradient(
    Differences* differences, Curvature* curvature, const double* x, double value, double* gradient
) noexcept nogil:
    cdef Evaluator* evaluator = differences.evaluator
    cdef int64_t i, j, n = evaluator.n
    cdef double* factor = curvature.factor
    cdef double* points = curvature.square
    cdef double* values = differences.values
    cdef double* expected_rise = differences.values + n
    if not factorize(n, factor, curvature.matrix, 0):
        return False
    expect_rounding(differences, x, value)

    # Probe j follows column j of the factor, on which the model's curvature is 1.
    cdef double balanced = 2 * sqrt(noise_level(differences)), step, pivot, size
    cdef double* point
    for j in range(n):
        point, pivot, size = points + j * n, factor[j * n + j], size_of(differences, x, j)
        copy(n, point, x)
        if pivot == 0:
            point[j] = forward_coordinate(evaluator.space, j, x[j], HELD_STEP * size)
            expected_rise[j] = 0
            continue
        step = larger(SHORTEST_STEP * size, LEAST_DIGITS * least_step(x[j]))
        step = clamp(balanced * pivot, step, LONGEST_STEP * size)
        step = (forward_coordinate(evaluator.space, j, x[j], step) - x[j]) / pivot
        for i in range(j, n):
            point[i] += step * factor[i * n + j]
        expected_rise[j] = 0.5 * square(step)
    evaluate_points(evaluator, n, points, values)

    # The moves, as rounding and the bounds left them, form a triangular system.
    cdef double change
    for j in range(n - 1, -1, -1):
        point, change = points + j * n, values[j] - value - expected_rise[j]
        for i in range(j + 1, n):
            change -= gradient[i] * (point[i] - x[i])
        gradient[j] = change / (point[j] - x[j])
        if not isfinite(gradient[j]):
            gradient[j] = 0
    return True
