# A trust region round the best point, on a quadratic through the observations. Each step costs one
# evaluation where differences cost n, and is long enough to outlast rounding. The region takes the
# shape of the curvature. It moves the continuous variables.

from libc.stdint cimport int64_t

from hybridcg._core.base.ranking cimport Ranked
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.observations cimport Observations
from hybridcg._core.evaluation.region cimport Region
from hybridcg._core.surrogate.taylor cimport Taylor


cdef enum Move:
    TO_MINIMUM
    FOR_GEOMETRY  # to where the slope is known least


cdef struct Basin:
    const Observations* observations
    const Region* region
    Taylor taylor
    double* centre  # with all variables
    double value  # there; NaN before the first step
    double* frame  # x = centre + Σ u[k]·(row k), and the region is the unit ball in u
    double* inverse  # u = inverse·(x − centre)
    double* curvatures  # along the rows, in `unit`s of f
    double unit
    Move move  # the last one
    double length  # of that, in u
    double predicted_decrease
    bint has_failed  # the last step to a minimum
    int64_t failures  # evaluations since the last gain
    bint is_exhausted
    Ranked* nearest  # scratch, as are the rest
    double* axes
    double* slopes
    double* step
    double* work


# NULL if it has too many variables or none, or memory ran out.
cdef Basin* open_basin(
    Workspace* workspace, const Observations* observations, const Region* region
) noexcept nogil

# Returns False if the basin of the best point is exhausted.
cdef bint step_in_basin(Basin* basin, double* x) noexcept nogil
# With the rank at that step, or infinity if it could not be taken.
cdef void learn_from_step(Basin* basin, const double* x, double rank) noexcept nogil
