from libc.stdint cimport int64_t

from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.evaluation.sample cimport Sample, rank_of


cdef Observations* open_observations(Workspace* workspace, int64_t n, int64_t width) noexcept nogil:
    cdef Observations* made = <Observations*> reserve(workspace, 1, sizeof(Observations))
    if made != NULL:
        made.n, made.width, made.count = n, width, 0
        made.points = reserve_vector(workspace, MOST_OBSERVATIONS * n)
        made.outputs = reserve_vector(workspace, MOST_OBSERVATIONS * width)
        made.values = reserve_vector(workspace, MOST_OBSERVATIONS)
        made.ranks = reserve_vector(workspace, MOST_OBSERVATIONS)
    return NULL if workspace.failed else made


cdef void observe(Observations* observations, const double* x, const Sample* sample) noexcept nogil:
    cdef int64_t k, place = observations.count, width = observations.width
    cdef double rank = rank_of(sample)
    if place == MOST_OBSERVATIONS:
        place = 0
        for k in range(MOST_OBSERVATIONS):
            if observations.ranks[k] > observations.ranks[place]:
                place = k
        if rank >= observations.ranks[place]:
            return
    observations.count = max(observations.count, place + 1)
    observations.values[place], observations.ranks[place] = sample.value, rank
    copy(observations.n, point_of(observations, place), x)
    if width > 0:
        copy(width, observations.outputs + place * width, sample.outputs)
