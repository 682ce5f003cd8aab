# A strictly convex quadratic program: minimize gᵀd + ½·dᵀL·Lᵀd, with limits on rows·d and on d.

from libc.stdint cimport int64_t

from hybridcg._core.base.workspace cimport Workspace


cdef enum QpOutcome:
    QP_SOLVED
    QP_INCONSISTENT
    QP_EXHAUSTED  # of room or of iterations


cdef struct Qp:
    int64_t n
    # The problem, set by the caller. Limit j < n is on d_j, and limit n + j on row j. Equal
    # limits make an equality.
    const double* factor  # L, or NULL for the identity
    const double* rows
    int64_t row_count
    double* lower
    double* upper
    double* slack  # for each limit, a violation that does not count
    bint slack_is_error  # of the limit's value, so that it adds up in limits that depend on it
    double accuracy  # relative, of the rows: those that agree so closely are one

    double* solution
    double* multipliers  # for each limit; positive at its lower end: L·Lᵀd + g = Σ λ·row

    int64_t capacity
    int64_t count  # of active limits
    int64_t* active
    signed char* side  # for each limit: 1 if active at its lower end, −1 at its upper, else 0
    double* row_norms
    double* point  # Lᵀd
    double* basis  # orthonormal rows that span the active normals
    double* triangle  # row k has normal k in that basis
    double* normal  # scratch, as are the next two
    double* parts
    double* shifts


# `capacity` is the most limits that can be active at once; n is always enough.
cdef void open_qp(
    Qp* qp, Workspace* workspace, int64_t n, int64_t most_rows, int64_t capacity
) noexcept nogil

# Goes to the minimum without limits. `gradient` may be NULL for zero.
cdef void start_qp(Qp* qp, const double* gradient) noexcept nogil

# The same, given Lᵀ times that minimum, as a QR factorization gives it with more digits.
cdef void start_qp_at(Qp* qp, const double* point) noexcept nogil

# Call after appending a row, or replacing one that is not active.
cdef void note_row(Qp* qp, int64_t row) noexcept nogil

# May be called again after rows have been added.
cdef QpOutcome solve_qp(Qp* qp) noexcept nogil
