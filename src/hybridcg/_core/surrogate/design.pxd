# The points of a search that has too few to fit a process to.

from libc.stdint cimport int64_t

from hybridcg._core.evaluation.observations cimport Observations
from hybridcg._core.evaluation.region cimport Region
from hybridcg._core.surrogate.acquisition cimport Acquisition

# The centre, and after it the furthest of some draws from all points. False if none is new.
cdef bint spread_out(
    Acquisition* acquisition, const Observations* observations, const Region* region, double* x
) noexcept nogil


cdef inline int64_t design_size(int64_t n) noexcept nogil:
    """The points before the first fit. The priors stand in for more."""
    cdef int64_t MOST = 16
    return min(4 + 3 * n // 5, MOST)
