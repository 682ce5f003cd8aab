# What the Jacobian at a fit says of the parameters.

from libc.stdint cimport int64_t

from hybridcg._core.base.rows cimport Row
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.space cimport Space

cdef enum:
    MOST_FIT_VARIABLES = 500  # for dense algebra on the Jacobian


cdef struct Fit:
    bint is_known
    int64_t n
    double* triangle  # R of the Jacobian, with its columns divided by their lengths
    double* lengths
    double accuracy  # of such a column
    double* vectors  # scratch, as is the next
    double* row


cdef void open_fit(Fit* fit, Workspace* workspace, int64_t n) noexcept nogil

# Lets no variance into the direction of a constraint's gradient.
cdef void hold_direction(Fit* fit, Row gradient) noexcept nogil

# Writes (JᵀJ)⁻¹ for all variables, and returns how many combinations of them the data determine. A
# variable that they do not determine has an infinite variance and NaN beside it; one that is fixed
# or whole has zeros.
cdef int64_t invert_fit(Fit* fit, const Space* space, double* inverse) noexcept nogil
