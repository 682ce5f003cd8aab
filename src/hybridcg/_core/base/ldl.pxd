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

# The diagonal of the inverse, at about the cost of a factorization. It overwrites the factor.
cdef void invert_diagonal(Ldl* ldl, double* out) noexcept nogil

# out −= matrix·vector
cdef void subtract_product(
    const Pattern* pattern, const double* entries, const double* vector, double* out
) noexcept nogil
