# Constraints by an augmented Lagrangian round the descent for a scalar. It serves where SQP would
# need too much memory or time, and where f is too rough for it.

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.state cimport Descent
from hybridcg._core.descent.stepper cimport Outcome

cdef void* open_lagrangian(Descent* descent, Workspace* workspace) noexcept nogil

# As `run_model`. Leaves the rank of the end in the stepper, and the multipliers in the descent.
cdef Outcome descend_by_lagrangian(
    Descent* descent, const double* start, const double* width, double first_length, bint is_quick
) noexcept nogil
