"""The scalable problems that are polynomials.

Loops that use the index as a weight count in `int`, which vector units can convert to double.
"""

from libc.stdint cimport int64_t

from hybridcg._core.problems.formula cimport export, square


cdef double sphere(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef double total = 0.0
    cdef int64_t i
    for i in range(n):
        total += square(x[i])
    if gradient != NULL:
        for i in range(n):
            gradient[i] = 2.0 * x[i]
    return total


cdef double sum_squares(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef double total = 0.0
    cdef int i
    for i in range(<int>n):
        total += (i + 1) * square(x[i])
    if gradient != NULL:
        for i in range(<int>n):
            gradient[i] = 2.0 * (i + 1) * x[i]
    return total


cdef double zakharov(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef double squares = 0.0, weighted = 0.0, slope
    cdef int i
    for i in range(<int>n):
        squares += square(x[i])
        weighted += (i + 1) * x[i]
    weighted *= 0.5
    cdef double total = squares + square(weighted) + square(square(weighted))
    if gradient != NULL:
        slope = weighted + 2.0 * weighted * square(weighted)
        for i in range(<int>n):
            gradient[i] = 2.0 * x[i] + (i + 1) * slope
    return total


cdef double trid(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    # The textbook's sum (x_i - 1)^2 - sum x_i x_(i-1) cancels terms of size n^4 at the minimum.
    # Written in differences of neighbours, its terms are of size n^2.
    cdef double total = square(x[0]) + square(x[n - 1]) - 4.0 * x[0]
    cdef int64_t i
    for i in range(1, n):
        total += square(x[i] - x[i - 1]) - 4.0 * x[i]
    total = 0.5 * total + n
    if gradient != NULL:
        gradient[0] = 2.0 * (x[0] - 1.0) - x[1]
        for i in range(1, n - 1):
            gradient[i] = 2.0 * (x[i] - 1.0) - x[i - 1] - x[i + 1]
        gradient[n - 1] = 2.0 * (x[n - 1] - 1.0) - x[n - 2]
    return total


cdef double powell(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef double total = 0.0, first, second, third, fourth
    cdef const double* block
    cdef int64_t i
    for i in range(n // 4):
        block = x + 4 * i
        total += (
            square(block[0] + 10.0 * block[1])
            + 5.0 * square(block[2] - block[3])
            + square(square(block[1] - 2.0 * block[2]))
            + 10.0 * square(square(block[0] - block[3]))
        )
    if gradient != NULL:
        for i in range(n // 4):
            block = x + 4 * i
            # The slope of each of the four terms with respect to its bracket.
            first = 2.0 * (block[0] + 10.0 * block[1])
            second = 10.0 * (block[2] - block[3])
            third = 4.0 * cube(block[1] - 2.0 * block[2])
            fourth = 40.0 * cube(block[0] - block[3])
            gradient[4 * i] = first + fourth
            gradient[4 * i + 1] = 10.0 * first + third
            gradient[4 * i + 2] = second - 2.0 * third
            gradient[4 * i + 3] = -second - fourth
    return total


cdef inline double cube(double value) noexcept nogil:
    return value * value * value


# Rosenbrock's function of two variables, and its two partial derivatives.
cdef inline double valley(double left, double right) noexcept nogil:
    return 100.0 * square(right - square(left)) + square(left - 1.0)


cdef inline double valley_slope_left(double left, double right) noexcept nogil:
    return 2.0 * (left - 1.0) - 400.0 * left * (right - square(left))


cdef inline double valley_slope_right(double left, double right) noexcept nogil:
    return 200.0 * (right - square(left))


cdef double rosenbrock(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef double total = 0.0
    cdef int64_t i
    for i in range(n - 1):
        total += valley(x[i], x[i + 1])
    if gradient != NULL:
        gradient[0] = valley_slope_left(x[0], x[1])
        for i in range(1, n - 1):
            gradient[i] = valley_slope_right(x[i - 1], x[i]) + valley_slope_left(x[i], x[i + 1])
        gradient[n - 1] = valley_slope_right(x[n - 2], x[n - 1])
    return total


cdef enum:
    CACHED_PAIRS = 512  # the gradient's loop finds these still in the cache


cdef double extended_rosenbrock(
    int64_t n, const double* x, double* gradient, void* data
) noexcept nogil:
    cdef double total = 0.0, left, right
    cdef int64_t i, end, start = 0
    while start < n // 2:
        end = min(start + CACHED_PAIRS, n // 2)
        for i in range(start, end):
            total += valley(x[2 * i], x[2 * i + 1])
        if gradient != NULL:
            for i in range(start, end):
                left, right = x[2 * i], x[2 * i + 1]
                gradient[2 * i] = valley_slope_left(left, right)
                gradient[2 * i + 1] = valley_slope_right(left, right)
        start = end
    return total


formulas = {
    "sphere": export(sphere),
    "sum_squares": export(sum_squares),
    "zakharov": export(zakharov),
    "trid": export(trid),
    "powell": export(powell),
    "rosenbrock": export(rosenbrock),
    "extended_rosenbrock": export(extended_rosenbrock),
}
