# The model for a scalar f: steps along −H·g, with H a BFGS estimate of the inverse Hessian.

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.state cimport Choice
from hybridcg._core.descent.stepper cimport Stepper

cdef Choice open_quasi_newton(Stepper* stepper, Workspace* workspace) noexcept nogil
