"""Descends and checks the end, until no check finds lower ground. Where f is not smooth, the last
check is the sampler."""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger, size_or_one, smaller
from hybridcg._core.base.random cimport uniform_between
from hybridcg._core.base.status cimport (
    CALLBACK_STOP, CONVERGED, INFEASIBLE, MAX_ITER, NO_FINITE_VALUE, RUNNING, STUCK, UNBOUNDED,
    WRONG_GRADIENT, Status,
)
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport reserve
from hybridcg._core.descent.route cimport (
    descend, descend_afresh, descend_further, keep_derivatives, may_go_further, open_descent,
    settle_best,
)
from hybridcg._core.descent.state cimport Descent
from hybridcg._core.descent.stepper cimport (
    AT_IRREGULARITY, AT_LEAST_VIOLATION, AT_MINIMUM, AT_POLE, CUT_SHORT, GRADIENT_REFUTED,
    ON_ENDLESS_PLATEAU, UNDECIDED, Outcome, Stepper, agreement, resolution, same_value, slack_of,
)
from hybridcg._core.descent.verdicts.confirmation cimport (
    FOR_EVERYTHING, FOR_POLES, FOR_SYMMETRY, confirm,
)
from hybridcg._core.escapes.sampler cimport Sampler, suits_sampler
from hybridcg._core.evaluation.evaluator cimport evaluate, is_outdone, running, stop
from hybridcg._core.evaluation.gate cimport Evaluator, incumbent_of, is_penalized
from hybridcg._core.evaluation.history cimport fall_to
from hybridcg._core.evaluation.ledger cimport Ledger
from hybridcg._core.evaluation.merit cimport ask_for_growth
from hybridcg._core.evaluation.space cimport is_blocked, lower_bound, upper_bound
from hybridcg._core.search.last_check cimport (
    can_vouch, height_over_bound, open_last_check, sampler_improves,
)
from hybridcg._core.search.run cimport Run

cdef double NEAREST_LOOK = 1e-3  # in sizes of the start
cdef double FARTHEST_LOOK = 10  # likewise
cdef double LOOK_GROWTH = 1.1  # gives about a hundred looks


cdef bint finds_finite_value(const Local* local) noexcept nogil:
    """Look ever further around a start at which f is undefined, such as 0 for a logarithm."""
    cdef Descent* descent = local.descent
    cdef Evaluator* evaluator = local.evaluator
    cdef double* point = descent.stepper.x
    cdef double distance = NEAREST_LOOK, size
    cdef int64_t i
    while (
        distance < FARTHEST_LOOK and evaluator.ledger.best_value == INFINITY and running(evaluator)
    ):
        for i in range(evaluator.n):
            size = distance * size_or_one(local.start[i])
            point[i] = uniform_between(
                descent.random,
                larger(local.start[i] - size, lower_bound(evaluator.space, i)),
                smaller(local.start[i] + size, upper_bound(evaluator.space, i)),
            )
        evaluate(evaluator, point, NULL)
        distance *= LOOK_GROWTH
    return evaluator.ledger.best_value < INFINITY


cdef double FIRST_LENGTH = 0.1  # in scales; short enough to stay in the basin of the start
cdef double FIRST_KICK = 0.03  # in scales; enough to break a symmetry, or to give a slope
cdef double KICK_GROWTH = 2
cdef int MOST_KICKS = 8


cdef bint finds_feasible_point(const Local* local) noexcept nogil:
    """By descents from ever further beside the least violating one."""
    cdef Descent* descent = local.descent
    cdef const Ledger* ledger = local.evaluator.ledger
    cdef double* point = descent.sizes
    cdef double move, length = FIRST_KICK
    cdef int64_t i
    for _ in range(MOST_KICKS):
        for i in range(local.evaluator.n):
            move = length * descent.stepper.scale[i] * uniform_between(descent.random, -1, 1)
            if is_blocked(local.evaluator.space, i, ledger.best_x[i], move):
                move = -move
            point[i] = ledger.best_x[i] + move
        descend(descent, point, INFINITY, NULL, FIRST_LENGTH, NULL)
        if ledger.best.violation == 0:
            return True
        length *= KICK_GROWTH
    return False


