# A descent from a point to a minimum.

from hybridcg._core.base.random cimport Random
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.state cimport Descent, Goal, Outcome
from hybridcg._core.evaluation.evaluator cimport Evaluator

cdef void open_descent(
    Descent* descent, Workspace* workspace, Evaluator* evaluator, Random* random
) noexcept nogil

# `value` is f at `start`, or infinite if unknown. `width` has a range for each variable, or is
# NULL to take the scales from the start. A `goal` of NULL asks for the full precision of f.
# The end is left in `descent.stepper`.
cdef Outcome descend(
    Descent* descent, const double* start, double value, const double* width, double first_length,
    const Goal* goal,
) noexcept nogil

# Goes on from the stepper's x, whose value and derivatives are found anew, with what the model has
# learnt.
cdef Outcome descend_again(Descent* descent, const Goal* goal) noexcept nogil
