from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger, size_or_one, smaller
from hybridcg._core.base.vectors cimport copy, dot, fill, swap
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.descent.constrained.linearization cimport (
    Linearization, allowed_violation, dense_step_cost, expect_rounding_here, has_free_derivatives,
    linearize, mean_slope, move_to, move_to_trial, row_length, share_units, values_of,
)
from hybridcg._core.descent.interior.barrier cimport (
    centre_multipliers, enter_interior, find_newton_step, take_step,
)
from hybridcg._core.descent.interior.elements cimport learn_elements, open_elements, reset_elements
from hybridcg._core.descent.interior.ending cimport (
    diagnose_interior, enter_restoration, interior_is_done, is_quiet_step,
)
from hybridcg._core.descent.interior.filter cimport search_with_filter, violation_here
from hybridcg._core.descent.interior.kkt cimport count_entries, load_rows, open_kkt, subtract_rows
from hybridcg._core.descent.interior.measurement cimport group_variables, measure_elements
from hybridcg._core.descent.interior.secants cimport learn_secant, open_secants, reset_secants
from hybridcg._core.descent.interior.state cimport (
    BROKEN, OPTIMALITY, OUTSIDE, RESTORATION, Interior, Limit, interior_of, slack_can_follow,
    weights_of,
)
from hybridcg._core.descent.scaling cimport widen_scales
from hybridcg._core.descent.stepper cimport (
    GUESSED, LEARNT, OUTDONE, TO_CHECK, TO_PRECISION, Knowledge, Model, Outcome, Stepper,
    follow_with_tolerances, here_of,
)
from hybridcg._core.evaluation.constraints cimport Constraints, excess_of
from hybridcg._core.evaluation.evaluator cimport reconsider


cdef void begin(Stepper* stepper) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    state.is_warm = state.has_ended and stepper.evaluator.merit.penalty > 0
    state.has_ended, state.restorations, state.measured_at = False, 0, 0
    state.group_count, state.first_value = 0, NAN
    if not state.is_warm:
        state.secants.count = state.secants.curvature = 0
        state.shift, state.part, state.taken = 0, 1, 1
        fill(stepper.evaluator.constraints.count, state.multipliers, 0)
        reset_elements(&state.elements)


cdef void differentiate(Stepper* stepper) noexcept nogil:
    cdef Linearization* linearization = stepper.linearization
    cdef Interior* state = interior_of(stepper)
    stepper.value, state.phase = INFINITY, OUTSIDE
    state.is_warm |= state.has_ended or stepper.aim == TO_CHECK
    if move_to(linearization, stepper.x):
        stepper.value = smaller(linearization.value, DBL_MAX)
        linearize(linearization, stepper.x, here_of(stepper), stepper.value, stepper.gradient)


cdef void forget(Stepper* stepper) noexcept nogil:
    """The first step is then about a scale long in each variable."""
    cdef Interior* state = interior_of(stepper)
    if state.phase == OUTSIDE and not state.is_warm:
        copy(stepper.evaluator.n, stepper.linearization.scale, stepper.scale)
    if state.phase != OUTSIDE or not state.is_warm:
        reset_secants(&state.secants, size_or_one(mean_slope(stepper.linearization)))


cdef void find_gradient(const Stepper* stepper) noexcept nogil:
    """Of the Lagrangian, with the rows that the system has."""
    cdef const Interior* state = interior_of(stepper)
    cdef int64_t i
    for i in range(stepper.evaluator.n):
        state.gradient[i] = stepper.linearization.gradient[i] * stepper.scale[i]
    subtract_rows(&state.kkt, state.multipliers, state.gradient)


cdef bint take_derivatives(Stepper* stepper) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    if not isfinite(here_of(stepper).value) or not load_rows(
        &state.kkt, stepper.linearization.rows, stepper.scale, state.units
    ):
        state.phase = BROKEN
        return False
    find_gradient(stepper)
    return True


cdef void find_residuals(Stepper* stepper) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    cdef const double* values = values_of(stepper.linearization, here_of(stepper))
    cdef int64_t j
    for j in range(stepper.evaluator.constraints.count):
        state.residuals[j] = (values[j] - state.slacks[j]) / state.units[j]


