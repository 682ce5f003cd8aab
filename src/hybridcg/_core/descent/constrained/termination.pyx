from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger, smaller, square
from hybridcg._core.base.qp cimport Qp
from hybridcg._core.base.vectors cimport greatest, swap
from hybridcg._core.descent.constrained.damped_bfgs cimport mean_curvature
from hybridcg._core.descent.constrained.linearization cimport (
    Linearization, excess_at, loosen_tolerances, move_to_trial, note_trap, pose_merit, values_of,
)
from hybridcg._core.descent.constrained.penalty_search cimport size_of_merit
from hybridcg._core.descent.constrained.sqp_state cimport (
    HIDDEN_ROUNDING, MOST_SHORT_STEPS, OPTIMALITY, RESTORATION, RESTORATION_DUE, Sqp,
    probes_are_confined, slope_of_f, sqp_of,
)
from hybridcg._core.descent.constrained.subproblem cimport Subproblem, restore
from hybridcg._core.descent.differences.engine cimport CENTRAL, FORWARD, Differences, is_noisy
from hybridcg._core.descent.samples cimport try_point
from hybridcg._core.descent.stepper cimport (
    AT_IRREGULARITY, AT_LEAST_VIOLATION, AT_MINIMUM, STALLED, TO_EXPLORE, TO_PRECISION, UNDECIDED,
    Outcome, Stepper, clear_decrease, direction_length, falls_along, gradient_is_within, here_of,
    return_to_start, same_value, slack_of, way_come,
)
from hybridcg._core.evaluation.sample cimport Sample

# Of the size of the merit: a predicted decrease that is not worth a step, to a search and to a
# local run.
cdef double QUICK_DECREASE = 1e-11
cdef double LEAST_DECREASE = 1e-15
cdef int MOST_QUIET_STEPS = 3
cdef int MOST_SLOW_RESTORATIONS = 8
cdef double LEAST_RESTORATION = 1e-10  # a relative decrease of the squared violation
cdef double NEGLIGIBLE_STEP = 1e-13  # in scales


cdef inline bint is_creeping(const Stepper* stepper) noexcept nogil:
    """A search judges the pace itself, and has no better way along a wall."""
    return stepper.aim != TO_EXPLORE and sqp_of(stepper).short_steps > MOST_SHORT_STEPS


cdef bint sqp_is_done(const Stepper* stepper) noexcept nogil:
    cdef const Sqp* sqp = sqp_of(stepper)
    cdef double least = QUICK_DECREASE if stepper.aim == TO_EXPLORE else LEAST_DECREASE
    if is_creeping(stepper):
        return True
    if sqp.phase == RESTORATION:
        return (
            -stepper.slope <= LEAST_RESTORATION * sqp.merit
            or sqp.slow_restorations > MOST_SLOW_RESTORATIONS
        )
    if stepper.quiet_steps > MOST_QUIET_STEPS and not sqp.trusts_gradient:
        return True
    return here_of(stepper).violation == 0 and (
        -stepper.slope <= least * size_of_merit(stepper)
        or direction_length(stepper) <= NEGLIGIBLE_STEP
        or (
            sqp.hessian.updates > 0 and -stepper.slope <= square(stepper.gtol)
            and gradient_is_within(stepper, stepper.gtol)
        )
    )


cdef inline bint may_sharpen(const Stepper* stepper) noexcept nogil:
    """Probes that must keep to constraints have no room to be central."""
    return (
        stepper.aim == TO_PRECISION and not stepper.exact and not probes_are_confined(stepper)
        and stepper.differences.scheme == FORWARD and isfinite(here_of(stepper).value)
    )


cdef Outcome judge_violation(Stepper* stepper, bint has_crept) noexcept nogil:
    cdef Sqp* sqp = sqp_of(stepper)
    if has_crept and may_sharpen(stepper):
        return STALLED
    if sqp.phase == OPTIMALITY and sqp.forced_restorations < MOST_SLOW_RESTORATIONS:
        stepper.model.forget(stepper)
        sqp.phase, sqp.restoring_radius = RESTORATION_DUE, sqp.radius
        sqp.forced_restorations += 1
        return UNDECIDED
    sqp.slow_restorations = 0
    if may_sharpen(stepper):
        return STALLED
    # A feasible point is known, so the fault is the model's.
    if stepper.aim == TO_PRECISION and stepper.evaluator.ledger.best.violation == 0:
        return AT_IRREGULARITY
    return UNDECIDED if loosen_tolerances(stepper.linearization) else AT_LEAST_VIOLATION


cdef double ON_BOUND = 1e-13  # in scales; the rounding of a step leaves a variable nearer than this


cdef inline bint is_on_bound(const Stepper* stepper, int64_t i) noexcept nogil:
    cdef const Subproblem* subproblem = &sqp_of(stepper).subproblem
    return (-subproblem.least[i] if stepper.gradient[i] > 0 else subproblem.most[i]) <= ON_BOUND


