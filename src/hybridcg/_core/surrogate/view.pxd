# What a surrogate sees of the observations: some of them, in a frame that makes them about a unit
# cube, with a process for their warped values and another for whether they are feasible.

from libc.stdint cimport int64_t

from hybridcg._core.base.ranking cimport Ranked
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.observations cimport Observations
from hybridcg._core.evaluation.region cimport Region
from hybridcg._core.surrogate.process cimport MOST_POINTS, Process

cdef enum:
    MOST_PENDING = 32


# Points that are being evaluated.
cdef struct Pending:
    const double* points[MOST_PENDING]
    int count


cdef struct View:
    const Observations* observations
    const Region* region
    bint is_local  # it has only the points round the best one
    double* origin  # x = origin + width·u, with u from 0 to 1
    double* width
    Ranked* chosen  # the best first
    int64_t count
    Process objective
    Process margin  # above 0 where a point is infeasible, or f is undefined
    bint has_objective
    bint has_margin
    double incumbent  # the least value believed of a feasible point; infinite if there is none
    Ranked* ranking  # scratch


cdef void open_view(
    View* view, Workspace* workspace, const Observations* observations, const Region* region,
    bint is_local,
) noexcept nogil

# Sorts the observations that the ranking lists, and gives each its squared distance from x.
cdef void rank_by_distance(
    const Observations* observations, const Region* region, const double* x, int64_t count,
    Ranked* ranking,
) noexcept nogil

# Returns False if it has no process.
cdef bint fit_view(View* view, const Pending* pending) noexcept nogil
# Of a view with an objective: the feasible observation whose true value it takes to be the least.
cdef const double* believed_best(View* view) noexcept nogil


cdef inline int64_t neighbourhood_size(int64_t n) noexcept nogil:
    """Of a local view: enough for a length and a curvature in each variable."""
    return min(4 * n + 8, MOST_POINTS - MOST_PENDING)


cdef inline void to_frame(const View* view, double* u, const double* x) noexcept nogil:
    cdef int64_t i
    for i in range(view.observations.n):
        u[i] = (x[i] - view.origin[i]) / view.width[i]
