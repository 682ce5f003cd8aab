"""The problems that exist for one number of variables only. They ignore `n`."""

from libc.math cimport M_1_PI, M_PI, exp
from libc.stdint cimport int64_t

from hybridcg._core.problems.formula cimport export, square
from hybridcg._core.problems.half_turns cimport cos_pi, sin_pi, sin_pi_squared


cdef double six_hump_camel(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef double u = x[0], v = x[1]
    cdef double u2 = u * u, v2 = v * v
    if gradient != NULL:
        gradient[0] = (8.0 - 8.4 * u2 + 2.0 * u2 * u2) * u + v
        gradient[1] = u + (16.0 * v2 - 8.0) * v
    return (4.0 - 2.1 * u2 + u2 * u2 * (1.0 / 3.0)) * u2 + u * v + 4.0 * (v2 - 1.0) * v2


cdef double hump(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    return six_hump_camel(n, x, gradient, data) + 1.0316285


cdef double goldstein_price(
    int64_t n, const double* x, double* gradient, void* data
) noexcept nogil:
    # Each of the textbook's two factors is a quartic in a single combination of the variables.
    cdef double s = x[0] + x[1], t = 2.0 * x[0] - 3.0 * x[1]
    cdef double s_quadratic = 19.0 + s * (3.0 * s - 14.0)
    cdef double t_quadratic = 18.0 + t * (3.0 * t - 16.0)
    cdef double first = 1.0 + square(s + 1.0) * s_quadratic
    cdef double second = 30.0 + square(t) * t_quadratic
    cdef double slope_s, slope_t
    if gradient != NULL:
        slope_s = second * (s + 1.0) * (2.0 * s_quadratic + (s + 1.0) * (6.0 * s - 14.0))
        slope_t = first * t * (2.0 * t_quadratic + t * (6.0 * t - 16.0))
        gradient[0] = slope_s + 2.0 * slope_t
        gradient[1] = slope_s - 3.0 * slope_t
    return first * second


cdef double bohachevsky1(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef double u = x[0], v = x[1]
    if gradient != NULL:
        gradient[0] = 2.0 * u + 0.9 * M_PI * sin_pi(3.0 * u)
        gradient[1] = 4.0 * v + 1.6 * M_PI * sin_pi(4.0 * v)
    return u * u + 2.0 * v * v + 0.6 * sin_pi_squared(1.5 * u) + 0.8 * sin_pi_squared(2.0 * v)


cdef double branin(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef double t = M_1_PI * x[0]
    cdef double valley = x[1] - 1.275 * t * t + 5.0 * t - 6.0
    cdef double height = 10.0 - 1.25 * M_1_PI
    if gradient != NULL:
        gradient[0] = 2.0 * M_1_PI * valley * (5.0 - 2.55 * t) - height * sin_pi(t)
        gradient[1] = 2.0 * valley
    return square(valley) + height * cos_pi(t) + 10.0


cdef double matyas(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef double u = x[0], v = x[1]
    if gradient != NULL:
        gradient[0] = 0.52 * u - 0.48 * v
        gradient[1] = 0.52 * v - 0.48 * u
    return 0.26 * (u * u + v * v) - 0.48 * u * v


cdef double booth(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef double first = x[0] + 2.0 * x[1] - 7.0, second = 2.0 * x[0] + x[1] - 5.0
    if gradient != NULL:
        gradient[0] = 2.0 * first + 4.0 * second
        gradient[1] = 4.0 * first + 2.0 * second
    return square(first) + square(second)


cdef double colville(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef double first_valley = square(x[0]) - x[1], second_valley = square(x[2]) - x[3]
    cdef double u = x[1] - 1.0, v = x[3] - 1.0
    if gradient != NULL:
        gradient[0] = 400.0 * x[0] * first_valley + 2.0 * (x[0] - 1.0)
        gradient[1] = -200.0 * first_valley + 20.2 * u + 19.8 * v
        gradient[2] = 360.0 * x[2] * second_valley + 2.0 * (x[2] - 1.0)
        gradient[3] = -180.0 * second_valley + 20.2 * v + 19.8 * u
    return (
        100.0 * square(first_valley) + square(x[0] - 1.0)
        + 90.0 * square(second_valley) + square(x[2] - 1.0)
        + 10.1 * (u * u + v * v) + 19.8 * u * v
    )


# Hartmann's functions are four Gaussian wells. Each row below belongs to one well.
cdef double[4] HARTMANN_DEPTHS = [1.0, 1.2, 3.0, 3.2]
cdef double[12] HARTMANN3_STEEPNESS = [
    3.0, 10.0, 30.0,
    0.1, 10.0, 35.0,
    3.0, 10.0, 30.0,
    0.1, 10.0, 35.0,
]
cdef double[12] HARTMANN3_CENTRES = [
    0.3689, 0.1170, 0.2673,
    0.4699, 0.4387, 0.7470,
    0.1091, 0.8732, 0.5547,
    0.03815, 0.5743, 0.8828,
]
cdef double[24] HARTMANN6_STEEPNESS = [
    10.0, 3.0, 17.0, 3.5, 1.7, 8.0,
    0.05, 10.0, 17.0, 0.1, 8.0, 14.0,
    3.0, 3.5, 1.7, 10.0, 17.0, 8.0,
    17.0, 8.0, 0.05, 10.0, 0.1, 14.0,
]
cdef double[24] HARTMANN6_CENTRES = [
    0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886,
    0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991,
    0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650,
    0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381,
]


cdef inline double hartmann(
    int n, const double* steepness, const double* centres, const double* x, double* gradient
) noexcept nogil:
    cdef double depths[4]
    cdef double exponent, slope
    cdef int well, i
    for well in range(4):
        exponent = 0.0
        for i in range(n):
            exponent -= steepness[n * well + i] * square(x[i] - centres[n * well + i])
        depths[well] = HARTMANN_DEPTHS[well] * exp(exponent)
    if gradient != NULL:
        for i in range(n):
            slope = 0.0
            for well in range(4):
                slope += depths[well] * steepness[n * well + i] * (x[i] - centres[n * well + i])
            gradient[i] = 2.0 * slope
    return -(depths[0] + depths[1] + depths[2] + depths[3])


cdef double hartmann3(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    return hartmann(3, HARTMANN3_STEEPNESS, HARTMANN3_CENTRES, x, gradient)


cdef double hartmann6(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    return hartmann(6, HARTMANN6_STEEPNESS, HARTMANN6_CENTRES, x, gradient)


# Shekel's functions use the first 5, 7 or 10 of these wells.
cdef double[10] SHEKEL_WIDTHS = [0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3, 0.7, 0.5, 0.5]
cdef double[40] SHEKEL_CENTRES = [
    4.0, 4.0, 4.0, 4.0,
    1.0, 1.0, 1.0, 1.0,
    8.0, 8.0, 8.0, 8.0,
    6.0, 6.0, 6.0, 6.0,
    3.0, 7.0, 3.0, 7.0,
    2.0, 9.0, 2.0, 9.0,
    5.0, 5.0, 3.0, 3.0,
    8.0, 1.0, 8.0, 1.0,
    6.0, 2.0, 6.0, 2.0,
    7.0, 3.6, 7.0, 3.6,
]


cdef inline double shekel(int wells, const double* x, double* gradient) noexcept nogil:
    cdef double depths[10]
    cdef double total = 0.0, spread, slope
    cdef int well, i
    for well in range(wells):
        spread = SHEKEL_WIDTHS[well]
        for i in range(4):
            spread += square(x[i] - SHEKEL_CENTRES[4 * well + i])
        depths[well] = 1.0 / spread
        total -= depths[well]
    if gradient != NULL:
        for i in range(4):
            slope = 0.0
            for well in range(wells):
                slope += square(depths[well]) * (x[i] - SHEKEL_CENTRES[4 * well + i])
            gradient[i] = 2.0 * slope
    return total


cdef double shekel5(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    return shekel(5, x, gradient)


cdef double shekel7(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    return shekel(7, x, gradient)


cdef double shekel10(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    return shekel(10, x, gradient)


formulas = {
    "six_hump_camel": export(six_hump_camel),
    "hump": export(hump),
    "goldstein_price": export(goldstein_price),
    "bohachevsky1": export(bohachevsky1),
    "branin": export(branin),
    "matyas": export(matyas),
    "booth": export(booth),
    "colville": export(colville),
    "hartmann3": export(hartmann3),
    "hartmann6": export(hartmann6),
    "shekel5": export(shekel5),
    "shekel7": export(shekel7),
    "shekel10": export(shekel10),
}
