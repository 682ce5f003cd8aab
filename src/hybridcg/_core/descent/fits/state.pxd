# The state of the Gauss–Newton model.

from libc.stdint cimport int64_t

from hybridcg._core.descent.differences.residuals cimport Jacobian
from hybridcg._core.descent.fits.normal_equations cimport Normal
from hybridcg._core.descent.fits.separable cimport Separable
from hybridcg._core.descent.fits.triangle cimport Triangle
from hybridcg._core.descent.fits.trust_region cimport TrustRegion
from hybridcg._core.descent.samples cimport Samples
from hybridcg._core.descent.stepper cimport Stepper


cdef struct GaussNewton:
    Jacobian jacobian
    Separable separable
    TrustRegion region
    Triangle triangle  # only for up to MOST_TRIANGLE_VARIABLES
    Normal* normal  # only for more than MOST_FEW_VARIABLES; the region's, while it is in use
    Samples samples
    double* spare  # as long as the outputs
    double* weights  # for each variable: the step is in x times these
    double* move  # scratch, as is the next
    double* change

    double radius
    double length  # of the proposed step
    double predicted  # its decrease of f
    double last_fresh_gain  # of the last step on a measured Jacobian
    double ratio  # of the last gain to the predicted decrease
    bint is_fresh
    bint is_central
    bint has_sought_noise  # in this descent
    bint has_shelved  # the linear variables, in this descent
    bint has_model  # the Jacobian is known, and its factor fits the memory
    int64_t steps


cdef inline GaussNewton* state_of(const Stepper* stepper) noexcept nogil:
    return <GaussNewton*> stepper.model_state
