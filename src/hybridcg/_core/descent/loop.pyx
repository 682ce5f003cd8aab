from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from hybridcg._core.base.checks cimport CHECKED, require
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.descent.differences.axes cimport (
    ALIGNED, CENTRAL, FORWARD, is_noisy, turn_forward,
)
from hybridcg._core.descent.differences.noise cimport Roughness
from hybridcg._core.descent.scaling cimport scale_by_start, scale_by_widths, size_by_start
from hybridcg._core.descent.state cimport Descent, Goal, margin
from hybridcg._core.descent.stepper cimport (
    ABANDONED, AT_IRREGULARITY, AT_LEAST_VIOLATION, AT_MINIMUM, CUT_SHORT, GRADIENT_REFUTED,
    GUESSED, IN_KNOWN_BASIN, LEARNT, UNDECIDED, Outcome, Stepper, direction_length,
    gradient_is_within, knowledge_of, step_is_negligible,
)
from hybridcg._core.descent.verdicts.kinks cimport step_crosses_kink
from hybridcg._core.descent.verdicts.recovery cimport recover, turn_kinked
from hybridcg._core.evaluation.evaluator cimport finish_iteration, running
from hybridcg._core.evaluation.gate cimport Evaluator, is_constrained
from hybridcg._core.evaluation.space cimport contains
from hybridcg._core.evaluation.task cimport OUTLINE, STEPS, Detail
from hybridcg._core.evaluation.trace cimport trace

cdef enum:
    BLIND_QUIET_STEPS = 2  # that gain nothing, before differences are taken to be at fault
    MOST_WALL_STEPS = 6  # no gradient shows a wall, so a descent would creep along it for ever

cdef const char* REASONS[CUT_SHORT + 1]
REASONS[<int> AT_MINIMUM] = "ended at a minimum"
REASONS[<int> AT_IRREGULARITY] = "ended at a kink, at a wall or in noise"
REASONS[<int> AT_LEAST_VIOLATION] = "found no way to meet the constraints"
REASONS[<int> IN_KNOWN_BASIN] = "fell into a known basin"
REASONS[<int> ABANDONED] = "was too slow to reach the value sought"
REASONS[<int> GRADIENT_REFUTED] = "found that the gradient contradicts the values"
REASONS[<int> CUT_SHORT] = "was cut short by the end of the run"


# Plus n; the gradient may shrink that long after f has stopped.
cdef int MOST_QUIET_STEPS_TO_GTOL = 50
cdef int QUIET_STEPS_AT_REST = 2  # before a negligible step ends the quest for gtol
cdef int MOST_QUIET_STEPS = 3  # one or two may come before a turn in a valley
# A given gradient leads on where noise hides the gains: for this many steps, or until it promises
# this part of the noise. The model may promise a hundredth of what is left in a valley.
cdef int MOST_QUIET_STEPS_IN_NOISE = 30
cdef double LEAST_PROMISE_IN_NOISE = 0.01


cdef bint model_is_done(const Descent* descent) noexcept nogil:
    """Whether the model promises nothing that f, or x, has the precision to show."""
    cdef const Stepper* stepper = &descent.stepper
    if stepper.slope == 0:
        return True
    if knowledge_of(stepper) == GUESSED:
        return False
    if stepper.exact and descent.stepper.gtol >= 0:
        # Slopes still guide the search when values no longer can.
        return descent.quiet_steps > MOST_QUIET_STEPS_TO_GTOL + stepper.evaluator.n or (
            descent.quiet_steps > QUIET_STEPS_AT_REST and step_is_negligible(stepper)
        )
    cdef double least_promise = margin(stepper)
    cdef int64_t most_quiet_steps = MOST_QUIET_STEPS
    if stepper.exact and is_noisy(&stepper.differences):
        least_promise = LEAST_PROMISE_IN_NOISE * stepper.differences.measured_noise
        most_quiet_steps = MOST_QUIET_STEPS_IN_NOISE
    if stepper.is_kinked:  # each kink that is met takes a step
        most_quiet_steps += min(stepper.evaluator.n, MOST_QUIET_STEPS_TO_GTOL)
    return (
        -stepper.slope <= least_promise or descent.quiet_steps > most_quiet_steps
        or step_is_negligible(stepper)
    )


