# The model for a constrained f: sequential quadratic programming, with a damped BFGS estimate of
# the Hessian of the Lagrangian. While it runs, the stepper's value is a merit and its gradient the
# Lagrangian's.

from libc.stdint cimport int64_t

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.state cimport Choice
from hybridcg._core.descent.stepper cimport Stepper

# NULL state if the problem is too large for dense algebra.
cdef Choice open_sqp(Stepper* stepper, Workspace* workspace) noexcept nogil

# At the end of a descent: sets the stepper's value to the rank and its gradient to that of f.
cdef void close_sqp(Stepper* stepper, double* multipliers) noexcept nogil

# The gradient of constraint j there.
cdef const double* constraint_row(const void* state, int64_t j) noexcept nogil

cdef enum:
    MOST_SQP_VARIABLES = 300  # with every derivative given; above it the Lagrangian is quicker
    MOST_SQP_VARIABLES_WITH_DIFFERENCES = 1000
    MOST_SQP_NUMBERS = 33554432
