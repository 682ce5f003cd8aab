# Holds a Jacobian against the residuals themselves. One that fails was given wrongly, lacks entries
# of its pattern, or comes from steps that were lost in rounding or far too long.
# And measures their noise.

from hybridcg._core.descent.differences.residuals cimport Jacobian
from hybridcg._core.descent.samples cimport Samples
from hybridcg._core.descent.stepper cimport Stepper

cdef extern from *:
    const double LAST_DIGITS "1e-13"  # of x; what they change in the residuals is rounding


# Whether it foretells a move of all variables from `samples.here`. It takes one evaluation if so,
# and a few if not. Where the residuals `are_rounding`, only their size must be right.
cdef bint foretells_residuals(
    Stepper* stepper, const Jacobian* jacobian, Samples* samples, bint are_rounding, double* scratch
) noexcept nogil

# The length of the noise in the residuals round `samples.here`, as of a model in single precision
# or one that integrates to a tolerance. It is 0 for that of double precision, and for what might be
# a kink. It takes three evaluations, or up to nine.
cdef double measure_noise(
    Stepper* stepper, const Jacobian* jacobian, Samples* samples, double* scratch
) noexcept nogil
