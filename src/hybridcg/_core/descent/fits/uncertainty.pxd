# What the Jacobian at a fit says of the parameters.

from libc.stdint cimport int64_t

from hybridcg._core.base.rows cimport Row
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.space cimport Space

cdef enum:
    MOST_TRIANGLE_VARIABLES = 500  # each damping of a triangle costs n³


cdef struct Fit:
    bint is_known
    int64_t n
    # From a triangle, which is inverted only when the result is read.
    double* triangle  # R of the Jacobian, with its columns divided by their lengths
    double* lengths
    double accuracy  # of such a column
    double* vectors  # scratch, as is the next
    double* row
    # From normal equations.
    int64_t rank  # −1 if it is from a triangle
    double* variances  # the diagonal of (JᵀJ)⁻¹
    double* inverse  # the whole of it; NULL if that would cost far more than the fit
    Workspace* memory


cdef void open_fit(Fit* fit, Workspace* workspace, int64_t n) noexcept nogil

# Lets no variance into the direction of a constraint's gradient.
cdef void hold_direction(Fit* fit, Row gradient) noexcept nogil

# Writes (JᵀJ)⁻¹ and its diagonal for all variables, at an x that has them all. Returns how many
# combinations of them the data determine. A variable that they do not determine has an infinite
# variance and NaN beside it; one that is fixed or whole has zeros. Either may be NULL, as the first
# must be without `has_inverse`.
cdef int64_t invert_fit(
    Fit* fit, const Space* space, const double* x, double* inverse, double* variances
) noexcept nogil


cdef inline bint has_inverse(const Fit* fit) noexcept nogil:
    return fit.is_known and (fit.rank < 0 or fit.inverse != NULL)
