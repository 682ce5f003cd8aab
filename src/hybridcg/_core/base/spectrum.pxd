# A small symmetric matrix by its eigenvectors, and the minimum of a quadratic in their terms.

from libc.stdint cimport int64_t

# Replaces the matrix by its eigenvectors, a row each. Returns False if it is not finite.
cdef bint diagonalize(int64_t n, double* matrix, double* eigenvalues) noexcept nogil

# The step to the least value within the radius, with the slopes and curvatures along the same axes.
cdef void step_within(
    int64_t n, double* step, const double* slopes, const double* curvatures, double radius
) noexcept nogil