cdef double FAINT_GAIN = 1e-6  # of the violation; less is not worth another descent
cdef double STRIDE_GROWTH = 10
cdef int MOST_STRIDDEN_AXES = 32


cdef bint follows_faint_slope(const Local* local, int64_t i, double stride) noexcept nogil:
    cdef const Ledger* ledger = local.evaluator.ledger
    cdef double* point = local.descent.sizes
    cdef double first = ledger.best.violation, last = INFINITY
    cdef int strides = 0
    while ledger.best.violation < last:
        last = ledger.best.violation
        copy(local.evaluator.n, point, ledger.best_x)
        point[i] += stride
        evaluate(local.evaluator, point, NULL)
        strides += ledger.best.violation < last
        stride *= STRIDE_GROWTH
    return last == 0 or (strides > 1 and last < (1 - FAINT_GAIN) * first)


cdef bint outgrows_scales(const Local* local) noexcept nogil:
    """A start at 0 tells nothing of the units. In vast ones the violation only seems stationary."""
    cdef const Ledger* ledger = local.evaluator.ledger
    cdef bint has_outgrown = False
    cdef double size
    cdef int64_t i
    for i in range(min(local.evaluator.n, MOST_STRIDDEN_AXES)):
        size = size_or_one(local.start[i])
        if follows_faint_slope(local, i, size) or follows_faint_slope(local, i, -size):
            has_outgrown = True
    if has_outgrown:
        descend(local.descent, ledger.best_x, ledger.best_value, NULL, FIRST_LENGTH, NULL)
    return has_outgrown


cdef inline bint has_seen_lower(const Descent* descent) noexcept nogil:
    """The result is the lowest point seen, so that is the one that must be a minimum."""
    cdef const Stepper* stepper = &descent.stepper
    return stepper.gtol < 0 and descent.gate.ledger.best_value < descent.record and (
        incumbent_of(&descent.gate).value < stepper.value - same_value(stepper)
    )


cdef double SLACK_GROWTH = 1.5  # with each round that has failed to reach the bound
cdef double MOST_GROWTH = 1e3  # of the penalty, in one round


cdef Outcome judge_end(const Local* local, Outcome outcome) noexcept nogil:
    """UNDECIDED if there is lower ground to go on from."""
    cdef Descent* descent = local.descent
    cdef Sampler* sampler = local.sampler
    cdef Stepper* stepper = &descent.stepper
    cdef const Evaluator* gate = &descent.gate
    cdef bint is_precise = stepper.gtol < 0
    if is_penalized(gate):
        gate.merit.slack *= SLACK_GROWTH ** descent.futile_rounds
    if outcome == AT_MINIMUM and has_seen_lower(descent):
        return UNDECIDED
    outcome = confirm(descent, outcome, local.start, FOR_EVERYTHING if is_precise else FOR_SYMMETRY)
    if outcome == AT_MINIMUM and has_seen_lower(descent):
        return UNDECIDED
    # Penalties round off what made SQP hand over, so that differences no longer show it.
    if outcome == AT_MINIMUM and is_precise and is_penalized(gate) and descent.has_handed_over:
        if can_vouch(sampler) and not stepper.exact:
            outcome = AT_IRREGULARITY
    if outcome in (AT_IRREGULARITY, ON_ENDLESS_PLATEAU):
        if sampler != NULL and sampler_improves(sampler, descent):
            return UNDECIDED
        if outcome == AT_IRREGULARITY and can_vouch(sampler):
            # It may have sunk deeper into a pole, which passes for noise.
            outcome = confirm(descent, AT_MINIMUM, local.start, FOR_POLES)
    cdef double height = height_over_bound(descent)
    if outcome == AT_MINIMUM and is_precise and height > 1:
        # On a kink the height follows the violation, and that the root of the penalty.
        ask_for_growth(gate.merit, smaller(height * height, MOST_GROWTH))
        return UNDECIDED
    return outcome


cdef inline bint needs_second_opinion(const Descent* descent) noexcept nogil:
    return is_penalized(&descent.gate) and descent.stepper.gtol < 0 and (
        descent.has_handed_over or descent.gate.merit.is_overgrown
    )


