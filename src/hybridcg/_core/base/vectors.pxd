# Vector operations. Short vectors are handled in line, where a call would cost more than the loop.

from libc.float cimport DBL_MAX
from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from hybridcg._core.base.kernel_table cimport KernelTable
from hybridcg._core.base.numeric cimport larger

cdef enum:
    SHORT_VECTOR = 8

cdef KernelTable kernels


cdef inline double dot(int64_t n, const double* a, const double* b) noexcept nogil:
    cdef double total = 0
    cdef int64_t i
    if n >= SHORT_VECTOR:
        return kernels.dot(n, a, b)
    for i in range(n):
        total += a[i] * b[i]
    return total


cdef inline bint exceeds(int64_t n, const double* x, double limit) noexcept nogil:
    cdef int64_t i
    if n >= SHORT_VECTOR:
        return kernels.exceeds(n, x, limit)
    for i in range(n):
        if not fabs(x[i]) <= limit:
            return True
    return False


cdef inline bint all_finite(int64_t n, const double* x) noexcept nogil:
    return not exceeds(n, x, DBL_MAX)


cdef inline double greatest(int64_t n, const double* vector) noexcept nogil:
    cdef double size = 0
    cdef int64_t i
    for i in range(n):
        size = larger(size, fabs(vector[i]))
    return size


cdef inline void add_scaled(
    int64_t n, double* out, const double* x, double factor, const double* d
) noexcept nogil:
    cdef int64_t i
    if n >= SHORT_VECTOR:
        kernels.add_scaled(n, out, x, factor, d)
    else:
        for i in range(n):
            out[i] = x[i] + factor * d[i]


cdef inline void copy(int64_t n, double* out, const double* x) noexcept nogil:
    memcpy(out, x, n * sizeof(double))


cdef inline void fill(int64_t n, double* out, double value) noexcept nogil:
    cdef int64_t i
    for i in range(n):
        out[i] = value


cdef inline void swap(double** a, double** b) noexcept nogil:
    a[0], b[0] = b[0], a[0]


cdef inline void rotate(int64_t n, double* a, double* b, double cosine, double sine) noexcept nogil:
    """Givens's rotation of each pair of entries."""
    cdef int64_t i
    for i in range(n):
        a[i], b[i] = cosine * a[i] + sine * b[i], cosine * b[i] - sine * a[i]
