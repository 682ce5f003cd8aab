from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, copysign, fabs, hypot, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.checks cimport CHECKED, require
from hybridcg._core.base.numeric cimport square
from hybridcg._core.base.vectors cimport dot, kernels, rotate

cdef int MOST_SWEEPS = 40  # Jacobi's method needs fewer than ten


cdef void absorb_rows(
    int64_t n, double* triangle, int64_t count, double* block, int64_t stride
) noexcept nogil:
    kernels.absorb_rows(n, triangle, count, block, stride)


cdef void absorb_row(int64_t n, double* triangle, double* row) noexcept nogil:
    cdef double* upper
    cdef double length
    cdef int64_t i
    for i in range(n):
        if row[i] != 0:
            upper = triangle + i * n + i
            length = sqrt(square(upper[0]) + square(row[i]))
            if not 0 < length < INFINITY:
                length = hypot(upper[0], row[i])
            rotate(n - i, upper, row + i, upper[0] / length, row[i] / length)
            if CHECKED:
                require(not fabs(row[i]) > 4 * DBL_EPSILON * length + DBL_MIN, "a rotation zeroes")


cdef void orthogonalize_rows(int64_t n, double* matrix) noexcept nogil:
    cdef double first, second, both, ratio, tangent, cosine
    cdef bint has_turned
    cdef int64_t i, j
    for _ in range(MOST_SWEEPS):
        has_turned = False
        for i in range(n):
            for j in range(i):
                first = dot(n, matrix + i * n, matrix + i * n)
                second = dot(n, matrix + j * n, matrix + j * n)
                both = dot(n, matrix + i * n, matrix + j * n)
                if fabs(both) > n * DBL_EPSILON * sqrt(first) * sqrt(second) > 0:
                    ratio = 0.5 * (first - second) / both
                    tangent = copysign(1, ratio) / (fabs(ratio) + hypot(1, ratio))
                    cosine = 1 / sqrt(1 + square(tangent))
                    rotate(n, matrix + i * n, matrix + j * n, cosine, cosine * tangent)
                    has_turned = True
        if not has_turned:
            return
