# The least of |J·d + r|² + damping·|d|² within a box, from the normal equations.

from hybridcg._core.descent.fits.normal_equations cimport Normal


# Holds the variables that lie on a side of the box, and that the gradient pushes against it.
cdef void hold_blocked(Normal* normal, const double* lower, const double* upper) noexcept nogil

# Starts from the variables that are held. Leaves a factor with that damping.
cdef void find_bounded_step(
    Normal* normal, double damping, const double* lower, const double* upper, double* step
) noexcept nogil
