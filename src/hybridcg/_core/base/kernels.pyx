from cpython.pycapsule cimport PyCapsule_New
from libc.math cimport fabs
from libc.stdint cimport int64_t

from hybridcg._core.base.kernel_table cimport KernelTable, PairSums

cdef enum:
    LONG_VECTOR = 64


cdef double dot(int64_t n, const double* a, const double* b) noexcept nogil:
    # Two halves at once hide the latency of the sums.
    cdef double first = 0, second = 0
    cdef int64_t i, half = n // 8 * 4 if n >= LONG_VECTOR else 0
    for i in range(half):
        first += a[i] * b[i]
        second += a[half + i] * b[half + i]
    for i in range(2 * half, n):
        first += a[i] * b[i]
    return first + second


cdef bint exceeds(int64_t n, const double* x, double limit) noexcept nogil:
    # Counting in a double keeps the loop free of branches; blocks allow an early answer.
    cdef double count = 0
    cdef int64_t i, start = 0
    while start < n and count == 0:
        for i in range(start, min(n, start + 1024)):
            count += 0.0 if fabs(x[i]) <= limit else 1.0
        start += 1024
    return count > 0


cdef void add_scaled(
    int64_t n, double* out, const double* x, double factor, const double* d
) noexcept nogil:
    cdef int64_t i
    for i in range(n):
        out[i] = x[i] + factor * d[i]


cdef bint step_exceeds(
    int64_t n, double* out, const double* x, double factor, const double* d, double limit
) noexcept nogil:
    cdef double value
    cdef int64_t i, count = 0
    for i in range(n):
        value = x[i] + factor * d[i]
        count += not fabs(value) <= limit
        out[i] = value
    return count > 0


cdef double combine_dot(
    int64_t n, double* out, double a, const double* g, double b, const double* y, double c,
    const double* s,
) noexcept nogil:
    cdef double total = 0, value
    cdef int64_t i
    for i in range(n):
        value = a * g[i] + b * y[i] + c * s[i]
        total += value * g[i]
        out[i] = value
    return total


cdef double blend_dot(
    int64_t n, double* out, double keep, const double* x, double factor, const double* d,
    const double* other,
) noexcept nogil:
    cdef double total = 0, value
    cdef int64_t i
    for i in range(n):
        value = keep * x[i] + factor * d[i]
        total += value * other[i]
        out[i] = value
    return total


cdef PairSums form_pair(
    int64_t n, double* step, double* change, const double* x, const double* gradient
) noexcept nogil:
    cdef double s, y, g, sy = 0, sg = 0, yy = 0, yg = 0, gg = 0
    cdef int64_t i
    for i in range(n):
        g = gradient[i]
        s, y = x[i] - step[i], g - change[i]
        step[i], change[i] = s, y
        sy += s * y
        sg += s * g
        yy += y * y
        yg += y * g
        gg += g * g
    return PairSums(sy, sg, yy, yg, gg)


cdef void multiply(int64_t n, double* out, const double* matrix, const double* x) noexcept nogil:
    # Four rows at a time share the loads of x and hide the latency of the sums.
    cdef int64_t row = 0, i
    cdef const double* rows
    cdef double a, b, c, d
    while row + 4 <= n:
        rows = matrix + row * n
        a = b = c = d = 0
        for i in range(n):
            a += rows[i] * x[i]
            b += rows[n + i] * x[i]
            c += rows[2 * n + i] * x[i]
            d += rows[3 * n + i] * x[i]
        out[row], out[row + 1], out[row + 2], out[row + 3] = a, b, c, d
        row += 4
    for i in range(row, n):
        out[i] = dot(n, matrix + i * n, x)


cdef void add_outer(
    int64_t n, double* matrix, double keep, const double* a, const double* b
) noexcept nogil:
    cdef int64_t row, i
    cdef double a_row, b_row
    for row in range(n):
        a_row, b_row = a[row], b[row]
        for i in range(n):
            matrix[i] = keep * matrix[i] + a_row * b[i] + b_row * a[i]
        matrix += n


cdef KernelTable kernels = KernelTable(
    dot, exceeds, add_scaled, step_exceeds, combine_dot, blend_dot, form_pair, multiply, add_outer
)
table = PyCapsule_New(&kernels, "kernels", NULL)
