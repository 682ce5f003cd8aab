from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger, square
from hybridcg._core.base.vectors cimport copy, fill, greatest, swap
from hybridcg._core.descent.constrained.linearization cimport (
    Linearization, loosen_tolerances, mean_slope, move_to_trial, note_trap, pose_merit, values_of,
)
from hybridcg._core.descent.interior.barrier cimport centre_multipliers
from hybridcg._core.descent.interior.filter cimport violation_here
from hybridcg._core.descent.interior.kkt cimport (
    CONVEX, factor_kkt, load_hessian, slope_of_row, solve_kkt,
)
from hybridcg._core.descent.interior.state cimport (
    BROKEN, OPTIMALITY, RESTORATION, Interior, Limit, interior_of,
)
from hybridcg._core.descent.samples cimport try_point
from hybridcg._core.descent.stepper cimport (
    AT_IRREGULARITY, AT_LEAST_VIOLATION, AT_MINIMUM, TO_CHECK, TO_EXPLORE, TO_PRECISION, UNDECIDED,
    Outcome, Stepper, here_of, margin, return_to_start, same_value,
)
from hybridcg._core.evaluation.constraints cimport Constraints, is_equality
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.space cimport lower_bound, upper_bound

# Of the size of f: an outlook that is not worth a step, to a search or a check, and to a local run.
cdef double QUICK_OUTLOOK = 1e-9
cdef double LEAST_OUTLOOK = 1e-11
cdef double SMALL_OUTLOOK = 1e-9  # where no step can be found, rounding explains one up to this
cdef double LEAST_RESTORATION = 1e-10  # of the squared violation
cdef int MOST_QUIET_STEPS = 4
cdef int MOST_SHORT_STEPS = 4  # or twice as many at a feasible point, which restoration cannot help
cdef double STATIONARY = 1e-5  # of the gradient of f
cdef double VANISHED = 1e-7  # of that at the start


cdef bint is_stationary(const Stepper* stepper, double tolerance) noexcept nogil:
    """`tolerance` is in the user's units; if it is negative, the slopes of f give one."""
    cdef const Interior* state = interior_of(stepper)
    cdef int64_t i, k, n = stepper.evaluator.n
    cdef double* left = state.right_side
    copy(n, left, state.gradient)
    for k in range(state.limit_count):
        if state.limits[k].index < n:
            left[state.limits[k].index] -= state.limits[k].sign * state.limits[k].multiplier
    if tolerance < 0:
        return greatest(n, left) <= STATIONARY * state.steepest or (
            state.steepest <= VANISHED * state.first_steepest
        )
    for i in range(n):
        if fabs(left[i]) > tolerance * stepper.scale[i]:
            return False
    return True


cdef inline bint meets_gtol(const Stepper* stepper) noexcept nogil:
    return stepper.gtol > 0 and interior_of(stepper).outlook <= square(stepper.gtol) and (
        is_stationary(stepper, stepper.gtol)
    )


cdef bint interior_is_done(const Stepper* stepper) noexcept nogil:
    cdef const Interior* state = interior_of(stepper)
    if state.phase == BROKEN or stepper.quiet_steps > MOST_QUIET_STEPS:
        return True
    if state.phase == RESTORATION:
        return state.outlook <= LEAST_RESTORATION * square(violation_here(stepper))
    if state.short_steps > MOST_SHORT_STEPS * (1 if here_of(stepper).violation > 0 else 2):
        return True
    if here_of(stepper).violation > 0:
        return False
    if stepper.aim == TO_EXPLORE:
        return state.outlook <= QUICK_OUTLOOK * state.size
    cdef double least = LEAST_OUTLOOK if stepper.aim == TO_PRECISION else QUICK_OUTLOOK
    return meets_gtol(stepper) or (
        state.outlook <= least * state.size and is_stationary(stepper, -1)
    )


