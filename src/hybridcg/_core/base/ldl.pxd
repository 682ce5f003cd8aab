# L·D·Lᵀ of a symmetric matrix, in an order that is fixed beforehand. Every such order serves a
# definite or a quasi-definite matrix. Where the factor fills, the work is done by dense kernels.

from libc.stdint cimport int32_t, int64_t

from hybridcg._core.base.ordering cimport Pattern
from hybridcg._core.base.workspace cimport Workspace


cdef struct Ldl:
    int64_t n
    int32_t* order
    # The lower triangle in that order, by rows, with the place of each among the caller's entries.
    int64_t* matrix_starts
    int32_t* matrix_columns
    int32_t* sources

    # L below its diagonal, by columns; and its pattern again by rows.
    int64_t* starts
    int32_t* rows
    double* entries
    int64_t* row_starts
    int32_t* columns
    int64_t* ends  # of the columns, as far as they are found
    bint* starts_block  # for each column: it and the next three are of one supernode
    double* inverse_pivots
    double* work
    int64_t tail  # the columns from this one on are full, and are factorized in the next
    double* square  # followed by their floors

    int64_t size  # entries of L
    double operations  # multiplications in one factorization
    int64_t negative  # pivots; with n, the inertia


# Orders the matrix as `order_by_degree` does, and reserves the factor. Returns False if memory ran
# out, or if a factorization would take more than `most_operations`.
cdef bint analyse(
    Ldl* ldl, Workspace* workspace, const Pattern* pattern, int64_t early, int64_t late,
    double most_operations,
) noexcept nogil

# `entries` are in the order of the pattern. `floors`, unless NULL, has for each row the sign and
# the least size of its pivot, which takes the place of any other. Returns False on a pivot that is
# zero or not finite.
cdef bint factor_ldl(Ldl* ldl, const double* entries, const double* floors) noexcept nogil

# In place.
cdef void solve_ldl(Ldl* ldl, double* vector) noexcept nogil

# out −= matrix·vector
cdef void subtract_product(
    const Pattern* pattern, const double* entries, const double* vector, double* out
) noexcept nogil


cdef inline int64_t length_of(const Ldl* ldl, int64_t j) noexcept nogil:
    return ldl.starts[j + 1] - ldl.starts[j]


cdef inline bint leads_next(const Ldl* ldl, int64_t j) noexcept nogil:
    """Whether column j has row j + 1, and below it the pattern of that column. Such columns form a
    supernode."""
    return length_of(ldl, j) == length_of(ldl, j + 1) + 1 and ldl.rows[ldl.starts[j]] == j + 1
