from libc.math cimport copysign, exp, fabs, log, log1p

from hybridcg._core.numeric cimport clamp, larger, smaller
from hybridcg._core.random cimport log_uniform, uniform, uniform_between
from hybridcg._core.vectors cimport add_scaled, dot


cdef double draw_difference_step(Random* random, double value) noexcept nogil:
    if fabs(value) < 1e-2:
        return log_uniform(random, 1e-7, 1e-4)
    cdef double least = 1, greatest = 0, exponent
    for _ in range(10):
        exponent = uniform(random)
        least, greatest = smaller(least, exponent), larger(greatest, exponent)
    least, greatest = 1e-7 * exp(least * log(1e5)), 1e-7 * exp(greatest * log(1e5))
    return clamp(greatest * least if fabs(value) > 1 / least else least / fabs(value), 1e-8, 0.1)


cdef double draw_mix(Random* random, double progress, double spread) noexcept nogil:
    return progress if progress >= 0.9 else 0.9 - spread * log(uniform(random))


cdef void draw_line_point(
    Random* random, int64_t n, double* out, const double* best, double step,
    const double* direction,
) noexcept nogil:
    add_scaled(n, out, best, uniform_between(random, 0, 2) * step, direction)


cdef inline double draw_offset(
    Random* random, double log_base, double shift, double divisor
) noexcept nogil:
    """sign(χ)·(base^|χ| − shift)/divisor, the form that (49) and (51) share."""
    cdef double chi = uniform_between(random, -0.95, 1)
    return copysign((exp(log_base * fabs(chi)) - shift) / divisor, chi)


cdef void draw_near_point(
    Random* random, int64_t n, double* out, const double* best
) noexcept nogil:
    cdef double gamma = exp(log(10) * uniform_between(random, 0.01, 1)), log_base = log1p(gamma)
    cdef int64_t i
    for i in range(n):
        out[i] = best[i] + draw_offset(random, log_base, 0.5, gamma)


cdef void draw_far_point(
    Random* random, int64_t n, double* point, const double* best
) noexcept nogil:
    cdef double mu = smaller(dot(n, best, best), 1e300), log_base = log1p(mu)
    cdef double omega = uniform(random)
    cdef int64_t i
    for i in range(n):
        point[i] += 0.5 * draw_offset(random, log_base, omega, mu + 0.1)
