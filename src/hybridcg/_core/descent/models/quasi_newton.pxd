# The model for a scalar f: steps along −H·g, with H a BFGS estimate of the inverse Hessian.

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.stepper cimport Stepper

# Reserves the model and makes it the stepper's.
cdef void install_quasi_newton(Stepper* stepper, Workspace* workspace) noexcept nogil
