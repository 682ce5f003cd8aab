# The one loop of a descent, for whichever model is installed in the stepper.

from hybridcg._core.descent.state cimport Descent, Goal
from hybridcg._core.descent.stepper cimport Outcome

# From the stepper's x, whose sizes are set. With `needs_scales` the gradient there decides those.
cdef Outcome run_model(Descent* descent, bint needs_scales, const Goal* goal) noexcept nogil

# For a check: goes on from the stepper's x, whose derivatives are found anew, with what the model
# has learnt.
cdef Outcome descend_again(Descent* descent, const Goal* goal) noexcept nogil
