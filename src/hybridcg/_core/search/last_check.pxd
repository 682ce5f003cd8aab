# The sampler as the last check of an end where f is not smooth.

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.state cimport Descent
from hybridcg._core.escapes.sampler cimport Sampler

# NULL if memory ran out.
cdef Sampler* open_last_check(Workspace* workspace, Descent* descent) noexcept nogil
cdef bint sampler_improves(Sampler* sampler, Descent* descent) noexcept nogil

# Under constraints the least merit is a bound, which the best feasible point must reach. At 1 or
# less it does.
cdef double height_over_bound(const Descent* descent) noexcept nogil


cdef inline bint can_vouch(const Sampler* sampler) noexcept nogil:
    """For an end where it found nothing lower. A diagonal one also stalls on oblique ridges."""
    return sampler != NULL and not sampler.is_diagonal
