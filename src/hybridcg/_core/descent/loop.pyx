from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from hybridcg._core.base.checks cimport CHECKED, require
from hybridcg._core.descent.differences.axes cimport turn_forward
from hybridcg._core.descent.scaling cimport scale_by_start
from hybridcg._core.descent.state cimport Descent, Goal
from hybridcg._core.descent.stepper cimport (
    ABANDONED, AT_IRREGULARITY, AT_LEAST_VIOLATION, AT_MINIMUM, CUT_SHORT, GRADIENT_REFUTED,
    GUESSED, IN_KNOWN_BASIN, OUTDONE, OUTGROWN, TO_CHECK, TO_EXPLORE, TO_PRECISION, UNDECIDED,
    Model, Outcome, Stepper, knowledge_of, restart_progress, way_come,
)
from hybridcg._core.descent.verdicts.recovery cimport recover
from hybridcg._core.evaluation.evaluator cimport finish_iteration, is_blocked_by_constraint, running
from hybridcg._core.evaluation.gate cimport Evaluator, has_gradient, is_constrained
from hybridcg._core.evaluation.space cimport contains
from hybridcg._core.evaluation.task cimport OUTLINE, STEPS, Detail
from hybridcg._core.evaluation.trace cimport trace

cdef const char* REASONS[CUT_SHORT + 1]
REASONS[<int> OUTDONE] = "gave way to a quicker model"
REASONS[<int> OUTGROWN] = "outgrew its scales"
REASONS[<int> AT_MINIMUM] = "ended at a minimum"
REASONS[<int> AT_IRREGULARITY] = "ended at a kink, at a wall or in noise"
REASONS[<int> AT_LEAST_VIOLATION] = "found no way to meet the constraints"
REASONS[<int> IN_KNOWN_BASIN] = "fell into a known basin"
REASONS[<int> ABANDONED] = "was too slow to reach the value sought"
REASONS[<int> GRADIENT_REFUTED] = "found that the gradient contradicts the values"
REASONS[<int> CUT_SHORT] = "was cut short by the end of the run"


cdef double MOST_WAY = 1e3  # in scales; a Hessian that starts from them is a millionfold off


cdef Outcome iterate(Descent* descent, const Goal* goal) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef const Model* model = &stepper.model
    model.propose(stepper)
    if CHECKED:
        require(-INFINITY < stepper.slope <= 0, "a model proposes a way down, or none")
    cdef Outcome outcome = UNDECIDED if goal == NULL else goal.judge(descent, goal.data)
    if outcome != UNDECIDED:
        return outcome
    cdef bint is_last = (
        goal != NULL and model.is_closing_in != NULL and model.is_closing_in(stepper)
    )
    cdef bint is_done = model.is_done(stepper)
    if not is_done and model.search(stepper):
        model.advance(stepper, is_last)
        stepper.iterations += 1
        finish_iteration(stepper.evaluator)
        if stepper.value < descent.comeback:
            outcome = OUTDONE
        elif descent.rescalings_left > 0 and way_come(stepper) > MOST_WAY:
            outcome = OUTGROWN
    elif not is_last and running(stepper.evaluator):
        outcome = recover(descent, goal, not is_done)
    if is_last:
        outcome = AT_MINIMUM
    if outcome in (AT_MINIMUM, AT_IRREGULARITY) and model.conclude != NULL:
        return model.conclude(stepper, outcome)
    return outcome


cdef Outcome run_to_end(Descent* descent, const Goal* goal, int64_t began) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef Evaluator* evaluator = stepper.evaluator
    cdef Outcome outcome = UNDECIDED
    while outcome == UNDECIDED and running(evaluator):
        outcome = iterate(descent, goal)
    if not running(evaluator):
        outcome = CUT_SHORT
    if CHECKED and outcome != CUT_SHORT:
        require(contains(evaluator.space, evaluator.n, stepper.x), "a descent keeps to the bounds")
        require(
            is_constrained(evaluator) or stepper.value >= evaluator.overall.best_value,
            "its end is in the ledger of the whole run",
        )
    cdef Detail detail = OUTLINE if goal == NULL else STEPS
    cdef const char* reason = REASONS[<int> outcome]
    if is_blocked_by_constraint(evaluator):
        reason = "met a constraint"
    trace(evaluator, detail, "descent", reason, began, stepper.value)
    return outcome


cdef Outcome descend_again(Descent* descent, const Goal* goal) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef int64_t began = stepper.evaluator.ledger.evaluations
    stepper.aim = TO_CHECK
    stepper.gain = stepper.wall_steps = 0
    stepper.model.differentiate(stepper)
    if stepper.value == INFINITY or not running(stepper.evaluator):
        return CUT_SHORT
    if knowledge_of(stepper) == GUESSED:
        stepper.model.forget(stepper)
    stepper.quiet_steps, stepper.lowest_value = 0, stepper.value
    return run_to_end(descent, goal, began)


cdef Outcome run_model(Descent* descent, bint needs_scales, const Goal* goal) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef Evaluator* evaluator = stepper.evaluator
    cdef int64_t began = evaluator.ledger.evaluations
    stepper.exact = has_gradient(evaluator)
    stepper.aim = TO_PRECISION if goal == NULL else TO_EXPLORE
    stepper.length = stepper.iterations = stepper.trifle = stepper.differences.hidden_terms = 0
    stepper.gradient_is_doubtful = stepper.is_kinked = stepper.is_convex = False
    stepper.has_retired = False
    stepper.differences.can_align, descent.bundle.ways_down = False, 0
    turn_forward(&stepper.differences)
    stepper.model.begin(stepper)
    stepper.model.differentiate(stepper)
    if stepper.value == INFINITY or not running(evaluator):
        return CUT_SHORT
    if needs_scales:
        scale_by_start(stepper)
    stepper.model.forget(stepper)
    stepper.first_evaluation = evaluator.ledger.evaluations
    restart_progress(stepper)
    return run_to_end(descent, goal, began)