cdef double QUIET_GAIN = 1e-14  # of the size of f, or of the squared violation
cdef double LAST_QUIET_GAIN = 1e-10  # where it may end; a flat valley gives less for ever


cdef bint is_quiet_step(const Stepper* stepper) noexcept nogil:
    cdef const Interior* state = interior_of(stepper)
    if state.phase == RESTORATION:
        return not stepper.gain > QUIET_GAIN * square(violation_here(stepper))
    cdef bint may_end = state.outlook < SMALL_OUTLOOK * state.size and is_stationary(stepper, -1)
    cdef double part = LAST_QUIET_GAIN if may_end else QUIET_GAIN
    return not stepper.gain > larger(part * state.size, margin(stepper))


cdef double FIRST_DAMPING = 1e-3  # rows have the length 1
cdef double RESTORED = 0.1  # of the violation
cdef double RESTORING_GAP = 0.01  # of its square
cdef int MOST_RESTORATIONS = 10


cdef void enter_restoration(Stepper* stepper, double goal) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    cdef double gap = RESTORING_GAP * square(violation_here(stepper))
    state.phase, state.damping, state.restored_violation = RESTORATION, FIRST_DAMPING, goal
    centre_multipliers(stepper, gap / max(state.limit_count, 1))


cdef Outcome judge_violation(Stepper* stepper) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    cdef double violation = violation_here(stepper)
    if state.phase == OPTIMALITY and state.restorations < MOST_RESTORATIONS:
        state.restorations += 1
        enter_restoration(stepper, RESTORED * violation)
        return UNDECIDED
    if stepper.evaluator.ledger.best.violation == 0 and stepper.aim == TO_PRECISION:
        return AT_IRREGULARITY
    if loosen_tolerances(stepper.linearization):
        state.phase = OPTIMALITY
        return UNDECIDED
    # Only at a stationary point of the violation.
    if state.phase == RESTORATION and state.outlook <= SMALL_OUTLOOK * square(violation):
        return AT_LEAST_VIOLATION
    return AT_IRREGULARITY if stepper.aim == TO_PRECISION else AT_LEAST_VIOLATION


cdef Outcome judge_stationarity(Stepper* stepper) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    if meets_gtol(stepper) or state.outlook <= SMALL_OUTLOOK * state.size and (
        stepper.aim == TO_EXPLORE or is_stationary(stepper, -1)
    ):
        return AT_MINIMUM
    if not stepper.value < stepper.value_at_reset - SMALL_OUTLOOK * state.size:
        return AT_IRREGULARITY
    stepper.value_at_reset, state.filter_count = stepper.value, 0
    stepper.model.forget(stepper)
    return UNDECIDED


cdef double HOLDING = 1e4  # a limit is active if it is this much stiffer than the Hessian
cdef double RIGID = 1e12  # the stiffness that keeps a variable still, where the others have 1


cdef inline bint holds(const Interior* state, int64_t index) noexcept nogil:
    return state.stiffness[index] > HOLDING * state.curvature


cdef void aim_at_limits(Stepper* stepper, double* x) noexcept nogil:
    """Puts x and the slacks onto the limits that hold them, and poses the shortest step that meets
    the constraints from there."""
    cdef Interior* state = interior_of(stepper)
    cdef const Constraints* constraints = stepper.evaluator.constraints
    cdef int64_t i, j, k, n = stepper.evaluator.n
    cdef const Limit* limit
    cdef bint is_active
    for i in range(n):
        x[i], state.kkt.diagonal[i] = stepper.x[i], RIGID if holds(state, i) else 1
    for j in range(constraints.count):
        is_active = is_equality(constraints, j) or holds(state, n + j)
        state.kkt.diagonal[n + j] = 0 if is_active else RIGID
    for k in range(state.limit_count):
        limit = state.limits + k
        i, j = limit.index, limit.index - n
        if not (holds(state, i) and 2 * limit.multiplier > state.stiffness[i] * limit.distance):
            continue
        if i < n:
            x[i] = (
                lower_bound(stepper.evaluator.space, i) if limit.sign > 0
                else upper_bound(stepper.evaluator.space, i)
            )
        else:
            state.slacks[j] = constraints.lower[j] if limit.sign > 0 else constraints.upper[j]