cdef double CLOSING_GAIN = 0.03  # of the last gain, still promised: convergence is superlinear
cdef double CLOSING_STEP = 1e-3  # in scales; the last step
cdef double FINAL_STEP = 1e-5  # in scales; the next one, which leaves an error near its square


cdef bint is_closing_in(const Stepper* stepper) noexcept nogil:
    """Whether convergence is so fast and so far on that one more step will do."""
    return (
        knowledge_of(stepper) == LEARNT
        and not stepper.is_kinked
        and -stepper.slope < CLOSING_GAIN * stepper.gain
        and stepper.length < CLOSING_STEP
        and direction_length(stepper) < FINAL_STEP
    )


cdef double DOUBT_RATE = 0.15  # it remembers some seven steps
cdef int SLOW_DESCENT = 400  # iterations; beside so many, a thorough test costs little
cdef double MUCH_DOUBT = 0.45  # on smooth ground few steps disagree, and on kinks most


cdef bint finds_kink(Descent* descent) noexcept nogil:
    """On the step that was just found. Tests that find none come ever more rarely."""
    cdef Stepper* stepper = &descent.stepper
    if not stepper.exact or stepper.is_kinked:
        return False
    descent.doubt += DOUBT_RATE * (stepper.gradient_is_doubtful - descent.doubt)
    cdef bint is_slow = descent.iterations >= SLOW_DESCENT
    cdef bint is_suspect = descent.doubt > MUCH_DOUBT and stepper.gradient_is_doubtful
    if not (is_slow or is_suspect) or descent.iterations < descent.next_kink_test or (
        stepper.ray.step >= stepper.ray.line.kink
    ):
        return False
    descent.next_kink_test = descent.iterations * 3 // 2 + <int64_t> (1 / DOUBT_RATE)
    return step_crosses_kink(stepper, is_slow, descent.anchor, descent.spare)


cdef double GOOD_GAIN = 1e3  # in margins; cheaper differences could have found it
cdef double BLIND_STEP = 1e-8  # in scales: no longer than the steps of forward differences


cdef void accept_step(Descent* descent, bint is_last) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    if stepper.differences.scheme == CENTRAL and stepper.gain > GOOD_GAIN * margin(stepper):
        descent.central_steps -= 1
        if (
            descent.central_steps <= 0 and stepper.differences.can_align
            and knowledge_of(stepper) != GUESSED and not is_noisy(&stepper.differences)
        ):
            stepper.differences.scheme = ALIGNED
    cdef bint is_kink = not is_last and finds_kink(descent)
    stepper.model.advance(stepper, is_last)
    if is_kink:
        turn_kinked(descent)
    descent.iterations += 1
    descent.quiet_steps += 1
    cdef bint is_blind = not stepper.exact and stepper.differences.scheme != CENTRAL
    if stepper.value < descent.lowest_value - margin(stepper) and not (
        is_blind and stepper.gradient_is_doubtful
    ):
        descent.quiet_steps, descent.lowest_value = 0, stepper.value
    if is_blind and stepper.differences.scheme == FORWARD and stepper.length < BLIND_STEP:
        descent.quiet_steps = BLIND_QUIET_STEPS
    finish_iteration(stepper.evaluator)


cdef Outcome iterate(Descent* descent, const Goal* goal) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef bint meets_gtol = gradient_is_within(stepper, stepper.gtol)
    # Forward differences that rounding has cancelled must not pass for a small gradient.
    if meets_gtol and (stepper.exact or stepper.differences.scheme == CENTRAL):
        return AT_MINIMUM
    stepper.model.propose(stepper)
    if CHECKED:
        require(-INFINITY < stepper.slope <= 0, "a model proposes a way down, or none")
    cdef Outcome outcome = UNDECIDED if goal == NULL else goal.judge(descent, goal.data)
    if outcome != UNDECIDED:
        return outcome

    if stepper.wall_steps >= MOST_WALL_STEPS:
        # A model that has gone wrong overshoots in the same way, so it gets one fresh start.
        if goal != NULL or descent.value_at_reset < INFINITY:
            return AT_IRREGULARITY
        stepper.wall_steps = 0
        return recover(descent, True)

    cdef bint is_last = goal != NULL and is_closing_in(stepper)
    cdef bint is_done = meets_gtol or model_is_done(descent)
    cdef bint may_step = not is_done and (stepper.exact or descent.quiet_steps < BLIND_QUIET_STEPS)
    if may_step and stepper.model.search(stepper):
        accept_step(descent, is_last)
    elif not is_last:
        if goal != NULL and stepper.value > goal.threshold and knowledge_of(stepper) == LEARNT:
            return ABANDONED
        return recover(descent, not is_done)
    descent.is_checked = not is_last
    return AT_MINIMUM if is_last else UNDECIDED


