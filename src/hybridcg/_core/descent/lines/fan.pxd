# A line search for a concurrent run, where waiting costs more than values do. It tries several
# steps at once, and sends the probes for the next gradient along with the step that it expects to
# take.

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.differences.engine cimport Differences
from hybridcg._core.descent.lines.ray cimport Ray
from hybridcg._core.descent.lines.wolfe cimport LinePoint
from hybridcg._core.evaluation.gate cimport Evaluator


cdef struct Fan:
    double* points  # NULL if the run is serial, or has a gradient
    double* values
    int steps
    bint has_probes  # they fit in a round with the steps


cdef void open_fan(Fan* fan, Workspace* workspace, const Evaluator* evaluator) noexcept nogil
# Returns the lowest point, which is the origin if none was lower.
cdef LinePoint fan_search(
    Fan* fan, Ray* ray, Differences* differences, LinePoint origin, double first_step,
    double precision,
) noexcept nogil
