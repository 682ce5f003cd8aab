# Whether differences would be lost in rounding or in noise. One step as short as theirs tells.

from hybridcg._core.base.random cimport Random
from hybridcg._core.evaluation.observations cimport Observations
from hybridcg._core.evaluation.region cimport Region

# Then they would, with no need of a test.
cdef bint are_single_precision(const Observations* observations) noexcept nogil

cdef void place_test(
    const Region* region, Random* random, const double* base, double* x
) noexcept nogil
# From the values at the base and at that point. A stationary base fails too.
cdef bint passes_test(const Observations* observations, double base, double value) noexcept nogil
