from libc.math cimport INFINITY

from hybridcg._core.auto.confirmation cimport confirm
from hybridcg._core.auto.descent_state cimport (
    ABANDONED, AT_IRREGULARITY, AT_MINIMUM, CUT_SHORT, UNDECIDED, margin,
)
from hybridcg._core.auto.differences cimport ALIGNED, CENTRAL, FORWARD, is_noisy, turn_forward
from hybridcg._core.auto.prospects cimport is_closing_in, judge_prospects
from hybridcg._core.auto.recovery cimport recover
from hybridcg._core.auto.scaling cimport scale_by_start, scale_by_widths, size_by_start
from hybridcg._core.auto.stepper cimport (
    Stepper, advance, choose_direction, forget_curvature, gradient_is_within, open_stepper,
    refresh_gradient, search_line, step_is_negligible,
)
from hybridcg._core.evaluator cimport finish_iteration, running
from hybridcg._core.vectors cimport copy
from hybridcg._core.workspace cimport reserve_vector

# A search gains from long steps into directions that it has not tried yet. A local run does not
# take them, so as to stay in the basin of its start.
cdef double SEARCH_BOLDNESS = 30

cdef enum:
    MOST_WALL_STEPS = 6  # no gradient shows a wall, so a descent would creep along it for ever


cdef void open_descent(
    Descent* descent, Workspace* workspace, Evaluator* evaluator, Random* random
) noexcept nogil:
    open_stepper(&descent.stepper, workspace, evaluator)
    descent.random = random
    descent.gtol = -1
    descent.start = reserve_vector(workspace, evaluator.n)
    descent.anchor = reserve_vector(workspace, evaluator.n)


cdef bint model_is_done(const Descent* descent) noexcept nogil:
    """Whether the model promises nothing that f, or x, has the precision to show."""
    cdef const Stepper* stepper = &descent.stepper
    if stepper.slope == 0:
        return True
    if not stepper.curvature.is_sized:
        return False
    if stepper.exact and descent.gtol >= 0:
        # Slopes still guide the search when values no longer can.
        return descent.quiet_steps > 50 + stepper.evaluator.n or (
            descent.quiet_steps > 2 and step_is_negligible(stepper)
        )
    return (
        -stepper.slope <= margin(stepper) or descent.quiet_steps > 3 or step_is_negligible(stepper)
    )


cdef void accept_step(Descent* descent, bint is_last) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    if stepper.differences.scheme == CENTRAL and stepper.gain > 1e3 * margin(stepper):
        descent.central_steps -= 1
        if (
            descent.central_steps <= 0 and stepper.curvature.matrix != NULL
            and stepper.curvature.is_sized and not is_noisy(&stepper.differences)
        ):
            stepper.differences.scheme = ALIGNED
    advance(stepper, is_last)
    descent.iterations += 1
    descent.quiet_steps += 1
    cdef bint is_blind = not stepper.exact and stepper.differences.scheme != CENTRAL
    if stepper.value < descent.lowest_value - margin(stepper) and not (
        is_blind and stepper.gradient_is_doubtful
    ):
        descent.quiet_steps, descent.lowest_value = 0, stepper.value
    if is_blind and stepper.differences.scheme == FORWARD and stepper.length < 1e-8:
        descent.quiet_steps = 2  # the step was no longer than those of the differences
    finish_iteration(stepper.evaluator)


cdef Outcome iterate(Descent* descent, const Goal* goal) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef bint meets_gtol = gradient_is_within(stepper, descent.gtol)
    # Forward differences that rounding has cancelled must not pass for a small gradient.
    if meets_gtol and (stepper.exact or stepper.differences.scheme == CENTRAL):
        return AT_MINIMUM
    choose_direction(stepper)
    cdef Outcome outcome = UNDECIDED if goal == NULL else judge_prospects(descent, goal)
    if outcome != UNDECIDED:
        return outcome

    if stepper.wall_steps >= MOST_WALL_STEPS:
        return AT_IRREGULARITY

    cdef bint is_last = goal != NULL and is_closing_in(stepper)
    cdef bint is_done = meets_gtol or model_is_done(descent)
    if not is_done and (stepper.exact or descent.quiet_steps < 2) and search_line(stepper):
        accept_step(descent, is_last)
    elif not is_last:
        if goal != NULL and stepper.value > goal.threshold and stepper.curvature.updates > 0:
            return ABANDONED
        return recover(descent, not is_done)
    descent.is_checked = not is_last
    return AT_MINIMUM if is_last else UNDECIDED


cdef Outcome descend(
    Descent* descent, const double* start, double value, const double* width, double first_length,
    const Goal* goal,
) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef Evaluator* evaluator = stepper.evaluator
    copy(evaluator.n, stepper.x, start)
    stepper.value = value
    stepper.exact = evaluator.objective.has_gradient
    stepper.first_length = first_length
    stepper.curvature.boldness = 1 if goal == NULL else SEARCH_BOLDNESS
    stepper.gain = stepper.length = 0
    stepper.wall_steps = 0
    stepper.gradient_is_doubtful = False
    turn_forward(&stepper.differences)
    if width != NULL:
        scale_by_widths(stepper, width)
    else:
        size_by_start(stepper)
    refresh_gradient(stepper)
    if stepper.value == INFINITY or not running(evaluator):
        return CUT_SHORT
    if width == NULL:
        scale_by_start(stepper)
    forget_curvature(stepper)

    copy(evaluator.n, descent.start, stepper.x)
    descent.first_evaluation = evaluator.evaluations
    descent.iterations = descent.quiet_steps = descent.central_steps = 0
    descent.lowest_value = stepper.value
    descent.value_at_reset = descent.value_at_measure = INFINITY
    cdef Outcome outcome = UNDECIDED
    while outcome == UNDECIDED and running(evaluator):
        descent.is_checked = True
        outcome = iterate(descent, goal)
        if outcome == AT_MINIMUM and descent.is_checked:
            outcome = confirm(descent)
    return outcome if running(evaluator) else CUT_SHORT
