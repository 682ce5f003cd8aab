# A step to the minimum of a quadratic through the points round the best one. A process gains its
# digits slowly; this gains them at once, wherever the quadratic fits.

from hybridcg._core.base.ranking cimport Ranked
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.observations cimport Observations
from hybridcg._core.evaluation.region cimport Region
from hybridcg._core.surrogate.quadratic cimport Quadratic


cdef struct Bowl:
    const Observations* observations
    const Region* region
    Quadratic model
    Ranked* nearest  # NULL if there are too many variables


cdef void open_bowl(
    Bowl* bowl, Workspace* workspace, const Observations* observations, const Region* region
) noexcept nogil

# Returns False if no quadratic fits round `best`.
cdef bint find_bottom(Bowl* bowl, const double* best, double* x) noexcept nogil
