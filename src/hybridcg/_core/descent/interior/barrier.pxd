# Newton's step on the primal-dual equations of the barrier problem, and the choice of its weight.

from hybridcg._core.descent.stepper cimport Stepper

# Lists the limits, moves x and the slacks inside them, and gives them multipliers. Returns whether
# x has moved.
cdef bint enter_interior(Stepper* stepper) noexcept nogil
# Gives every limit this product of distance and multiplier.
cdef void centre_multipliers(Stepper* stepper, double barrier) noexcept nogil

# Sets the steps, their longest parts, the slope and the outlook. Returns False if that fails.
cdef bint find_newton_step(Stepper* stepper) noexcept nogil
# Finds the steps again, with the same factor, for these residuals.
cdef void correct_step(Stepper* stepper, const double* residuals) noexcept nogil

# Moves all but x by this part of the step.
cdef void take_step(Stepper* stepper, double part) noexcept nogil