# A second opinion counts if it differs by this many times what the first allowed for. That may be
# far too much, so it need not exceed the second's allowance, or else this part of the fall.
cdef double CLEAR_DIFFERENCE = 10
cdef double PART_OF_FALL = 1e-8
cdef double LEAST_PART_OF_FALL = 1e-14


cdef bint fresh_descent_differs(const Local* local) noexcept nogil:
    """On rough ground a run may have gathered a vast penalty, or errors that pass for noise."""
    cdef Descent* descent = local.descent
    cdef const Stepper* stepper = &descent.stepper
    cdef double before = descent.gate.ledger.best_value
    cdef double fall = fall_to(&descent.gate.ledger.history, before)
    cdef double allowed = resolution(stepper) + slack_of(stepper)
    descend_afresh(descent, local.start, FIRST_LENGTH)
    allowed = smaller(allowed, larger(resolution(stepper) + slack_of(stepper), PART_OF_FALL * fall))
    allowed = larger(allowed, larger(LEAST_PART_OF_FALL * fall, agreement(before)))
    local.derivatives.tolerance += CLEAR_DIFFERENCE * allowed
    return fabs(local.evaluator.ledger.best_value - before) > CLEAR_DIFFERENCE * allowed


cdef Status judge_descent(const Local* local, Outcome outcome) noexcept nogil:
    cdef Descent* descent = local.descent
    cdef Stepper* stepper = &descent.stepper
    cdef const Ledger* ledger = local.evaluator.ledger
    if ledger.best_value == INFINITY:
        return RUNNING if finds_finite_value(local) else NO_FINITE_VALUE
    if outcome != CUT_SHORT:
        settle_best(descent)
    # Other ends may fall in the middle of a gradient.
    if stepper.value < INFINITY and (
        ledger.status in (RUNNING, MAX_ITER, CALLBACK_STOP)
        or (stepper.exact and local.evaluator.broker.width == 0)
    ):
        keep_derivatives(local.derivatives, descent)
    if not running(local.evaluator):
        return RUNNING
    if ledger.best.violation > 0 and outcome != GRADIENT_REFUTED:
        return RUNNING if finds_feasible_point(local) or outgrows_scales(local) else INFEASIBLE
    if outcome != CUT_SHORT:
        outcome = judge_end(local, outcome)
    if outcome == AT_MINIMUM:
        if needs_second_opinion(descent) and fresh_descent_differs(local):
            return RUNNING
        return CONVERGED
    if outcome == AT_POLE:
        return UNBOUNDED
    if outcome == GRADIENT_REFUTED:
        return WRONG_GRADIENT
    if outcome in (UNDECIDED, AT_LEAST_VIOLATION, CUT_SHORT) and may_go_further(descent):
        return RUNNING
    return STUCK


cdef Status settle(const Local* local) noexcept nogil:
    cdef Descent* descent = local.descent
    cdef const Ledger* ledger = local.evaluator.ledger
    descent.falls = descent.futile_rounds = 0
    cdef Status status = judge_descent(
        local, descend(descent, ledger.best_x, ledger.best_value, NULL, FIRST_LENGTH, NULL)
    )
    while status == RUNNING and running(local.evaluator) and not is_outdone(local.evaluator):
        status = judge_descent(local, descend_further(descent, FIRST_LENGTH))
    return status if ledger.status == RUNNING else RUNNING  # a check cut short proves nothing


cdef void run_auto_local(Run* run) noexcept nogil:
    cdef Descent* descent = <Descent*> reserve(&run.workspace, 1, sizeof(Descent))
    cdef Local local = Local(&run.evaluator, descent, NULL, run.start, &run.derivatives)
    if descent == NULL:
        return
    open_descent(descent, &run.workspace, &run.evaluator, &run.random)
    if suits_sampler(&run.evaluator):
        local.sampler = open_last_check(&run.workspace, descent)
    descent.stepper.gtol = run.settings.gtol
    if running(&run.evaluator) and not run.workspace.failed:
        stop(&run.evaluator, settle(&local))