cdef double VANISHED = 1e-7  # of the steepest slope of the descent


cdef bint gradient_has_vanished(const Stepper* stepper) noexcept nogil:
    """That of f, so that no constraint matters. Rounding alone makes differences exactly zero."""
    cdef const Sqp* sqp = sqp_of(stepper)
    cdef double slope = greatest(stepper.evaluator.n, sqp.subproblem.gradient)
    return slope <= VANISHED * sqp.steepest_ever and (slope > 0 or stepper.exact)


cdef double VANISHED_VALUE = 1e-22  # of the fall; what a bowl has left at eleven digits of x


cdef bint value_has_vanished(const Stepper* stepper) noexcept nogil:
    """There the rounding of x passes for noise, or for a kink."""
    cdef Sqp* sqp = sqp_of(stepper)
    sqp.fall = larger(sqp.fall, sqp.steepest_ever * way_come(stepper))
    return fabs(here_of(stepper).value) < VANISHED_VALUE * sqp.fall


cdef double stationarity(const Stepper* stepper) noexcept nogil:
    """The gradient of the Lagrangian, as a part of that of f."""
    cdef const Sqp* sqp = sqp_of(stepper)
    cdef double left = 0
    cdef int64_t i, n = stepper.evaluator.n
    if greatest(n, sqp.subproblem.gradient) == 0 < sqp.steepest_ever and not stepper.exact:
        return INFINITY  # rounding may have flattened f
    for i in range(n):
        if not is_on_bound(stepper, i):
            left = larger(left, fabs(sqp.lagrangian_gradient[i]))
    return left / greatest(n, sqp.subproblem.gradient) if left > 0 else 0


cdef bint falls_along_an_axis(const Stepper* stepper) noexcept nogil:
    """By the measured curvature, which holds for a variable whose scale is far too small too."""
    cdef double least = clear_decrease(stepper) + slack_of(stepper)
    cdef int64_t i
    if stepper.differences.scheme != CENTRAL or stepper.gtol >= 0:
        return False
    for i in range(stepper.evaluator.n):
        if falls_along(stepper, i, least) and not is_on_bound(stepper, i):
            return True
    return False


cdef double STATIONARY = 1e-5  # see `stationarity`; forward differences leave a hundredth
cdef double SMALL_DECREASE = 1e-9  # of the size of the merit; errors of differences explain it
cdef double NEARLY_STATIONARY = 1e-3  # a kink leaves more
cdef int MOST_TRUSTED_STEPS = 20


cdef bint should_trust_gradient(const Stepper* stepper) noexcept nogil:
    cdef const Sqp* sqp = sqp_of(stepper)
    return (
        stepper.exact and stepper.aim != TO_EXPLORE and sqp.phase == OPTIMALITY
        and stepper.quiet_steps < MOST_TRUSTED_STEPS
        and -stepper.slope < HIDDEN_ROUNDING * fabs(sqp.merit)
        and STATIONARY < stationarity(stepper) < NEARLY_STATIONARY
    )


cdef bint resets_hessian(Stepper* stepper, Outcome outcome) noexcept nogil:
    """Unless f has not fallen since the last time. `outcome` stands if nothing comes of it."""
    if not stepper.value < stepper.value_at_reset - SMALL_DECREASE * size_of_merit(stepper):
        return False
    stepper.value_at_reset, sqp_of(stepper).outcome_at_reset = stepper.value, outcome
    stepper.model.forget(stepper)
    return True


cdef Outcome judge_stationarity(Stepper* stepper, bint failed) noexcept nogil:
    cdef Sqp* sqp = sqp_of(stepper)
    cdef const Differences* differences = &stepper.differences
    cdef bint has_ended = not failed or -stepper.slope <= SMALL_DECREASE * size_of_merit(stepper)
    if may_sharpen(stepper):
        return STALLED
    if value_has_vanished(stepper):
        return AT_MINIMUM
    if differences.scheme == CENTRAL and (differences.met_a_step or is_noisy(differences)):
        return AT_IRREGULARITY
    if has_ended and (
        gradient_is_within(stepper, stepper.gtol)
        or (stationarity(stepper) <= STATIONARY and not falls_along_an_axis(stepper))
    ):
        return AT_MINIMUM
    # Where the gradient of f vanishes there is no measure of stationarity; a search needs none.
    cdef bint is_flat = has_ended and (
        stepper.aim != TO_PRECISION or sqp.outcome_at_reset == AT_MINIMUM
        or gradient_has_vanished(stepper)
    )
    # A Hessian that has grown too great also predicts little.
    if resets_hessian(stepper, AT_MINIMUM if is_flat else AT_IRREGULARITY):
        return UNDECIDED
    return AT_MINIMUM if is_flat else sqp.outcome_at_reset


