from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp, larger, size_or_one, smaller, square
from hybridcg._core.base.rows cimport Row, column_of
from hybridcg._core.base.vectors cimport copy, dot, fill, greatest
from hybridcg._core.descent.constrained.linearization cimport values_of
from hybridcg._core.descent.interior.kkt cimport (
    CONVEX, factor_kkt, load_hessian, slope_of_row, solve_kkt,
)
from hybridcg._core.descent.interior.state cimport (
    RESTORATION, Interior, Limit, gap_of, interior_of, weights_of,
)
from hybridcg._core.descent.stepper cimport Stepper, here_of
from hybridcg._core.evaluation.constraints cimport Constraints, is_equality, row_of
from hybridcg._core.evaluation.evaluator cimport running
from hybridcg._core.evaluation.ledger cimport read_clock
from hybridcg._core.evaluation.space cimport Space, lower_bound, upper_bound

cdef double INSET = 0.1  # in scales or units; a start nearer to its limits takes more steps
cdef double MOST_INSET = 0.01  # of the room between two limits
cdef double FARTHEST_LIMIT = 1e19  # likewise; one beyond it only stands for none
cdef double FIRST_BARRIER = 0.3  # in mean slopes
cdef double LEAST_BARRIER = 1e-15  # of the size of f, for all limits together
cdef double WARM_BARRIER = 1e-11  # likewise
cdef double WARM_GAP = 0.01  # of the rise from the last end


cdef inline double size_of_value(const Stepper* stepper) noexcept nogil:
    return fabs(here_of(stepper).value) + stepper.differences.hidden_terms


cdef double add_limits(
    Interior* state, int64_t index, double value, double low, double high, double unit, double inset
) noexcept nogil:
    """Returns the value, moved inside."""
    cdef double distance, room = (high - low) / unit
    cdef int sign
    inset = smaller(inset, MOST_INSET * room)
    value = clamp(value, low + inset * unit, high - inset * unit)
    for sign in range(-1, 2, 2):
        distance = (value - low if sign > 0 else high - value) / unit
        if distance < FARTHEST_LIMIT:
            state.limits[state.limit_count] = Limit(index, sign, larger(distance, inset), 0, 0, 0)
            state.limit_count += 1
    return value


cdef inline double inset_for(const Interior* state, double pull) noexcept nogil:
    """Of a primal variable that a limit would hold with this multiplier."""
    if not state.is_warm:
        return INSET
    return smaller(state.barrier / fabs(pull), sqrt(state.barrier / state.curvature))


cdef void centre_multipliers(Stepper* stepper, double barrier) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    cdef int64_t k
    state.barrier = barrier
    for k in range(state.limit_count):
        state.limits[k].multiplier = barrier / state.limits[k].distance


cdef double SAME_PLACE = 1e-9  # in scales


cdef void find_pins(const Stepper* stepper, double* pins) noexcept nogil:
    """Where an equality in that variable alone puts each, or NaN."""
    cdef const Constraints* constraints = stepper.evaluator.constraints
    cdef const double* values = values_of(stepper.linearization, here_of(stepper))
    cdef int64_t j, k, last = 0, count
    cdef Row row
    fill(constraints.n, pins, NAN)
    for j in range(constraints.count):
        row, count = row_of(constraints, stepper.linearization.rows, j), 0
        for k in range(row.count):
            if row.entries[k] != 0:
                last, count = k, count + 1
        if count == 1 and is_equality(constraints, j):
            k = column_of(row, last)
            pins[k] = stepper.x[k] + (constraints.lower[j] - values[j]) / row.entries[last]


cdef inline double barred_end(double bound, double pin, double scale, double none) noexcept nogil:
    """A bound onto which an equality pins its variable leaves no interior, and needs no barrier."""
    return none if fabs(pin - bound) <= SAME_PLACE * scale else bound


