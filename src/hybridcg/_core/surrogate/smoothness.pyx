from libc.math cimport fabs, isfinite
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger, smaller
from hybridcg._core.base.random cimport Random, uniform_between
from hybridcg._core.evaluation.observations cimport Observations
from hybridcg._core.evaluation.region cimport Region

cdef double STEP = 1e-8  # in sizes
cdef double MOST_CHANGE = 1e-5  # of the size of the values, over that step; more is noise


cdef inline bint needs_double(double value) noexcept nogil:
    return isfinite(value) and <float> value != value


cdef bint are_single_precision(const Observations* observations) noexcept nogil:
    cdef int64_t k
    for k in range(observations.count):
        if needs_double(observations.values[k]):
            return False
    return observations.count > 1  # the value at a start may be round


cdef void place_test(
    const Region* region, Random* random, const double* base, double* x
) noexcept nogil:
    cdef double step
    cdef int64_t i
    for i in range(region.evaluator.n):
        step = STEP * smaller(region.width[i], larger(fabs(base[i]), 1))
        step *= 1 if base[i] < region.lower[i] + 0.5 * region.width[i] else -1
        x[i] = base[i] + step * uniform_between(random, 0.5, 1)


cdef bint passes_test(const Observations* observations, double base, double value) noexcept nogil:
    cdef double size = fabs(base)
    cdef int64_t k
    for k in range(observations.count):
        if isfinite(observations.values[k]) and observations.values[k] != value:
            size = larger(size, fabs(observations.values[k] - base))
    return needs_double(value) and 0 < fabs(value - base) <= MOST_CHANGE * size
