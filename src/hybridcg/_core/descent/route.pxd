# A descent from a point to a minimum, by the model that suits the problem.

from hybridcg._core.base.random cimport Random
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.derivatives cimport Derivatives
from hybridcg._core.descent.state cimport Descent, Goal
from hybridcg._core.descent.stepper cimport Outcome
from hybridcg._core.evaluation.gate cimport Evaluator

cdef void open_descent(
    Descent* descent, Workspace* workspace, Evaluator* evaluator, Random* random
) noexcept nogil

# `value` is the rank of `start`, or infinite if unknown. `width` has a range for each variable, or
# is NULL to take the scales from the start. A `goal` of NULL asks for the full precision of f.
# Whole numbers stay as they are. The end is left in `descent.stepper`.
cdef Outcome descend(
    Descent* descent, const double* start, double value, const double* width, double first_length,
    const Goal* goal,
) noexcept nogil

# Writes the end, with the whole numbers.
cdef void copy_end(const Descent* descent, double* x) noexcept nogil

# At the end of a descent that was not cut short. A fit by another model than Gauss-Newton pays for
# a Jacobian here.
cdef void keep_derivatives(Derivatives* derivatives, Descent* descent) noexcept nogil