cdef void reset_slacks(Stepper* stepper) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    cdef const double* values = values_of(stepper.linearization, here_of(stepper))
    cdef double* moves = state.scratch
    cdef int64_t j, k, n = stepper.evaluator.n
    cdef Limit* limit
    for j in range(stepper.evaluator.constraints.count):
        moves[j] = 0
        if slack_can_follow(stepper, j, state.slacks[j], values[j]):
            moves[j], state.residuals[j], state.slacks[j] = state.residuals[j], 0, values[j]
    for k in range(state.limit_count):
        limit = state.limits + k
        if limit.index >= n:
            limit.distance += limit.sign * moves[limit.index - n]


cdef double GREATEST_GROWTH = 10  # of the violation at the start
cdef double RESTORED_GROWTH = 5  # of a restored one; it stays below that at which it had jammed
cdef double LEAST_MISS = 0.01  # in scales, that each entry of J counts for in that


cdef void start_inside(Stepper* stepper) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    cdef Linearization* linearization = stepper.linearization
    cdef int64_t j, count = stepper.evaluator.constraints.count
    if not state.is_warm:
        for j in range(count):
            state.units[j] = row_length(linearization, j)
        state.mean_slope = mean_slope(linearization)
        share_units(stepper.evaluator, state.units, stepper.aim == TO_PRECISION)
    if not take_derivatives(stepper):
        return
    if enter_interior(stepper):
        copy(stepper.evaluator.n, stepper.spare, linearization.x)
        if not move_to(linearization, stepper.x):
            copy(stepper.evaluator.n, stepper.x, stepper.spare)
            move_to(linearization, stepper.x)
            state.phase = BROKEN
            return
        linearize(linearization, stepper.x, here_of(stepper), stepper.value, stepper.gradient)
        if not take_derivatives(stepper):
            return
    find_residuals(stepper)
    state.phase, state.filter_count, state.short_steps = OPTIMALITY, 0, 0
    state.greatest_violation = GREATEST_GROWTH * larger(
        violation_here(stepper), LEAST_MISS * sqrt(<double> count_entries(&state.kkt))
    )
    cdef double allowed = allowed_violation(linearization, state.units)
    state.greatest_violation = smaller(state.greatest_violation, allowed)
    if violation_here(stepper) > allowed:
        enter_restoration(stepper, allowed / RESTORED_GROWTH)


cdef double LEAST_SIZE = 1e-7  # of the change from the start, for an f that ends at zero
cdef double SLOPE_MEMORY = 0.6  # for each step; the slopes at a far start say nothing of the end


cdef void take_stock(Stepper* stepper) noexcept nogil:
    """The value that others see is f plus what the violations are worth."""
    cdef Interior* state = interior_of(stepper)
    cdef const Linearization* linearization = stepper.linearization
    cdef const Constraints* constraints = stepper.evaluator.constraints
    cdef const double* values = values_of(linearization, here_of(stepper))
    cdef double miss, fall = 0, steepest = 0, value = here_of(stepper).value
    cdef int64_t i, j
    follow_with_tolerances(stepper, stepper.x)
    reconsider(stepper.evaluator, stepper.x, here_of(stepper))
    for i in range(stepper.evaluator.n):
        fall += fabs(linearization.gradient[i] * (stepper.x[i] - linearization.origin[i]))
        steepest = larger(steepest, fabs(linearization.gradient[i] * stepper.scale[i]))
        stepper.gradient[i] = state.gradient[i] / stepper.scale[i]
    expect_rounding_here(linearization)
    state.mean_slope = larger(SLOPE_MEMORY * state.mean_slope, mean_slope(linearization))
    if isnan(state.first_value):
        state.first_value, state.first_steepest = value, steepest
    state.steepest = steepest
    state.size = fabs(value) + fall + LEAST_SIZE * fabs(state.first_value - value)
    for j in range(constraints.count):
        miss = excess_of(constraints, j, values[j]) / state.units[j]
        value += 2 * fabs(state.multipliers[j]) * miss
    stepper.value = smaller(value, DBL_MAX)


cdef double STEPS_PER_PROBE = 2  # so that measuring takes at most a third of the evaluations


