# The loop of a descent, for whichever model has been chosen. route.pxd explains the arguments.

from hybridcg._core.descent.state cimport Descent, Goal
from hybridcg._core.descent.stepper cimport Outcome

cdef Outcome run_model(
    Descent* descent, const double* start, double value, const double* width, double first_length,
    const Goal* goal,
) noexcept nogil

# Goes on from the stepper's x, whose derivatives are found anew, with what the model has learnt.
cdef Outcome descend_again(Descent* descent, const Goal* goal) noexcept nogil
