from hybridcg._core.base.random cimport Random
from hybridcg._core.descent.differences.axes cimport Differences

# The standard deviation of what is not smooth in f near x: noise, rounding, a step or a kink.
# Overwrites two vectors.
cdef double measure_noise(
    const Differences* differences, Random* random, const double* x, double value,
    double* direction, double* point,
) noexcept nogil
