# The limits on the constraints' values, and what counts as meeting them.

from libc.stdint cimport int64_t

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.task cimport Linear, Outputs


cdef struct Constraints:
    int64_t count  # the nonlinear ones, then the linear ones
    int64_t nonlinear_count
    const Linear* linear
    double* lower
    double* upper
    bint has_equality
    double ctol
    double* tolerance  # follows the constraint's size, which a descent measures, unless ctol is set
    # For ranking infeasible points: the constraint's change over the scale of x. Until a descent
    # has measured that, its first distance from a limit.
    double* unit
    bint* has_units  # the lanes of a search share it, as they do the arrays


cdef void open_constraints(
    Constraints* constraints, Workspace* workspace, const Outputs* outputs
) noexcept nogil

# 0 if all are within tolerance; infinite if one is NaN.
cdef double violation_of(Constraints* constraints, const double* values) noexcept nogil

# The greatest excess, in the constraints' own units.
cdef double greatest_excess(const Constraints* constraints, const double* values) noexcept nogil

# `terms` is Σ|∂c/∂xᵢ·xᵢ|.
cdef void set_size(Constraints* constraints, int64_t j, double terms) noexcept nogil

# x has all variables.
cdef double linear_value(const Linear* linear, int64_t row, const double* x) noexcept nogil

# How much of the way from `inside` to x the kept constraints allow: 1 if x meets them.
cdef double allowed_part(const Linear* linear, const double* inside, const double* x) noexcept nogil


cdef inline double excess_of(
    const Constraints* constraints, int64_t j, double value
) noexcept nogil:
    """NaN for NaN."""
    if constraints.lower[j] <= value <= constraints.upper[j]:
        return 0
    return (
        constraints.lower[j] - value if value < constraints.lower[j]
        else value - constraints.upper[j]
    )
