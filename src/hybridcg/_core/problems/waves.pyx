"""The scalable problems that are made of sines and cosines.

Where a textbook has 1 - cos 2t, these have 2 sin^2 t, which keeps its digits near a minimum.
"""

from libc.math cimport M_1_PI, M_E, M_PI, exp, expm1, fabs, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.problems.formula cimport Unaliased, add_up, export, square
from hybridcg._core.problems.half_turns cimport cos_pi, sin_pi, sin_pi_squared

cdef enum:
    BLOCK = 128

# Writes `count` terms of a sum. Term i depends on x[i] and perhaps on x[i + 1].
ctypedef void (*Terms)(int count, const double* x, Unaliased terms) noexcept nogil


# Terms are stored a block at a time and then added, since a running sum in the written order
# would not vectorise.
cdef inline double sum_terms(Terms fill, int64_t count, const double* x) noexcept nogil:
    cdef double terms[BLOCK]
    cdef double total = 0.0
    cdef int size
    while count > 0:
        size = <int>min(count, <int64_t>BLOCK)
        fill(size, x, terms)
        total += add_up(size, terms)
        x += size
        count -= size
    return total


# The derivative of sin^2(pi t).
cdef inline double sin_pi_squared_slope(double t) noexcept nogil:
    return M_PI * sin_pi(2.0 * t)


cdef void rastrigin_terms(int count, const double* x, Unaliased terms) noexcept nogil:
    cdef int i
    for i in range(count):
        terms[i] = square(x[i]) + 20.0 * sin_pi_squared(x[i])


