# An order of elimination that keeps the factor of a sparse symmetric matrix sparse.

from libc.stdint cimport int32_t, int64_t


# A symmetric matrix by the rows of its lower triangle. No entry stands twice.
cdef struct Pattern:
    int64_t n
    const int64_t* starts
    const int32_t* columns


# Writes the rows in their new order. The last `late` keep their places, after any dense ones. Any
# other comes after its neighbours among the first `early`, so that a constraint with no diagonal
# has a pivot by then. Returns False if memory ran out.
cdef bint order_by_degree(
    const Pattern* pattern, int64_t early, int64_t late, int32_t* order
) noexcept nogil
