# Least squares with the gradients of the active constraints, by conjugate gradients, so that time
# and memory follow their entries and dependent ones do no harm.

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.constrained.linearization cimport Linearization


cdef struct Projection:
    Linearization* linearization
    double* row_weights  # 0 for a constraint that is not active
    double* column_weights  # 0 for a variable on a bound
    # Scratch, with room for a number for each variable or for each constraint.
    double* residual
    double* solution
    double* direction
    double* image
    double* weighted


cdef void open_projection(
    Projection* projection, Workspace* workspace, Linearization* linearization
) noexcept nogil

# Moves the linearization by shortest steps until it is feasible, and returns whether it is.
cdef bint project_onto_constraints(Projection* projection) noexcept nogil

# A great penalty magnifies the rounding of the constraints in the multiplier estimates, so this
# fits those that are not zero to the gradient of f.
cdef void refit_multipliers(Projection* projection) noexcept nogil
