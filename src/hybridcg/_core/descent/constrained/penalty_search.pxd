# SQP's line search, on Powell's exact penalty function f + Σ weight·violation, or in restoration on
# the squared violation. A step that the curvature of the constraints spoils gets a second-order
# correction.

from hybridcg._core.descent.constrained.sqp_state cimport Sqp
from hybridcg._core.descent.stepper cimport Stepper
from hybridcg._core.evaluation.sample cimport Sample

cdef double exact_penalty(const Stepper* stepper, const Sample* sample) noexcept nogil

# Of that function along the subproblem's step, after fitting the weights to its multipliers.
cdef double slope_of_penalty(Sqp* sqp, const double* values) noexcept nogil

# What the rounding of the phase's merit is relative to.
cdef double size_of_merit(const Stepper* stepper) noexcept nogil

# The model's hook `search`.
cdef bint search_penalty(Stepper* stepper) noexcept nogil
# Whether the constraints' values are violated by more than `allowed_violation`.
cdef bint nears_trap(const Stepper* stepper, const double* values) noexcept nogil