cdef bint enter_interior(Stepper* stepper) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    cdef const Constraints* constraints = stepper.evaluator.constraints
    cdef const double* values = values_of(stepper.linearization, here_of(stepper))
    cdef int64_t i, j, n = stepper.evaluator.n
    cdef const Space* space = stepper.evaluator.space
    cdef double* pins = state.right_side
    cdef double inside
    cdef bint has_moved = False
    state.limit_count, state.barrier = 0, FIRST_BARRIER * size_or_one(state.mean_slope)
    if state.is_warm:
        state.barrier = DBL_MIN + larger(
            WARM_BARRIER * state.size, WARM_GAP * (stepper.value - state.end_value)
        ) / n
    find_pins(stepper, pins)
    for i in range(n):
        inside = add_limits(
            state, i, stepper.x[i],
            barred_end(lower_bound(space, i), pins[i], stepper.scale[i], -INFINITY),
            barred_end(upper_bound(space, i), pins[i], stepper.scale[i], INFINITY),
            stepper.scale[i], inset_for(state, state.gradient[i]),
        )
        has_moved, stepper.x[i] = has_moved or inside != stepper.x[i], inside
    for j in range(constraints.count):
        state.slacks[j] = constraints.lower[j]
        if not is_equality(constraints, j):
            inside = values[j]
            if state.is_warm and square(state.multipliers[j]) > state.curvature * state.barrier:
                inside = constraints.lower[j] if state.multipliers[j] > 0 else constraints.upper[j]
            state.slacks[j] = add_limits(
                state, n + j, inside if isfinite(inside) else values[j], constraints.lower[j],
                constraints.upper[j], state.units[j], inset_for(state, state.multipliers[j]),
            )
    centre_multipliers(stepper, state.barrier)
    state.greatest_barrier = INFINITY if state.is_warm else state.barrier
    return has_moved


cdef double LEAST_CURVATURE = 1e-8  # of any variable, to the typical; pivots lose as many digits
cdef double FIRST_SHIFT = 1e-3  # likewise
cdef double SHIFT_GROWTH = 4
cdef double SHIFT_DECAY = 0.1  # from step to step
cdef double QUICK_SHIFT_DECAY = 0.01  # after a whole step, which a shift can only have held back
cdef int MOST_SHIFTS = 30
cdef double FREE_LOOSENESS = 1e30  # of a constraint without limits


cdef bint factor(Stepper* stepper, double looseness) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    cdef const Constraints* constraints = stepper.evaluator.constraints
    cdef int64_t i, j, k, n = stepper.evaluator.n
    cdef bint restores = state.phase == RESTORATION
    cdef double* diagonal = state.kkt.diagonal
    cdef const Limit* limit
    state.looseness = looseness
    fill(n + constraints.count, state.stiffness, 0)
    for k in range(state.limit_count):
        limit = state.limits + k
        state.stiffness[limit.index] += limit.multiplier / limit.distance
    for j in range(constraints.count):
        diagonal[n + j] = looseness
        if not is_equality(constraints, j):
            diagonal[n + j] += smaller(1 / state.stiffness[n + j], FREE_LOOSENESS)
    if restores:
        load_hessian(&state.kkt, NULL)
        for i in range(n):
            diagonal[i] = state.stiffness[i] + state.damping
        return factor_kkt(&state.kkt) == CONVEX
    cdef double own = load_hessian(&state.kkt, weights_of(stepper))
    cdef double least = LEAST_CURVATURE * larger(own, state.mean_slope)
    state.curvature = larger(larger(own, state.secants.curvature), least)
    cdef double decay = QUICK_SHIFT_DECAY if state.taken == 1 else SHIFT_DECAY
    cdef double shift = decay * state.shift if state.shift > least else 0
    for _ in range(MOST_SHIFTS):
        for i in range(n):
            diagonal[i] = state.stiffness[i] + larger(state.secants.diagonal[i], least) + shift
        if factor_kkt(&state.kkt) == CONVEX:
            state.shift = shift
            return True
        read_clock(stepper.evaluator.ledger)  # each may take a second
        if not running(stepper.evaluator):
            break
        shift = SHIFT_GROWTH * shift if shift > 0 else FIRST_SHIFT * state.curvature
    return False


