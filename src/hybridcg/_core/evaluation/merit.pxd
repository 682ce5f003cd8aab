# The one number that a descent, and the verdict on its end, see of a constrained problem.
#
# Until a constraint gets in the way it is f itself, so an idle constraint changes nothing. After
# that it is the augmented Lagrangian. That is at most f wherever x is feasible, so its minimum
# is a local lower bound: a feasible point that reaches it is a constrained minimum, smooth or not.

from libc.stdint cimport int64_t

from hybridcg._core.base.rows cimport Rows
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.constraints cimport Constraints
from hybridcg._core.evaluation.sample cimport Sample


cdef struct Merit:
    const Constraints* constraints
    int64_t n
    int64_t first  # the place of the constraints among a sample's outputs
    bint is_on  # it is the augmented Lagrangian
    # While it is off: the descent's present value, and whether an infeasible point was no higher.
    # The gate then refuses every request, so that the descent ends at no further cost.
    const double* level
    bint is_blocked

    double* multipliers
    double penalty  # for constraints whose gradients have the length 1 in scales; 0 until chosen
    double growth  # over the first choice of a penalty, that checks have asked for
    double growth_due  # the part of it that waits for the next update of the multipliers
    bint is_overgrown  # the penalty is so great that a descent may have jammed along a constraint
    double* penalties  # for each as it is
    # Of the last sample: the multiplier estimates that it gives, and twice the merit that the
    # change to them stands for, which bounds the duality gap there.
    double* estimates
    double gap
    double slack  # how far the tolerances let a feasible f lie from the least merit

    double last_value  # f at the last sample
    bint repeats  # that of the sample before

    double* lowest_x
    double* lowest_sample  # the constraints there, then f
    double lowest
    double highest  # a value for the start


cdef Merit* open_merit(
    Workspace* workspace, const Constraints* constraints, int64_t n, int64_t first,
    const double* level,
) noexcept nogil

# For a descent that owes nothing to the last one. Until a penalty is chosen, the merit is f.
cdef void restart_merit(Merit* merit, bint is_on, double highest) noexcept nogil
# Call after changing the multipliers or the penalties.
cdef void revise_lowest(Merit* merit) noexcept nogil
# Whether the lowest point misses the constraints by more than a scale. It bounds nothing there.
cdef bint is_lowest_remote(Merit* merit) noexcept nogil

# Of a sample with this rank at x. Finite or +infinity.
cdef double find_merit(
    Merit* merit, const double* x, const Sample* sample, double rank
) noexcept nogil

# Turns the gradient of f at the last sample into the merit's. `rows` end with those of the
# nonlinear constraints.
cdef void find_merit_gradient(
    const Merit* merit, const Rows* rows, double* gradient
) noexcept nogil


cdef inline void ask_for_growth(Merit* merit, double factor) noexcept nogil:
    if factor > merit.growth_due:
        merit.growth, merit.growth_due = merit.growth * factor / merit.growth_due, factor
