# Holds the covariance of a fit against the rise of the sum that it predicts.

from hybridcg._core.descent.differences.residuals cimport Jacobian
from hybridcg._core.descent.fits.uncertainty cimport Fit
from hybridcg._core.descent.samples cimport Samples
from hybridcg._core.descent.stepper cimport Stepper


# Sets `fit.rises`, from its triangle at `samples.here`. It takes one call if all is well. If not,
# each variable that is not linear moves by its standard error, and the others follow as their
# covariances say.
cdef void measure_rises(
    Stepper* stepper, Fit* fit, const Jacobian* jacobian, Samples* samples, double* scratch
) noexcept nogil
