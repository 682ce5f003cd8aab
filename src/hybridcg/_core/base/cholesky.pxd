# Cholesky factors of row-major symmetric matrices.

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.checks cimport CHECKED, require
from hybridcg._core.base.vectors cimport add_scaled, copy, dot, kernels


cdef inline bint factorize_by_kernel(
    int64_t n, double* factor, const double* matrix, double shift
) noexcept nogil:
    cdef int64_t i, j
    cdef double* row
    for i in range(n):
        if factor != matrix:
            copy(i, factor + i * n, matrix + i * n)
        factor[i * n + i] = matrix[i * n + i] + shift
    kernels.factor_dense(n, factor, NULL)
    for i in range(n):
        row = factor + i * n
        for j in range(i):
            row[j] *= factor[j * n + j]
        if not INFINITY > row[i] >= DBL_EPSILON * (dot(i, row, row) + row[i]):
            return False
        row[i] = sqrt(row[i])
    return True


cdef inline bint factorize(
    int64_t n, double* factor, const double* matrix, double shift
) noexcept nogil:
    """L·Lᵀ = matrix + shift·I, if that is positive definite. Only lower triangles are touched.

    An empty row, which is a variable that is held still, stays empty.
    """
    cdef int64_t i, j
    cdef int LEAST_TILED = 48  # rows
    cdef double rest
    if n >= LEAST_TILED:
        return factorize_by_kernel(n, factor, matrix, shift)
    for i in range(n):
        for j in range(i):
            rest = matrix[i * n + j] - dot(j, factor + i * n, factor + j * n)
            factor[i * n + j] = rest / factor[j * n + j] if rest != 0 else 0
        rest = matrix[i * n + i] + shift - dot(i, factor + i * n, factor + i * n)
        if not rest >= DBL_EPSILON * matrix[i * n + i]:
            return False
        factor[i * n + i] = sqrt(rest)
        if CHECKED:
            require(factor[i * n + i] >= 0, "a Cholesky factor has no negative or NaN pivot")
    return True


cdef inline void solve_lower(
    int64_t n, double* out, const double* factor, const double* vector
) noexcept nogil:
    """L·out = vector; `out` may be `vector`."""
    cdef int64_t i
    for i in range(n):
        out[i] = (vector[i] - dot(i, factor + i * n, out)) / factor[i * n + i]


cdef inline void solve_transposed(int64_t n, double* vector, const double* factor) noexcept nogil:
    """Lᵀ·out = vector, in place."""
    cdef int64_t i
    for i in range(n - 1, -1, -1):
        vector[i] /= factor[i * n + i]
        add_scaled(i, vector, vector, -vector[i], factor + i * n)