cdef double CLEAR_MULTIPLIER = 1e-6  # of the slope of f, for a gradient of the length 1


cdef bint is_at_vertex(const Sqp* sqp) noexcept nogil:
    """Whether every direction is held, so that f rises from the first order on."""
    cdef const Qp* qp = &sqp.subproblem.qp
    cdef int64_t j, k, held = 0
    for k in range(qp.count):
        j = qp.active[k]
        held += qp.lower[j] == qp.upper[j] or (
            fabs(qp.multipliers[j]) * (qp.row_norms[j - qp.n] if j >= qp.n else 1)
            > CLEAR_MULTIPLIER * slope_of_f(sqp)
        )
    return held == qp.n


cdef double MOST_CANCELLATION = 30  # of the constraints' terms in the gradient, over that of f


cdef bint multipliers_cancel(const Sqp* sqp) noexcept nogil:
    """As they do on dependent constraints whose rows differ by errors."""
    cdef const Qp* qp = &sqp.subproblem.qp
    cdef double greatest_term = 0
    cdef int64_t j
    for j in range(qp.row_count):
        greatest_term = larger(greatest_term, fabs(sqp.subproblem.multipliers[j]) * qp.row_norms[j])
    return greatest_term > MOST_CANCELLATION * sqrt(<double> qp.n) * slope_of_f(sqp)


cdef void pose_end(Stepper* stepper, bint is_minimum) noexcept nogil:
    cdef const Sqp* sqp = sqp_of(stepper)
    cdef double way = way_come(stepper), slope = slope_of_f(sqp)
    # Kinks and noise inflate the Hessian; no more curvature is needed to turn the slope on the way.
    cdef double curvature = larger(
        slope / larger(way, 1), smaller(mean_curvature(&sqp.hessian), sqp.steepest / way)
    )
    cdef bint has_multipliers = sqp.phase == OPTIMALITY and (
        is_minimum or not multipliers_cancel(sqp)
    )
    stepper.value = pose_merit(stepper.linearization, stepper.scale, curvature, has_multipliers)


cdef void take_last_step(Stepper* stepper) noexcept nogil:
    """One of restoration, to meet the constraints to their last digits."""
    cdef Sqp* sqp = sqp_of(stepper)
    cdef Linearization* linearization = stepper.linearization
    cdef const Sample* trial = &linearization.samples.trial
    cdef double excess = excess_at(linearization, here_of(stepper))
    cdef int64_t i
    if excess == 0:
        return
    restore(&sqp.subproblem, values_of(linearization, here_of(stepper)))
    for i in range(stepper.evaluator.n):
        stepper.ray.x[i] = stepper.x[i] + sqp.subproblem.step[i] * stepper.scale[i]
    cdef double value = try_point(&linearization.samples, stepper.ray.x)
    if (
        trial.violation == 0 and trial.value <= here_of(stepper).value + same_value(stepper)
        and excess_at(linearization, trial) < excess
    ):
        swap(&stepper.x, &stepper.ray.x)
        move_to_trial(linearization, stepper.x, value)
        stepper.value = value


cdef Outcome diagnose_sqp(Stepper* stepper, bint failed) noexcept nogil:
    cdef Outcome outcome = AT_IRREGULARITY
    cdef bint has_crept = is_creeping(stepper)
    sqp_of(stepper).short_steps = 0
    if here_of(stepper).violation > 0:
        outcome = judge_violation(stepper, has_crept)
    elif sqp_of(stepper).phase == OPTIMALITY:
        outcome = judge_stationarity(stepper, failed or has_crept)
    elif not stepper.evaluator.constraints.has_equality:
        # The subproblem has failed at a feasible point. Dependent equalities would explain that;
        # without any, the fault is the Hessian's.
        outcome = UNDECIDED if resets_hessian(stepper, AT_IRREGULARITY) else AT_IRREGULARITY
    if outcome == UNDECIDED or stepper.aim != TO_PRECISION:
        return outcome
    if outcome == AT_MINIMUM and not stepper.exact and multipliers_cancel(sqp_of(stepper)):
        outcome = AT_MINIMUM if value_has_vanished(stepper) else AT_IRREGULARITY
    if outcome != STALLED and here_of(stepper).violation > 0:
        note_trap(stepper.linearization)
    sqp_of(stepper).has_fresh_scales &= outcome == STALLED
    pose_end(stepper, outcome == AT_MINIMUM)
    # Bad derivatives can lead it above its start.
    if outcome != STALLED and stepper.value > sqp_of(stepper).first_rank + same_value(stepper):
        return_to_start(stepper, sqp_of(stepper).first_rank)
        return AT_IRREGULARITY
    stepper.is_convex = outcome == AT_MINIMUM and is_at_vertex(sqp_of(stepper))
    if outcome == AT_MINIMUM:
        take_last_step(stepper)
    return outcome
