# The state of the interior point. Its primal variables are x, in scales, and then a slack for each
# constraint, in that constraint's unit. The limits are on those, and each constraint must equal its
# slack.

from libc.math cimport fabs
from libc.stdint cimport int64_t

from hybridcg._core.descent.constrained.linearization cimport values_of
from hybridcg._core.descent.interior.elements cimport Elements
from hybridcg._core.descent.interior.kkt cimport Kkt
from hybridcg._core.descent.interior.secants cimport Secants
from hybridcg._core.descent.stepper cimport Stepper
from hybridcg._core.evaluation.constraints cimport Constraints
from hybridcg._core.evaluation.sample cimport Sample

cdef enum:
    FILTER_SIZE = 32


cdef enum Phase:
    OUTSIDE  # the limits have yet to get their distances and multipliers
    OPTIMALITY
    RESTORATION  # only the residuals count
    BROKEN  # there is no factor


# A finite bound, or a finite end of an inequality.
cdef struct Limit:
    int64_t index  # of its primal variable
    double sign  # 1 for a lower one, −1 for an upper
    double distance  # kept apart from x, whose digits may not hold it
    double multiplier
    double multiplier_step
    double correction  # of its product, for what the steps add at second order


# What the filter knows of a point. The barrier function follows for any weight.
cdef struct Standing:
    double violation  # the length of the residuals
    double value
    double logarithms  # the sum over the distances


cdef struct Interior:
    Kkt kkt
    Elements elements
    signed char* groups  # of the variables, for measuring those
    int group_count  # at the last grouping; it can only grow
    int64_t measured_at  # the iteration
    Secants secants  # of f, and of the constraints that are too large for an element
    double dense_cost  # of a step of SQP, in steps of this model
    Phase phase
    bint has_ended  # at a minimum
    bint is_warm  # x is near an earlier end, whose multipliers stand

    Limit* limits
    int64_t limit_count
    double* units
    double* slacks
    double* residuals
    double* multipliers
    double* gradient  # of the Lagrangian by x, without the limits' terms
    double* stiffness  # Σ of each primal variable: its limits' multipliers over their distances
    double curvature  # typical of the Hessian
    double shift  # of its diagonal, that made it convex along the constraints
    double looseness  # of every constraint, in the factor
    double greatest_barrier
    double barrier  # μ

    double* step  # of the primal variables
    double* multiplier_steps
    double* right_side
    double* scratch
    double longest_part  # of the step, that keeps the distances positive
    double dual_part  # the same for the limits' multipliers
    double part  # of the longest, that the search took
    double taken  # the same, of the whole step
    double trial_value  # what the gate gave there
    double slope  # of the barrier function along the step
    double outlook  # what is still to be gained, by the model and the gap
    double damping  # in restoration; it stands for the Hessian

    Standing filter[FILTER_SIZE]  # a ring
    int64_t filter_count
    double greatest_violation
    double restored_violation  # at which restoration ends
    int restorations
    int short_steps  # in a row
    double steepest  # slope of f
    double first_steepest  # of the descent, as is the next; later ones may be those of a wild step
    double first_value
    double mean_slope
    double end_value
    double size  # of f, for telling what is small


cdef inline Interior* interior_of(const Stepper* stepper) noexcept nogil:
    return <Interior*> stepper.model_state


cdef inline bint slack_can_follow(
    const Stepper* stepper, int64_t j, double slack, double value
) noexcept nogil:
    """Whether it can take a curved constraint's value, and stay well inside the limits. It then
    does, or a constraint that is far from binding would hold back the steps."""
    cdef double MOST_APPROACH = 0.5  # of the way to a limit
    cdef double NEAR = 1e-9  # in units; nearer than this, a slack's digits may not show the way
    cdef const Constraints* constraints = stepper.evaluator.constraints
    cdef double limit = constraints.upper[j] if value > slack else constraints.lower[j]
    cdef double doubt = NEAR * (interior_of(stepper).units[j] + fabs(slack))
    return j < constraints.nonlinear_count and (
        fabs(value - slack) + doubt < MOST_APPROACH * fabs(limit - slack)
    )


cdef inline double residual_at(
    const Stepper* stepper, const Sample* sample, int64_t j, double part
) noexcept nogil:
    """After this part of the step in the slack."""
    cdef const Interior* state = interior_of(stepper)
    cdef double value = values_of(stepper.linearization, sample)[j]
    cdef double move = part * state.step[stepper.evaluator.n + j]
    if part > 0 and slack_can_follow(stepper, j, state.slacks[j] + move * state.units[j], value):
        return 0
    return (value - state.slacks[j]) / state.units[j] - move


cdef inline const double* weights_of(const Stepper* stepper) noexcept nogil:
    """Of the constraints in the Lagrangian, as the user gives them."""
    cdef const Interior* state = interior_of(stepper)
    cdef int64_t j
    for j in range(stepper.evaluator.constraints.nonlinear_count):
        state.scratch[j] = -state.multipliers[j] / state.units[j]
    return state.scratch


cdef inline double gap_of(const Interior* state) noexcept nogil:
    cdef double gap = 0
    cdef int64_t k
    for k in range(state.limit_count):
        gap += state.limits[k].distance * state.limits[k].multiplier
    return gap
