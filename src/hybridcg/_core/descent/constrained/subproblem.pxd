# The step of SQP, in scales: the least of a quadratic model under the linearized constraints, or,
# if those cannot be met, the step that violates them least.

from libc.stdint cimport int64_t

from hybridcg._core.base.qp cimport Qp
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.constraints cimport Constraints


cdef struct Subproblem:
    Qp qp
    const Constraints* constraints
    double* sizes  # the linearization's, as are the next
    double* multipliers
    double* rows  # the caller fills these six
    double* gradient
    double* least  # the box that the step must keep to
    double* most
    double* inset  # for each inequality, how far inside its limits to aim
    double* units  # for each constraint, the greatest length that its row has had
    double* step

    double* factor  # scratch, as are the rest
    double* matrix
    double* gradient_of_violation
    double* proposal


cdef void open_subproblem(
    Subproblem* subproblem, Workspace* workspace, int64_t n, const Constraints* constraints
) noexcept nogil

# `factor` is Cholesky's of the model's Hessian. With `is_relaxed`, the limits first give way as far
# as the present step needs. Changes nothing if there is no solution.
cdef bint solve_subproblem(
    Subproblem* subproblem, const double* factor, const double* values, bint is_relaxed
) noexcept nogil

# Finds the step of least `squared_violation`.
cdef void restore(Subproblem* subproblem, const double* values) noexcept nogil

# The shortest step that takes the kept constraints to their insets, or False.
cdef bint step_inside(Subproblem* subproblem, const double* values) noexcept nogil

# In units, and by the linear model after `step`, which may be NULL.
cdef double squared_violation(
    const Subproblem* subproblem, const double* values, const double* step
) noexcept nogil
