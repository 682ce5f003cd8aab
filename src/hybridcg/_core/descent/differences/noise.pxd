# What is not smooth in f near x.

from hybridcg._core.base.random cimport Random
from hybridcg._core.descent.differences.engine cimport Differences


cdef struct Roughness:
    double noise  # the standard deviation of noise or rounding
    double kink  # the like of a kink or a step, at the spacing of differences; 0 if there is none


# Overwrites two vectors.
cdef Roughness measure_roughness(
    const Differences* differences, Random* random, const double* x, double value,
    double* direction, double* point,
) noexcept nogil

# By two calls with a gradient: whether f bends round x just as its slopes say, so that no noise
# above `level` and no kink is there to be measured. Overwrites three vectors.
cdef bint bends_smoothly(
    const Differences* differences, Random* random, const double* x, double value, double level,
    double* direction, double* point, double* gradient,
) noexcept nogil