cdef void measure_if_due(Stepper* stepper) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    cdef double affordable = (stepper.iterations - state.measured_at) / STEPS_PER_PROBE
    if state.group_count > affordable:
        return
    state.group_count = group_variables(stepper)
    if 0 < state.group_count <= affordable:
        state.measured_at = stepper.iterations
        measure_elements(stepper, state.group_count)


cdef void propose(Stepper* stepper) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    cdef int64_t i
    stepper.slope = 0
    if state.phase == OUTSIDE:
        start_inside(stepper)
    if state.phase == BROKEN:
        return
    take_stock(stepper)
    if state.phase == OPTIMALITY and (state.shift > 0 or state.part < 1):
        measure_if_due(stepper)  # the secants may have misled
    if not find_newton_step(stepper):
        state.phase = BROKEN
        return
    stepper.slope = -state.outlook
    for i in range(stepper.evaluator.n):
        stepper.direction[i] = state.step[i] * stepper.scale[i]


cdef double SHORT_PART = 0.03  # of the proposed step
cdef double LEAST_DAMPING = 1e-14
cdef double RESTORED_BARRIER = 1e-3  # in mean slopes


cdef void leave_restoration(Stepper* stepper) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    state.phase, state.filter_count = OPTIMALITY, 0
    state.greatest_violation = smaller(
        state.greatest_violation, RESTORED_GROWTH * state.restored_violation
    )
    fill(stepper.evaluator.constraints.count, state.multipliers, 0)
    find_gradient(stepper)
    reset_secants(&state.secants, larger(state.secants.curvature, state.mean_slope))
    centre_multipliers(stepper, RESTORED_BARRIER * state.mean_slope)


cdef double DAMPING_DECAY = 0.1  # after a whole step that gained well
cdef double DAMPING_GROWTH = 2
cdef double GOOD_GAIN = 0.2  # of what the slope predicts; the linear model itself gains a half


cdef void follow_restoration(Stepper* stepper) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    cdef bint is_good = state.part == 1 and stepper.gain > -GOOD_GAIN * state.taken * state.slope
    if violation_here(stepper) <= state.restored_violation or here_of(stepper).violation == 0:
        leave_restoration(stepper)
    else:
        state.damping *= DAMPING_DECAY if is_good else DAMPING_GROWTH / state.part
        state.damping = larger(state.damping, LEAST_DAMPING)


cdef double MOST_LENGTH = 100  # of a row, in its unit


cdef bint has_outgrown_units(const Stepper* stepper) noexcept nogil:
    """As from a start where a constraint has all but no slope."""
    cdef int64_t j
    for j in range(stepper.evaluator.constraints.nonlinear_count):
        if row_length(stepper.linearization, j) > MOST_LENGTH * interior_of(stepper).units[j]:
            return True
    return False


cdef void start_over_if_outgrown(Stepper* stepper) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    if widen_scales(stepper):
        copy(stepper.evaluator.n, stepper.linearization.scale, stepper.scale)
        reset_elements(&state.elements)
        reset_secants(&state.secants, size_or_one(mean_slope(stepper.linearization)))
        state.shift = 0
    elif not has_outgrown_units(stepper):
        return
    state.phase = OUTSIDE
    fill(stepper.evaluator.constraints.count, state.multipliers, 0)


cdef double MOST_FORCE = 10  # of the guessed curvature over a step, in lengths of the gradient


cdef inline bint is_forced(const Stepper* stepper, const double* move) noexcept nogil:
    """By the constraints. More curvature would not shorten it, and only swell the multipliers."""
    cdef const Interior* state = interior_of(stepper)
    cdef double length = sqrt(dot(stepper.evaluator.n, move, move) / stepper.evaluator.n)
    return state.secants.curvature * length >= MOST_FORCE * state.mean_slope


