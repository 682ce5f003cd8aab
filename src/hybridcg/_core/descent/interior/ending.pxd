# When the interior point stops, and what it can say of the place. Like SQP, it vouches only for a
# point that clearly meets the conditions of Karush, Kuhn and Tucker.

from hybridcg._core.descent.stepper cimport Outcome, Stepper

# The model's hooks `is_done` and `diagnose`.
cdef bint interior_is_done(const Stepper* stepper) noexcept nogil
cdef Outcome diagnose_interior(Stepper* stepper, bint failed) noexcept nogil
# Until the violation is down to the goal.
cdef void enter_restoration(Stepper* stepper, double goal) noexcept nogil
# Whether the step that the search has found gains next to nothing.
cdef bint is_quiet_step(const Stepper* stepper) noexcept nogil
