# Finds the point of the greatest expected improvement, times its chance of being feasible.

from hybridcg._core.base.random cimport Random
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.observations cimport Observations
from hybridcg._core.evaluation.region cimport Region
from hybridcg._core.surrogate.view cimport Pending, View


cdef struct Acquisition:
    View* view
    const Pending* pending
    Random* random
    double boldness  # set by the caller: the factor on the deviations of the objective's process
    double* trial  # in the view's frame, as are the next two
    double* parent
    double* best
    double score  # of that
    double* x  # the trial itself


cdef void open_acquisition(
    Acquisition* acquisition, Workspace* workspace, const Region* region, const Pending* pending,
    Random* random,
) noexcept nogil

# By a fitted view. Returns False if it finds no point that is new.
cdef bint acquire(Acquisition* acquisition, View* view, double* x) noexcept nogil

# From the nearest point that is observed or pending, in widths of the region.
cdef double squared_gap(
    const Observations* observations, const Pending* pending, const Region* region, const double* x
) noexcept nogil
