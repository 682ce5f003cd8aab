# Variable projection (Golub and Pereyra), for residuals that are known only by their values. It
# finds the variables that enter them linearly, all together, and solves for them in their bounds.

from libc.stdint cimport int64_t

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.differences.residuals cimport Jacobian
from hybridcg._core.descent.fits.trust_region cimport TrustRegion
from hybridcg._core.descent.samples cimport Samples
from hybridcg._core.evaluation.gate cimport Probe
from hybridcg._core.evaluation.sample cimport Sample

cdef enum:
    MOST_SEPARABLE_VARIABLES = 128


cdef struct Separable:
    Jacobian* jacobian
    Workspace* memory  # the arrays are reserved at the first look, which most fits never take
    int looks_left
    int64_t count  # of linear variables
    int64_t* indices
    unsigned char* is_linear  # for each variable, as is the next; one that is neither is unknown
    unsigned char* is_curved
    double* columns  # of the linear variables, each with room for an answer
    double* lengths
    TrustRegion region
    Probe* probes  # scratch, as are the rest
    double* values
    double* block
    double* point
    double* answers


cdef void open_separable(
    Separable* separable, Workspace* workspace, Jacobian* jacobian
) noexcept nogil

# The Jacobian must be that at x. It takes a call for each variable, and one more for each that may
# be linear. Returns whether it found a new one; the columns are then those at x.
cdef bint find_linear(Separable* separable, double* x, const Sample* here) noexcept nogil
# Until the next look.
cdef void shelve_linear(Separable* separable) noexcept nogil
# For the rest of the run.
cdef void give_up_linear(Separable* separable) noexcept nogil

cdef void take_linear_columns(Separable* separable, double* x, const Sample* here) noexcept nogil
# Whether each is still much like the Jacobian's, but for its length. If not, new heights would only
# hide that a component has gone astray.
cdef bint keeps_shapes(Separable* separable) noexcept nogil

# Writes x with the linear variables that those columns make best, and returns the sum of squares
# that they promise. It makes no call.
cdef double solve_linear(
    Separable* separable, const double* x, const double* residuals, double* point
) noexcept nogil

# Evaluates such a point into `samples.trial`, which may hold the residuals at x. If they are not as
# promised, the variables are no longer taken for linear.
cdef double try_solution(
    Separable* separable, Samples* samples, const double* x, const double* residuals, double* point
) noexcept nogil


cdef inline double* linear_column(const Separable* separable, int64_t k) noexcept nogil:
    return separable.columns + k * (separable.jacobian.differences.evaluator.broker.width + 1)
