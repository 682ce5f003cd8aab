from libc.stdint cimport int64_t

from hybridcg._core.base.vectors cimport copy
from hybridcg._core.evaluation.observations cimport Observations
from hybridcg._core.evaluation.region cimport OFF_CENTRE, Region, draw_near_centre
from hybridcg._core.evaluation.space cimport project
from hybridcg._core.surrogate.acquisition cimport Acquisition, squared_gap

cdef double REACH = 0.28  # in widths; users give ranges whose ends are too much or too little
cdef int DRAWS = 5  # more would choose only corners


cdef bint draw_furthest(
    Acquisition* acquisition, const Observations* observations, const Region* region, double reach,
    double* x,
) noexcept nogil:
    cdef double* draw = acquisition.x
    cdef double gap, widest = 0
    for _ in range(DRAWS):
        draw_near_centre(region, acquisition.random, reach, draw)
        project(region.evaluator.space, observations.n, draw)
        gap = squared_gap(observations, acquisition.pending, region, draw)
        if gap > widest:
            widest = gap
            copy(observations.n, x, draw)
    return widest > 0


cdef bint spread_out(
    Acquisition* acquisition, const Observations* observations, const Region* region, double* x
) noexcept nogil:
    cdef int64_t count = observations.count + acquisition.pending.count
    if observations.count < design_size(observations.n) and draw_furthest(
        acquisition, observations, region, OFF_CENTRE if count == 0 else REACH, x
    ):
        return True
    return draw_furthest(acquisition, observations, region, 0.5, x)
