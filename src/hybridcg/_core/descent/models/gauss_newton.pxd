# The model for a sum of squares, or of their losses: Gauss-Newton steps in a trust region.

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.state cimport Choice
from hybridcg._core.descent.stepper cimport Stepper
from hybridcg._core.descent.uncertainty cimport Fit

# NULL state if there are too many variables for dense algebra.
cdef Choice open_gauss_newton(Stepper* stepper, Workspace* workspace) noexcept nogil

# Finds the Jacobian at the stepper's x, where another model has ended.
cdef void measure_fit(Stepper* stepper, void* state) noexcept nogil

cdef void copy_fit(void* state, Fit* fit) noexcept nogil