cdef void advance(Stepper* stepper, bint is_last) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    cdef Linearization* linearization = stepper.linearization
    cdef int64_t i, n = stepper.evaluator.n
    cdef double* change = stepper.ray.gradient
    cdef double* move = stepper.spare
    stepper.quiet_steps = stepper.quiet_steps + 1 if is_quiet_step(stepper) else 0
    state.short_steps = state.short_steps + 1 if state.taken < SHORT_PART else 0
    take_step(stepper, state.taken)
    for i in range(n):
        move[i] = (stepper.ray.x[i] - stepper.x[i]) / stepper.scale[i]
    swap(&stepper.x, &stepper.ray.x)
    move_to_trial(linearization, stepper.x, state.trial_value)
    cdef const double* gradient = here_of(stepper).gradient
    for i in range(n):
        change[i] = (gradient[i] - linearization.gradient[i]) * stepper.scale[i]
    learn_elements(
        &state.elements, linearization.rows, here_of(stepper).jacobian, move, stepper.scale,
        weights_of(stepper), change,
    )
    if state.phase == OPTIMALITY:
        learn_secant(&state.secants, move, change, 1 if is_forced(stepper, move) else state.part)
    linearize(linearization, stepper.x, here_of(stepper), state.trial_value, stepper.gradient)
    find_residuals(stepper)
    reset_slacks(stepper)
    if not take_derivatives(stepper):
        return
    if not state.is_warm:
        start_over_if_outgrown(stepper)
    if state.phase == RESTORATION:
        follow_restoration(stepper)


cdef Knowledge knowledge(const Stepper* stepper) noexcept nogil:
    cdef const Interior* state = interior_of(stepper)
    return LEARNT if stepper.iterations > 0 and state.phase != RESTORATION else GUESSED


# In steps of SQP. Once this model has cost as much, its Hessian of a few secants is evidently too
# poor, and a full one will pay.
cdef double PATIENCE = 40


cdef inline bint is_outdone(const Stepper* stepper) noexcept nogil:
    cdef const Interior* state = interior_of(stepper)
    return stepper.aim != TO_CHECK and state.phase == OPTIMALITY and state.secants.count > 0 and (
        stepper.iterations > PATIENCE * state.dense_cost
    )


cdef bint is_done(const Stepper* stepper) noexcept nogil:
    return interior_is_done(stepper) or is_outdone(stepper)


cdef Outcome diagnose(Stepper* stepper, bint failed) noexcept nogil:
    if failed or interior_is_done(stepper):
        return diagnose_interior(stepper, failed)
    stepper.has_retired = True
    return OUTDONE


# A few constraints on more variables than this are quicker, and take half the memory, without a
# factor.
cdef int MOST_VARIABLES_UNDER_FEW = 50000
cdef int MOST_FEW_CONSTRAINTS = 30


cdef void* open_state(Stepper* stepper, Workspace* workspace) noexcept nogil:
    cdef const Constraints* constraints = stepper.evaluator.constraints
    cdef int64_t n = constraints.n, count = constraints.count
    cdef Interior* state = NULL
    cdef double dense_cost = dense_step_cost(stepper.evaluator)
    if has_free_derivatives(stepper.evaluator) and dense_cost > 1 and (
        n <= MOST_VARIABLES_UNDER_FEW or count > MOST_FEW_CONSTRAINTS
    ):
        state = <Interior*> reserve(workspace, 1, sizeof(Interior))
    if state == NULL:
        return NULL
    open_elements(&state.elements, workspace, constraints)
    open_kkt(&state.kkt, workspace, &state.elements, &state.secants)
    open_secants(&state.secants, workspace, n)
    state.limits = <Limit*> reserve(workspace, 2 * (n + count), sizeof(Limit))
    state.units, state.slacks = reserve_vector(workspace, count), reserve_vector(workspace, count)
    state.residuals = reserve_vector(workspace, count)
    state.multipliers = reserve_vector(workspace, count)
    state.multiplier_steps = reserve_vector(workspace, count)
    state.scratch, state.gradient = reserve_vector(workspace, count), reserve_vector(workspace, n)
    state.stiffness = reserve_vector(workspace, n + count)
    state.step = reserve_vector(workspace, n + count)
    state.right_side = reserve_vector(workspace, n + count)
    state.groups = <signed char*> reserve(workspace, n, 1)
    state.has_ended, state.end_value, state.dense_cost = False, 0, dense_cost
    return state


cdef Model interior_point_model() noexcept nogil:
    return Model(
        takes_constraints=True, comes_back=False, open=open_state, begin=begin,
        differentiate=differentiate, forget=forget, measure=NULL, knowledge=knowledge,
        propose=propose, is_done=is_done, is_closing_in=NULL, search=search_with_filter,
        advance=advance, diagnose=diagnose, conclude=NULL, describe=NULL,
    )
