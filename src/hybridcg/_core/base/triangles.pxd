# Upper triangles R of QR factorizations, stored by rows, and what least squares does with them.

from libc.stdint cimport int64_t

# Takes `count` more rows into a triangle of n columns. `block` holds them by columns, `stride`
# apart, and is overwritten.
cdef void absorb_rows(
    int64_t n, double* triangle, int64_t count, double* block, int64_t stride
) noexcept nogil

# Takes in one row, which is overwritten.
cdef void absorb_row(int64_t n, double* triangle, double* row) noexcept nogil

# Turns the rows of `matrix` until they are orthogonal. They are then the right singular vectors,
# each times its singular value.
cdef void orthogonalize_rows(int64_t n, double* matrix) noexcept nogil