cdef Outcome iterate_by_model(Descent* descent, const Goal* goal) noexcept nogil:
    """For a model that gives its own verdicts."""
    cdef Stepper* stepper = &descent.stepper
    stepper.model.propose(stepper)
    cdef Outcome outcome = UNDECIDED if goal == NULL else goal.judge(descent, goal.data)
    if outcome != UNDECIDED:
        return outcome
    cdef bint is_done = stepper.model.is_done(stepper)
    if is_done or not stepper.model.search(stepper):
        return stepper.model.recover(stepper, not is_done)
    stepper.model.advance(stepper, False)
    descent.iterations += 1
    finish_iteration(stepper.evaluator)
    return UNDECIDED


cdef Outcome run_to_end(Descent* descent, const Goal* goal, int64_t began) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef Evaluator* evaluator = stepper.evaluator
    cdef Outcome outcome = UNDECIDED
    descent.quiet_steps, descent.lowest_value = 0, stepper.value
    descent.is_checked = True
    while outcome == UNDECIDED and running(evaluator):
        if stepper.model.recover != NULL:
            outcome = iterate_by_model(descent, goal)
        else:
            outcome = iterate(descent, goal)
    if not running(evaluator):
        outcome = CUT_SHORT
    if CHECKED and outcome != CUT_SHORT:
        require(contains(evaluator.space, evaluator.n, stepper.x), "a descent keeps to the bounds")
        require(
            is_constrained(evaluator) or stepper.value >= evaluator.ledger.best_value,
            "its end is in the ledger",
        )
    cdef Detail detail = OUTLINE if goal == NULL else STEPS
    trace(evaluator, detail, "descent", REASONS[<int> outcome], began, stepper.value)
    return outcome


cdef Outcome descend_again(Descent* descent, const Goal* goal) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef int64_t began = stepper.evaluator.ledger.evaluations
    stepper.gain = stepper.wall_steps = 0
    stepper.model.differentiate(stepper)
    if stepper.value == INFINITY or not running(stepper.evaluator):
        return CUT_SHORT
    if knowledge_of(stepper) == GUESSED:
        stepper.model.forget(stepper)
    return run_to_end(descent, goal, began)


cdef Outcome run_model(
    Descent* descent, const double* start, double value, const double* width, double first_length,
    const Goal* goal,
) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef Evaluator* evaluator = stepper.evaluator
    cdef int64_t began = evaluator.ledger.evaluations
    copy(evaluator.n, stepper.x, start)
    stepper.value = value
    stepper.exact = evaluator.has_gradient
    stepper.first_length = first_length
    stepper.is_bold = goal != NULL
    stepper.gain = stepper.length = 0
    stepper.wall_steps = 0
    stepper.gradient_is_doubtful = stepper.is_kinked = False
    stepper.model.begin(stepper)
    turn_forward(&stepper.differences)
    if width != NULL:
        scale_by_widths(stepper, width)
    else:
        size_by_start(stepper)
    stepper.model.differentiate(stepper)
    if stepper.value == INFINITY or not running(evaluator):
        return CUT_SHORT
    if width == NULL:
        scale_by_start(stepper)
    stepper.model.forget(stepper)

    copy(evaluator.n, stepper.start, stepper.x)
    descent.first_evaluation = evaluator.ledger.evaluations
    descent.iterations = descent.central_steps = descent.next_kink_test = 0
    descent.doubt, descent.roughness = 0, Roughness(0, 0)
    descent.value_at_reset = descent.value_at_measure = INFINITY
    return run_to_end(descent, goal, began)
