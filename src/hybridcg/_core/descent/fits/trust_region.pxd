# The least of |R·d + q|² within a sphere and a box, after Moré's form of Levenberg–Marquardt. The
# model is given as a triangle, or as normal equations.

from libc.stdint cimport int64_t

from hybridcg._core.base.qp cimport Qp
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.fits.normal_equations cimport Normal


cdef struct TrustRegion:
    int64_t n
    double* lower  # the caller sets the limits of the box, and one of the next two
    double* upper
    Normal* normal
    double* triangle  # n + 1 rows and columns: R, with q as its last column
    double* row
    double* step
    double damping
    bint is_limited  # by the sphere

    double* damped  # the triangle with the damping taken in
    double* factor  # the transpose of that R
    Qp qp


cdef void open_trust_region(TrustRegion* region, Workspace* workspace, int64_t n) noexcept nogil

# Sets the step and the damping, and returns the length of the step.
cdef double find_step(TrustRegion* region, double radius, double least_damping) noexcept nogil

# |q|² − |R·step + q|²
cdef double predicted_decrease(const TrustRegion* region, const double* step) noexcept nogil

# vector = (RᵀR + damping)⁻¹·vector
cdef void solve_damped(const TrustRegion* region, double* vector) noexcept nogil
