# A descent from a point to a minimum, by the first model that suits the problem. One that cannot
# judge its end hands over to the next.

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
# Whole numbers stay as they are.
cdef Outcome descend(
    Descent* descent, const double* start, double value, const double* width, double first_length,
    const Goal* goal,
) noexcept nogil

# After the checks have objected to an end: whether another descent has any prospect, and that
# descent, from the lowest point known and to precision.
cdef bint may_go_further(Descent* descent) noexcept nogil
cdef Outcome descend_further(Descent* descent, double first_length) noexcept nogil
# Under constraints: from the best point, with nothing kept of earlier descents but the tolerances.
# The scales are those of the way from `origin`.
cdef void descend_afresh(
    Descent* descent, const double* origin, double first_length
) noexcept nogil

# For a local run, which has met all its points on the way to this end: the tolerances here decide
# whether the best of them is feasible.
cdef void settle_best(Descent* descent) noexcept nogil

# Writes the end, with the whole numbers, and returns its rank.
cdef double copy_end(const Descent* descent, double* x) noexcept nogil

# At the end of a descent that was not cut short. A fit by another model than Gauss–Newton pays for
# a Jacobian here.
cdef void keep_derivatives(Derivatives* derivatives, Descent* descent) noexcept nogil