cdef void solve(
    Stepper* stepper, const double* residuals, double barrier, bint refines
) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    cdef const Constraints* constraints = stepper.evaluator.constraints
    cdef int64_t i, j, k, n = stepper.evaluator.n
    cdef bint restores = state.phase == RESTORATION
    cdef double* force = state.right_side  # on each primal variable
    cdef double* step = state.step
    cdef Limit* limit
    for i in range(n):
        force[i] = 0 if restores else -state.gradient[i]
    for j in range(constraints.count):
        force[n + j] = 0 if restores else -state.multipliers[j]
    for k in range(state.limit_count):
        limit = state.limits + k
        force[limit.index] += limit.sign * (barrier - limit.correction) / limit.distance
    copy(n, step, force)
    for j in range(constraints.count):
        step[n + j] = -residuals[j]
        if state.stiffness[n + j] > 0:
            step[n + j] += force[n + j] * smaller(1 / state.stiffness[n + j], FREE_LOOSENESS)
    solve_kkt(&state.kkt, step, refines)
    for j in range(constraints.count):
        state.multiplier_steps[j] = -step[n + j]
        # Of the two equations for a slack, the one that cancels less.
        if is_equality(constraints, j):
            step[n + j] = 0
        elif state.stiffness[n + j] > (1 if restores else state.curvature):
            step[n + j] = (force[n + j] + step[n + j]) / state.stiffness[n + j]
        else:
            step[n + j] *= -state.looseness
            step[n + j] += residuals[j] + slope_of_row(&state.kkt, j, step)
    for k in range(state.limit_count):
        limit = state.limits + k
        limit.multiplier_step = (
            barrier - limit.correction - limit.multiplier * limit.sign * step[limit.index]
        ) / limit.distance - limit.multiplier


cdef void find_parts(Interior* state, double fraction) noexcept nogil:
    """That go this fraction of the way to the first limit, or to the first zero multiplier."""
    cdef double primal = fraction, dual = fraction
    cdef const Limit* limit
    cdef int64_t k
    for k in range(state.limit_count):
        limit = state.limits + k
        primal = larger(primal, -limit.sign * state.step[limit.index] / limit.distance)
        dual = larger(dual, -limit.multiplier_step / limit.multiplier)
    state.longest_part, state.dual_part = fraction / primal, fraction / dual


cdef double gap_after_step(const Interior* state) noexcept nogil:
    cdef double gap = 0
    cdef const Limit* limit
    cdef int64_t k
    for k in range(state.limit_count):
        limit = state.limits + k
        gap += (limit.distance + state.longest_part * limit.sign * state.step[limit.index]) * (
            limit.multiplier + state.dual_part * limit.multiplier_step
        )
    return gap


cdef double work_of_step(const Stepper* stepper) noexcept nogil:
    """What the curvature and the residuals are worth along it: the error that the limits lack."""
    cdef const Interior* state = interior_of(stepper)
    cdef int64_t j, k, n = stepper.evaluator.n
    cdef const Limit* limit
    cdef double total = 0
    if state.phase == RESTORATION:
        for j in range(stepper.evaluator.constraints.count):
            total += square(state.residuals[j] + state.multiplier_steps[j])
        return total + state.damping * dot(n, state.step, state.step)
    total = dot(n, state.gradient, state.step)
    total += dot(stepper.evaluator.constraints.count, state.multipliers, state.step + n)
    for k in range(state.limit_count):
        limit = state.limits + k
        total -= limit.sign * limit.multiplier * state.step[limit.index]
    total = fabs(total)
    for j in range(stepper.evaluator.constraints.count):
        total += fabs((state.multipliers[j] + state.multiplier_steps[j]) * state.residuals[j])
    return total


cdef double KEPT_GAP = 0.03  # of that error; with less, x jams at limits that it must leave again
cdef double LEAST_RATIO = 1e-3  # of one gap to the last
cdef double LEAST_SHIFTED_RATIO = 0.3  # a shift shortens the probe, which then shows too little


cdef void correct_products(Interior* state, double weight) noexcept nogil:
    """Mehrotra's corrector. It counts for little if the step that shows it cannot be taken."""
    cdef Limit* limit
    cdef int64_t k
    for k in range(state.limit_count):
        limit = state.limits + k
        limit.correction = 0 if weight == 0 else (
            weight * limit.sign * state.step[limit.index] * limit.multiplier_step
        )


cdef void choose_barrier(Stepper* stepper, double gap) noexcept nogil:
    """By Mehrotra's probe: the further a step without a barrier gets, the less is needed."""
    cdef Interior* state = interior_of(stepper)
    find_parts(state, 1)
    correct_products(state, sqrt(state.longest_part * state.dual_part))
    cdef double ratio = clamp(gap_after_step(state) / gap, 0, 1)
    cdef double wanted = larger(
        ratio * ratio * ratio * gap, smaller(gap, KEPT_GAP * work_of_step(stepper))
    )
    cdef bint is_shifted = state.phase != RESTORATION and state.shift > 0
    wanted = larger(wanted, (LEAST_SHIFTED_RATIO if is_shifted else LEAST_RATIO) * gap)
    if state.phase != RESTORATION:
        wanted = smaller(wanted, state.limit_count * state.greatest_barrier)
        wanted = larger(wanted, LEAST_BARRIER * size_of_value(stepper))
    state.barrier = larger(wanted / state.limit_count, DBL_MIN)