cdef int MOST_PROJECTIONS = 3


cdef void cross_over(Stepper* stepper) noexcept nogil:
    """From just inside the active limits onto them, where users and the verdicts expect x."""
    cdef Interior* state = interior_of(stepper)
    cdef Linearization* linearization = stepper.linearization
    cdef const Sample* sample = here_of(stepper)
    cdef const Sample* trial = &linearization.samples.trial
    cdef int64_t i, j, n = stepper.evaluator.n, count = stepper.evaluator.constraints.count
    cdef double* x = stepper.ray.x
    cdef double* step = state.step
    cdef double value
    aim_at_limits(stepper, x)
    load_hessian(&state.kkt, NULL)
    if factor_kkt(&state.kkt) != CONVEX:
        return
    for i in range(n):
        state.right_side[i] = (x[i] - stepper.x[i]) / stepper.scale[i]
    for _ in range(MOST_PROJECTIONS):
        fill(n, step, 0)
        for j in range(count):
            step[n + j] = (state.slacks[j] - values_of(linearization, sample)[j]) / state.units[j]
            if sample != trial:
                step[n + j] -= slope_of_row(&state.kkt, j, state.right_side)
        solve_kkt(&state.kkt, step, True)
        for i in range(n):
            x[i] += 0 if holds(state, i) else step[i] * stepper.scale[i]
        value, sample = try_point(&linearization.samples, x), trial
        if trial.violation == 0 and trial.value <= here_of(stepper).value + same_value(stepper):
            swap(&stepper.x, &stepper.ray.x)
            move_to_trial(linearization, stepper.x, value)
            stepper.value = value
            return
        if not value < INFINITY:
            return


cdef void report_multipliers(Stepper* stepper) noexcept nogil:
    cdef const Interior* state = interior_of(stepper)
    cdef const Constraints* constraints = stepper.evaluator.constraints
    cdef int64_t j
    for j in range(constraints.count):
        stepper.linearization.multipliers[j] = state.multipliers[j] / state.units[j]
        if not is_equality(constraints, j):
            if state.stiffness[constraints.n + j] < state.curvature:
                stepper.linearization.multipliers[j] = 0


cdef Outcome diagnose_interior(Stepper* stepper, bint failed) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    cdef Outcome outcome = AT_IRREGULARITY
    state.short_steps = 0
    if state.phase == RESTORATION or (
        state.phase == OPTIMALITY and here_of(stepper).violation > 0
    ):
        outcome = judge_violation(stepper)
    elif state.phase == OPTIMALITY:
        outcome = judge_stationarity(stepper)
    if outcome == UNDECIDED or stepper.aim == TO_CHECK:
        return outcome
    cdef bint has_multipliers = state.phase == OPTIMALITY and here_of(stepper).violation == 0
    state.has_ended = outcome == AT_MINIMUM
    if stepper.aim == TO_PRECISION and state.phase != BROKEN and here_of(stepper).violation > 0:
        note_trap(stepper.linearization)
    # On rough ground its later verdicts would be unsound.
    stepper.has_retired = outcome == AT_IRREGULARITY and (
        stepper.aim == TO_PRECISION or state.phase == BROKEN
    )
    if stepper.has_retired and not has_multipliers:
        return_to_start(stepper, stepper.evaluator.merit.highest)
        return outcome
    cdef double curvature = mean_slope(stepper.linearization)
    if has_multipliers:
        report_multipliers(stepper)
        curvature = larger(curvature, state.curvature)
    stepper.value = pose_merit(stepper.linearization, stepper.scale, curvature, has_multipliers)
    if state.has_ended:
        cross_over(stepper)
        state.end_value = stepper.value
    return outcome
