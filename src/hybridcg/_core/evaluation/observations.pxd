# The points that a surrogate is fitted to: every evaluation and known point, for as long as there
# is room, and then the better ones.

from libc.stdint cimport int64_t

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.sample cimport Sample

cdef enum:
    MOST_OBSERVATIONS = 512


cdef struct Observations:
    int64_t n
    int64_t width  # of a sample's outputs
    int64_t count
    double* points  # a row for each, as has the next
    double* outputs
    double* values
    double* ranks


# NULL if memory ran out.
cdef Observations* open_observations(Workspace* workspace, int64_t n, int64_t width) noexcept nogil
cdef void observe(Observations* observations, const double* x, const Sample* sample) noexcept nogil


cdef inline double* point_of(const Observations* observations, int64_t k) noexcept nogil:
    return observations.points + k * observations.n
