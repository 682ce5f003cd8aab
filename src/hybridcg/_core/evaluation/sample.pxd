# What one point yields, and the one rule for which of two is better: the one of lower rank.
# Methods compare ranks and nothing else.

from libc.math cimport INFINITY, sqrt

from hybridcg._core.base.numeric cimport smaller
from hybridcg._core.base.rows cimport Rows

cdef extern from *:
    # A feasible point's rank is its value. Every other ranks above this, in order of violation.
    const double INFEASIBLE_RANK "1e250"


cdef struct Sample:
    double value  # as the objective gave it, or the loss of the residuals
    double* gradient  # NULL if none was asked for
    # The residuals, then the values of the nonlinear and the linear constraints; NULL if there are
    # none of these.
    double* outputs
    # NULL if none was asked for. A row for each residual, if they come with derivatives, then one
    # for each nonlinear constraint, which is empty unless it comes with them.
    Rows* jacobian
    double violation  # 0 if the point is feasible


cdef inline double rank_of(const Sample* sample) noexcept nogil:
    """Never NaN: a point where nothing is defined ranks last."""
    if sample.violation != 0:  # the root keeps the largest in range, and the smallest apart
        return INFEASIBLE_RANK * (1 + sqrt(sqrt(sqrt(sample.violation))))
    if not sample.value < INFINITY:
        return INFINITY
    return sample.value if sample.outputs == NULL else smaller(sample.value, 0.5 * INFEASIBLE_RANK)


cdef inline bint wants_derivatives(const Sample* sample) noexcept nogil:
    return sample.gradient != NULL or sample.jacobian != NULL
