# When SQP stops, and what it can say of the place. It vouches only for a point that clearly meets
# the conditions of Karush, Kuhn and Tucker, and leaves any other to the method of multipliers.

from hybridcg._core.descent.stepper cimport Outcome, Stepper

# The model's hooks `is_done` and `diagnose`.
cdef bint sqp_is_done(const Stepper* stepper) noexcept nogil
cdef Outcome diagnose_sqp(Stepper* stepper, bint failed) noexcept nogil

# Whether the rounding of f may hide the step's decrease, while a given gradient still leads on.
cdef bint should_trust_gradient(const Stepper* stepper) noexcept nogil
