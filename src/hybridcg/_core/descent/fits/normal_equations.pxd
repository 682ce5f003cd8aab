# JᵀJ of a large or sparse Jacobian, with its factor. A few long rows would fill it, so they border
# it instead, as [JᵀJ Aᵀ; A −I]. Forming it squares the condition number, so a solve with little
# damping is refined by conjugate gradients, which multiply by J itself.

from libc.stdint cimport int32_t, int64_t

from hybridcg._core.base.columns cimport ColumnIndex
from hybridcg._core.base.ldl cimport Ldl
from hybridcg._core.base.ordering cimport Pattern
from hybridcg._core.base.rows cimport Rows
from hybridcg._core.base.workspace cimport Workspace

cdef extern from *:
    const double MOST_NORMAL_OPERATIONS "2e10"  # to form them, and to factorize; some seconds


# A bound, on the central path.
cdef struct Limit:
    int32_t variable
    int32_t sign  # 1 for a lower one
    double room
    double multiplier
    double aim  # for the product of those two


cdef struct Normal:
    int64_t n
    # The caller sets these. J is `count` of the rows, each times its weight, with each column times
    # its unit.
    const Rows* rows
    int64_t count
    double* row_weights  # NULL for ones
    double* units
    double* gradient  # Jᵀr
    signed char* side  # a variable is held where this is not 0

    Workspace* memory  # for what follows the pattern of J
    int64_t* row_starts  # that pattern; NULL before there is one
    int32_t* row_columns
    ColumnIndex index
    bint is_bordered
    Pattern pattern  # each row ends with its diagonal
    double* entries
    double* diagonal  # of the whole of JᵀJ
    double* damped
    double* floors
    Ldl ldl
    double damping
    double* bordered  # scratch, as are the next two
    double* work
    Limit* limits


cdef Normal* open_normal(Workspace* workspace, int64_t n, int64_t count) noexcept nogil

# Returns False if they would take too much memory or time.
cdef bint form_normal(Normal* normal) noexcept nogil
# Of the variables that are not held. `stiffness`, unless NULL, is added to the diagonal too.
cdef bint factor_normal(Normal* normal, double damping, const double* stiffness) noexcept nogil
# vector = (JᵀJ + damping)⁻¹·vector, with zeros for those that are held
cdef void solve_normal(Normal* normal, double* vector) noexcept nogil
# The same without refinement.
cdef void solve_by_factor(Normal* normal, double* out, const double* vector) noexcept nogil
# Returns |J·vector|². out = JᵀJ·vector, unless it is NULL.
cdef double multiply_normal(const Normal* normal, double* out, const double* vector) noexcept nogil
# Half the gradient of |J·step + r|² + damping·|step|².
cdef void find_slopes(
    const Normal* normal, double damping, double* slopes, const double* step
) noexcept nogil

# Of R with unit columns, from the last factor. 0 if that cannot tell it from 0.
cdef double least_normal_pivot(const Normal* normal) noexcept nogil
# The diagonal of (JᵀJ)⁻¹, infinite for a variable that J does not determine. Returns the rank, or
# −1 if the factorization fails.
cdef int64_t invert_normal(Normal* normal, double* variances) noexcept nogil