cdef double rastrigin(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef double total = sum_terms(rastrigin_terms, n, x)
    cdef int64_t i
    if gradient != NULL:
        for i in range(n):
            gradient[i] = 2.0 * x[i] + 20.0 * sin_pi_squared_slope(x[i])
    return total


cdef void rastrigin18_terms(int count, const double* x, Unaliased terms) noexcept nogil:
    cdef int i
    for i in range(count):
        terms[i] = square(x[i]) - cos_pi(18.0 * M_1_PI * x[i])


cdef double rastrigin18(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef double total = sum_terms(rastrigin18_terms, n, x)
    cdef int64_t i
    if gradient != NULL:
        for i in range(n):
            gradient[i] = 2.0 * x[i] + 18.0 * sin_pi(18.0 * M_1_PI * x[i])
    return total


cdef void square_terms(int count, const double* x, Unaliased terms) noexcept nogil:
    cdef int i
    for i in range(count):
        terms[i] = square(x[i])


cdef void ackley_ripple_terms(int count, const double* x, Unaliased terms) noexcept nogil:
    cdef int i
    for i in range(count):
        terms[i] = sin_pi_squared(x[i])


cdef double ackley(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef double radius = sqrt(sum_terms(square_terms, n, x) / n)
    cdef double ripple = 2.0 * sum_terms(ackley_ripple_terms, n, x) / n
    cdef double total = -20.0 * expm1(-0.2 * radius) - M_E * expm1(-ripple)
    cdef double radius_weight, ripple_weight
    cdef int64_t i
    if gradient != NULL:
        # The minimum is the tip of a cone, where zero is a subgradient.
        radius_weight = 0.0 if radius == 0.0 else 4.0 * exp(-0.2 * radius) / (n * radius)
        ripple_weight = 2.0 * exp(1.0 - ripple) / n
        for i in range(n):
            gradient[i] = radius_weight * x[i] + ripple_weight * sin_pi_squared_slope(x[i])
    return total


# Griewank's 1 / sqrt(i), in half turns, for the block of coordinates from `start`. Those of the
# first block are kept, since a root and a division cost as much as the cosine.
cdef double first_frequencies[BLOCK]


cdef void fill_frequencies(int start, int count, double* frequencies) noexcept nogil:
    cdef double first = start + 1.0
    cdef int i
    for i in range(count):
        frequencies[i] = M_1_PI / sqrt(first + i)


fill_frequencies(0, BLOCK, first_frequencies)


cdef inline const double* block_frequencies(int start, int count, double* scratch) noexcept nogil:
    if start == 0:
        return first_frequencies
    fill_frequencies(start, count, scratch)
    return scratch


cdef double griewank(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef double cosines[BLOCK]
    cdef double scratch[BLOCK]
    cdef const double* frequencies
    cdef double product = 1.0
    cdef int64_t start = 0
    cdef int size, i
    while start < n:
        size = <int>min(n - start, <int64_t>BLOCK)
        frequencies = block_frequencies(<int>start, size, scratch)
        for i in range(size):
            # The gradient divides by the cosines. The addend changes none but an exact zero.
            cosines[i] = cos_pi(frequencies[i] * x[start + i]) + 1e-40
        product *= multiply_up(size, cosines)
        if fabs(product) < 1e-200:
            product = 0.0  # subnormal numbers are slow
        if gradient != NULL:
            for i in range(size):
                gradient[start + i] = (
                    M_PI * frequencies[i] * sin_pi(frequencies[i] * x[start + i]) / cosines[i]
                )
        start += size
    cdef double total = sum_terms(square_terms, n, x) / 4000.0 + (1.0 - product)
    if gradient != NULL:
        for i in range(<int>n):
            gradient[i] = 0.0005 * x[i] + product * gradient[i]
    return total


cdef inline double multiply_up(int count, const double* factors) noexcept nogil:
    cdef double even = 1.0, odd = factors[count - 1] if count & 1 else 1.0
    cdef int i
    for i in range(count // 2):
        even *= factors[2 * i]
        odd *= factors[2 * i + 1]
    return even * odd


# Schwefel's -x sin sqrt|x| falls without limit beyond +-500. There it is replaced by its tangent
# at the edge plus the squared distance from the edge, which stays above the minimum inside.
cdef inline double schwefel_inside(double x) noexcept nogil:
    cdef double capped = x if x < 500.0 else 500.0
    return capped if capped > -500.0 else -500.0


cdef inline double schwefel_slope(double inside) noexcept nogil:
    cdef double root = sqrt(fabs(inside))
    return -sin_pi(M_1_PI * root) - 0.5 * root * cos_pi(M_1_PI * root)


cdef double SCHWEFEL_PEAK = 418.9828872724337  # the greatest x sin sqrt|x| inside
cdef double SCHWEFEL_EDGE_SLOPE = schwefel_slope(500.0)  # the same at both edges


cdef void schwefel_terms(int count, const double* x, Unaliased terms) noexcept nogil:
    cdef double inside, beyond
    cdef int i
    for i in range(count):
        inside = schwefel_inside(x[i])
        beyond = x[i] - inside
        terms[i] = (
            SCHWEFEL_PEAK
            - inside * sin_pi(M_1_PI * sqrt(fabs(inside)))
            + beyond * (SCHWEFEL_EDGE_SLOPE + beyond)
        )


cdef double schwefel(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef double total = sum_terms(schwefel_terms, n, x)
    cdef double inside
    cdef int64_t i
    if gradient != NULL:
        for i in range(n):
            inside = schwefel_inside(x[i])
            gradient[i] = schwefel_slope(inside) + 2.0 * (x[i] - inside)
    return total


# The three Levy functions are written in d, the scaled distance from the minimum, and are sums of
# d^2 (1 + height sin^2(pi t)) for various t.
cdef inline double bump(double d, double height, double t) noexcept nogil:
    return square(d) * (1.0 + height * sin_pi_squared(t))


cdef inline double bump_slope_d(double d, double height, double t) noexcept nogil:
    return 2.0 * d * (1.0 + height * sin_pi_squared(t))


cdef inline double bump_slope_t(double d, double height, double t) noexcept nogil:
    return square(d) * height * sin_pi_squared_slope(t)


cdef void levy_terms(int count, const double* x, Unaliased terms) noexcept nogil:
    cdef double d
    cdef int i
    for i in range(count):
        d = 0.25 * (x[i] - 1.0)
        terms[i] = bump(d, 10.0, d + M_1_PI)


cdef double levy(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef double first = 0.25 * (x[0] - 1.0), last = 0.25 * (x[n - 1] - 1.0), d
    cdef double total = (
        sin_pi_squared(first) + sum_terms(levy_terms, n - 1, x) + bump(last, 1.0, 2.0 * last)
    )
    cdef int64_t i
    if gradient != NULL:
        for i in range(n - 1):
            d = 0.25 * (x[i] - 1.0)
            gradient[i] = 0.25 * (
                bump_slope_d(d, 10.0, d + M_1_PI) + bump_slope_t(d, 10.0, d + M_1_PI)
            )
        gradient[n - 1] = 0.25 * (
            bump_slope_d(last, 1.0, 2.0 * last) + 2.0 * bump_slope_t(last, 1.0, 2.0 * last)
        )
        gradient[0] += 0.25 * sin_pi_squared_slope(first)
    return total


cdef void levy_montalvo1_terms(int count, const double* x, Unaliased terms) noexcept nogil:
    cdef int i
    for i in range(count):
        terms[i] = bump(0.25 * (x[i] + 1.0), 10.0, 0.25 * (x[i + 1] + 1.0))


cdef double levy_montalvo1(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef double first = 0.25 * (x[0] + 1.0), last = 0.25 * (x[n - 1] + 1.0)
    cdef double total = M_PI / n * (
        10.0 * sin_pi_squared(first) + sum_terms(levy_montalvo1_terms, n - 1, x) + square(last)
    )
    cdef double scale = 0.25 * M_PI / n, left, right
    cdef int64_t i
    if gradient != NULL:
        gradient[0] = scale * 10.0 * sin_pi_squared_slope(first)
        for i in range(n - 1):
            left, right = 0.25 * (x[i] + 1.0), 0.25 * (x[i + 1] + 1.0)
            gradient[i + 1] = scale * bump_slope_t(left, 10.0, right)
        for i in range(n - 1):
            left, right = 0.25 * (x[i] + 1.0), 0.25 * (x[i + 1] + 1.0)
            gradient[i] += scale * bump_slope_d(left, 10.0, right)
        gradient[n - 1] += scale * 2.0 * last
    return total


cdef void levy_montalvo2_terms(int count, const double* x, Unaliased terms) noexcept nogil:
    cdef int i
    for i in range(count):
        terms[i] = bump(x[i] - 1.0, 1.0, 3.0 * (x[i + 1] - 1.0))


cdef double levy_montalvo2(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef double first = x[0] - 1.0, last = x[n - 1] - 1.0
    cdef double total = 0.1 * (
        sin_pi_squared(3.0 * first)
        + sum_terms(levy_montalvo2_terms, n - 1, x)
        + bump(last, 1.0, 2.0 * last)
    )
    cdef int64_t i
    if gradient != NULL:
        gradient[0] = 0.3 * sin_pi_squared_slope(3.0 * first)
        for i in range(n - 1):
            gradient[i + 1] = 0.3 * bump_slope_t(x[i] - 1.0, 1.0, 3.0 * (x[i + 1] - 1.0))
        for i in range(n - 1):
            gradient[i] += 0.1 * bump_slope_d(x[i] - 1.0, 1.0, 3.0 * (x[i + 1] - 1.0))
        gradient[n - 1] += 0.1 * (
            bump_slope_d(last, 1.0, 2.0 * last) + 2.0 * bump_slope_t(last, 1.0, 2.0 * last)
        )
    return total


cdef inline double shubert_factor(double x) noexcept nogil:
    cdef double terms[5]
    cdef int j
    for j in range(1, 6):
        terms[j - 1] = j * cos_pi(M_1_PI * ((j + 1) * x + j))
    return add_up(5, terms)


cdef inline double shubert_factor_slope(double x) noexcept nogil:
    cdef double terms[5]
    cdef int j
    for j in range(1, 6):
        terms[j - 1] = -j * (j + 1) * sin_pi(M_1_PI * ((j + 1) * x + j))
    return add_up(5, terms)


cdef double shubert(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef double product = 1.0, later = 1.0
    cdef int64_t i
    for i in range(n):
        if gradient != NULL:
            gradient[i] = product  # of the earlier factors
        product *= shubert_factor(x[i])
    if gradient != NULL:
        for i in range(n - 1, -1, -1):
            gradient[i] *= later * shubert_factor_slope(x[i])
            later *= shubert_factor(x[i])
    return product


formulas = {
    "rastrigin": export(rastrigin),
    "rastrigin18": export(rastrigin18),
    "ackley": export(ackley),
    "griewank": export(griewank),
    "schwefel": export(schwefel),
    "levy": export(levy),
    "levy_montalvo1": export(levy_montalvo1),
    "levy_montalvo2": export(levy_montalvo2),
    "shubert": export(shubert),
}
