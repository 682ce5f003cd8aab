# The start of a search on a small budget. Each point is chosen by a surrogate of all before it,
# until descents can be expected to do better.

from libc.stdint cimport int64_t

from hybridcg._core.base.random cimport Random
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.gate cimport Evaluator
from hybridcg._core.evaluation.observations cimport Observations
from hybridcg._core.evaluation.region cimport Region
from hybridcg._core.surrogate.acquisition cimport Acquisition
from hybridcg._core.surrogate.basin cimport Basin
from hybridcg._core.surrogate.bowl cimport Bowl
from hybridcg._core.surrogate.view cimport Pending, View


cdef struct Opening:
    const Observations* observations
    Region* region
    View whole
    View nearby
    Acquisition acquisition
    Bowl bowl
    Basin* basin  # NULL if it does not suit the problem
    bint is_in_basin  # one of its steps is pending
    Pending pending
    int64_t turns  # but for those of the basin, which are cheap
    int64_t next_bowl  # the turn at which it may be tried again
    int64_t bowl_failures  # in a row
    int64_t next_test  # the turn at which the values are tested for smoothness
    int64_t smooth_length  # the observations after which it may give way, on smooth ground
    bint is_smooth  # differences would not be lost in rounding or in noise
    bint has_start  # that the user gave
    bint is_over


# Whether a run should keep observations for one.
cdef bint suits_opening(const Evaluator* evaluator) noexcept nogil
# NULL if the run keeps none, or memory ran out.
cdef Opening* open_opening(
    Workspace* workspace, Region* region, Random* random, bint has_start
) noexcept nogil
# Evaluates one point, for which x is the room; or else ends the opening and returns False.
cdef bint take_opening_turn(Opening* opening, Evaluator* evaluator, double* x) noexcept nogil
# The whole opening in noise, by rounds, until the count `end` at the latest. `points` and `values`
# are room for a round. Returns the point that it takes to be the best, or NULL.
cdef const double* open_in_noise(
    Opening* opening, Evaluator* evaluator, int64_t end, double* points, double* values
) noexcept nogil


cdef inline bint is_opening(const Opening* opening) noexcept nogil:
    return opening != NULL and not opening.is_over