cdef double FRACTION = 0.995  # of the way to a limit, at least


cdef void correct_step(Stepper* stepper, const double* residuals) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    solve(stepper, residuals, state.barrier, True)
    cdef double shrinking = state.barrier * state.limit_count / gap_of(state)
    find_parts(state, 1 - smaller(1 - FRACTION, shrinking) if state.limit_count > 0 else 1)


cdef double slope_of_barrier(const Stepper* stepper) noexcept nogil:
    cdef const Interior* state = interior_of(stepper)
    cdef int64_t i, j, k
    cdef const Limit* limit
    cdef double slope = 0
    if state.phase == RESTORATION:
        for j in range(stepper.evaluator.constraints.count):
            slope -= state.residuals[j] * (state.residuals[j] + state.multiplier_steps[j])
    else:
        for i in range(stepper.evaluator.n):
            slope += stepper.linearization.gradient[i] * stepper.scale[i] * state.step[i]
    for k in range(state.limit_count):
        limit = state.limits + k
        slope -= state.barrier * limit.sign * state.step[limit.index] / limit.distance
    return slope


cdef double RUNAWAY = 100  # of a multiplier's step, in the length of the gradient
cdef double STABILIZATION = 0.1  # the part of the residuals that such a multiplier leaves


cdef double stabilizing_looseness(Stepper* stepper) noexcept nogil:
    """Dependent rows that contradict each other would have vast multipliers that cancel."""
    cdef Interior* state = interior_of(stepper)
    cdef int64_t count = stepper.evaluator.constraints.count
    cdef double length = sqrt(<double> stepper.evaluator.n) * size_or_one(state.mean_slope)
    if state.phase == RESTORATION or not state.kkt.has_dependent_rows:
        return 0
    if greatest(count, state.multiplier_steps) <= RUNAWAY * length:
        return 0
    return STABILIZATION * greatest(count, state.residuals) / length


cdef bint factor_and_probe(Stepper* stepper, double looseness) noexcept nogil:
    """The probe is the step without a barrier."""
    cdef Interior* state = interior_of(stepper)
    if not factor(stepper, looseness):
        return False
    if state.limit_count > 0 or state.kkt.has_dependent_rows:
        correct_products(state, 0)
        solve(stepper, state.residuals, 0, False)
    return True


cdef bint find_newton_step(Stepper* stepper) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    cdef double gap = gap_of(state)
    # In restoration the residuals are the multipliers, and so every constraint is loose.
    if not factor_and_probe(stepper, state.phase == RESTORATION):
        return False
    cdef double looseness = stabilizing_looseness(stepper)
    if looseness > 0 and not factor_and_probe(stepper, looseness):
        return False
    if state.limit_count > 0:
        choose_barrier(stepper, gap)
    correct_step(stepper, state.residuals)
    state.slope = slope_of_barrier(stepper)
    if state.slope > 0 and state.limit_count > 0 and (
        state.phase == RESTORATION or here_of(stepper).violation == 0
    ):  # the corrections may have spoilt the way down
        correct_products(state, 0)
        correct_step(stepper, state.residuals)
        state.slope = slope_of_barrier(stepper)
    state.outlook = gap + larger(work_of_step(stepper), -state.slope)
    return isfinite(state.slope) and state.outlook < INFINITY


cdef double MOST_IMBALANCE = 1e10  # between a limit's product and the barrier


cdef void take_step(Stepper* stepper, double part) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    cdef int64_t j, k, n = stepper.evaluator.n
    cdef double centred
    cdef Limit* limit
    for j in range(stepper.evaluator.constraints.count):
        state.slacks[j] += part * state.step[n + j] * state.units[j]
        if state.phase != RESTORATION:
            state.multipliers[j] += part * state.multiplier_steps[j]
    for k in range(state.limit_count):
        limit = state.limits + k
        limit.distance += part * limit.sign * state.step[limit.index]
        centred = state.barrier / limit.distance
        limit.multiplier = clamp(
            limit.multiplier + state.dual_part * limit.multiplier_step, centred / MOST_IMBALANCE,
            centred * MOST_IMBALANCE,
        )
