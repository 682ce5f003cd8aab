from libc.math cimport copysign, exp, fabs, log, log1p
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp, larger, smaller
from hybridcg._core.base.random cimport Random, log_uniform, uniform, uniform_between
from hybridcg._core.base.vectors cimport add_scaled, dot

# The numbers from here on are the paper's; below this |f|, (44) draws h.
cdef double SMALL_VALUE = 1e-2
cdef double LEAST_DRAW = 1e-7  # from this
cdef double GREATEST_STEP_AT_SMALL_VALUE = 1e-4  # to this
cdef int DRAWS = 10  # otherwise it makes this many draws
cdef double DRAW_RANGE = 1e5  # up to this many times the least
cdef double SHORTEST_STEP = 1e-8  # and h is kept between this
cdef double LONGEST_STEP = 0.1  # and this


cdef double draw_difference_step(Random* random, double value) noexcept nogil:
    if fabs(value) < SMALL_VALUE:
        return log_uniform(random, LEAST_DRAW, GREATEST_STEP_AT_SMALL_VALUE)
    cdef double least = 1, greatest = 0, exponent
    for _ in range(DRAWS):
        exponent = uniform(random)
        least, greatest = smaller(least, exponent), larger(greatest, exponent)
    least = LEAST_DRAW * exp(least * log(DRAW_RANGE))
    greatest = LEAST_DRAW * exp(greatest * log(DRAW_RANGE))
    return clamp(
        greatest * least if fabs(value) > 1 / least else least / fabs(value), SHORTEST_STEP,
        LONGEST_STEP,
    )


cdef double LEAST_MIX = 0.9  # of (22, 23)


cdef double draw_mix(Random* random, double progress, double spread) noexcept nogil:
    return progress if progress >= LEAST_MIX else LEAST_MIX - spread * log(uniform(random))


cdef void draw_line_point(
    Random* random, int64_t n, double* out, const double* best, double step,
    const double* direction,
) noexcept nogil:
    add_scaled(n, out, best, uniform_between(random, 0, 2) * step, direction)


cdef double LEAST_CHI = 0.95  # χ of (49) and (51) is drawn from minus this to 1


cdef inline double draw_offset(
    Random* random, double log_base, double shift, double divisor
) noexcept nogil:
    """sign(χ)·(base^|χ| − shift)/divisor, the form that (49) and (51) share."""
    cdef double chi = uniform_between(random, -LEAST_CHI, 1)
    return copysign((exp(log_base * fabs(chi)) - shift) / divisor, chi)


cdef double LEAST_EXPONENT = 0.01  # of γ in (50)


cdef void draw_near_point(
    Random* random, int64_t n, double* out, const double* best
) noexcept nogil:
    cdef double gamma = exp(log(10) * uniform_between(random, LEAST_EXPONENT, 1))
    cdef double log_base = log1p(gamma)
    cdef int64_t i
    for i in range(n):
        out[i] = best[i] + draw_offset(random, log_base, 0.5, gamma)


cdef double GREATEST_MU = 1e300  # ours, against overflow
cdef double MU_OFFSET = 0.1  # of (51)


cdef void draw_far_point(
    Random* random, int64_t n, double* point, const double* best
) noexcept nogil:
    cdef double mu = smaller(dot(n, best, best), GREATEST_MU), log_base = log1p(mu)
    cdef double omega = uniform(random)
    cdef int64_t i
    for i in range(n):
        point[i] += 0.5 * draw_offset(random, log_base, omega, mu + MU_OFFSET)
