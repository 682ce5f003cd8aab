from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger, size_or_one, square
from hybridcg._core.base.triangles cimport orthogonalize_rows
from hybridcg._core.base.vectors cimport dot


cdef bint diagonalize(int64_t n, double* matrix, double* eigenvalues) noexcept nogil:
    # Shifted to be positive definite, it has its eigenvectors for singular vectors.
    cdef int64_t i, j
    cdef double length, shift = size_or_one(2 * sqrt(dot(n * n, matrix, matrix)))
    if not shift < INFINITY:
        return False
    for i in range(n):
        matrix[i * n + i] += shift
    orthogonalize_rows(n, matrix)
    for i in range(n):
        length = sqrt(dot(n, matrix + i * n, matrix + i * n))
        eigenvalues[i] = length - shift
        for j in range(n):
            matrix[i * n + j] /= length
    return True


cdef int BISECTIONS = 30  # of the shift that brings the step within the radius


cdef void step_within(
    int64_t n, double* step, const double* slopes, const double* curvatures, double radius
) noexcept nogil:
    cdef int64_t i
    cdef double low = 0, high, shift
    for i in range(n):
        low = larger(low, -curvatures[i])
    high = low + sqrt(dot(n, slopes, slopes)) / radius + DBL_MIN
    for _ in range(BISECTIONS):
        shift = 0.5 * (low + high)
        for i in range(n):
            step[i] = -slopes[i] / (curvatures[i] + shift)
        low, high = (low, shift) if dot(n, step, step) <= square(radius) else (shift, high)
    for i in range(n):
        step[i] = -slopes[i] / (curvatures[i] + high)
