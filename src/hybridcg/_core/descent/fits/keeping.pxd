# Takes from the model at the end of a descent what the errors of the parameters will need.

from hybridcg._core.descent.differences.residuals cimport Jacobian
from hybridcg._core.descent.fits.normal_equations cimport Normal
from hybridcg._core.descent.fits.triangle cimport Triangle
from hybridcg._core.descent.fits.uncertainty cimport Fit


cdef void keep_triangle(Fit* fit, const Triangle* triangle, const Jacobian* jacobian) noexcept nogil
# Returns False if a triangle would tell more.
cdef bint keep_normal(Fit* fit, Normal* normal) noexcept nogil
