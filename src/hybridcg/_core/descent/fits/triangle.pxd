# R of a small or dense Jacobian, by orthogonal transformations. Where the residuals stay large, a
# secant estimate of the term that Gauss–Newton drops is added, if it predicted the last step better
# (Dennis, Gay and Welsch).

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.differences.residuals cimport Jacobian
from hybridcg._core.descent.fits.trust_region cimport TrustRegion
from hybridcg._core.evaluation.sample cimport Sample


cdef struct Triangle:
    TrustRegion* region
    const double* weights  # by which the columns are divided
    double* block
    double* plain  # without the second-order term, and with Qᵀr as its last column
    double* second_order  # that term, in the units of x
    bint is_large  # it is in use
    double* fresh_x  # where the Jacobian was last measured, with half the gradient and f there
    double* fresh_gradient
    double fresh_value
    double* matrix  # scratch, as are the next two
    double* move
    double* change


cdef void open_triangle(
    Triangle* triangle, Workspace* workspace, TrustRegion* region, const double* weights
) noexcept nogil
cdef void forget_second_order(Triangle* triangle) noexcept nogil

# Sets `plain` alone.
cdef void factorize_jacobian(
    Triangle* triangle, const Jacobian* jacobian, const Sample* here
) noexcept nogil
# Gives the region its model at x, and writes half the gradient.
cdef void pose_triangle(
    Triangle* triangle, const Jacobian* jacobian, const double* x, const Sample* here,
    bint is_fresh, double* gradient,
) noexcept nogil
cdef void drop_second_order(Triangle* triangle) noexcept nogil

# The least that a column adds to those before it, in the errors of the columns that make that up.
cdef double least_triangle_pivot(Triangle* triangle, const Jacobian* jacobian) noexcept nogil
