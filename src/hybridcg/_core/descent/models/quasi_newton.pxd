# The model for a scalar f: steps along −H·g, with H a BFGS estimate of the inverse Hessian.

from libc.stdint cimport int64_t

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.lines.fan cimport Fan
from hybridcg._core.descent.models.curvature cimport Curvature
from hybridcg._core.descent.stepper cimport Model, Stepper


cdef struct QuasiNewton:
    Curvature smooth
    Curvature kinked  # only with a gradient
    # A restart loses H, so the most experienced one of the descent is kept for the result.
    double* kept
    int64_t kept_updates
    Fan fan
    double doubt  # the recent share of steps that disagreed with a given gradient
    int64_t next_kink_test  # an iteration


cdef Model quasi_newton_model() noexcept nogil

# For a model whose state begins with this one's.
cdef void open_quasi_newton(
    QuasiNewton* state, Stepper* stepper, Workspace* workspace
) noexcept nogil
