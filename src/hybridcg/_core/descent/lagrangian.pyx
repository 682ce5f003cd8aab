"""Rockafellar's form for two-sided limits: the merit is f + Σ ½·weight·(distance of c − λ/weight
from its limits)². Each weight is one stiffness over the squared length of the constraint's
gradient, so that units cancel."""

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp, larger, size_or_one, square
from hybridcg._core.base.vectors cimport add_scaled, copy, fill
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.descent.differences.jacobian cimport (
    Linearization, accept_trial, linearize, open_linearization, try_point,
)
from hybridcg._core.descent.loop cimport descend_again, run_model
from hybridcg._core.descent.scaling cimport scale_by_widths, size_by_start
from hybridcg._core.descent.state cimport Descent, Goal, choose
from hybridcg._core.descent.stepper cimport (
    ABANDONED, AT_IRREGULARITY, AT_LEAST_VIOLATION, AT_MINIMUM, CUT_SHORT, GRADIENT_REFUTED,
    UNDECIDED, Outcome, Stepper,
)
from hybridcg._core.evaluation.constraints cimport Constraints, set_size
from hybridcg._core.evaluation.evaluator cimport running
from hybridcg._core.evaluation.gate cimport Evaluator, constraint_values
from hybridcg._core.evaluation.sample cimport INFEASIBLE_RANK, Sample
from hybridcg._core.evaluation.samples cimport reconsider
from hybridcg._core.evaluation.space cimport Space, full_index, lower_bound, upper_bound
from hybridcg._core.evaluation.task cimport Linear


cdef struct Lagrangian:
    Linearization linearization
    double* multipliers
    double* weights
    double* units  # of the variables
    # Their sizes at the start of any descent so far. A later start may be all but zero in one that
    # a constraint holds there, and no point would meet a tolerance taken from that.
    double* sizes
    double* lengths  # squared, of the constraints' gradients in those
    double* pulls  # the multipliers that the last sample would give
    double* full  # scratch with all variables
    double shortfall  # twice the merit that the change to those multipliers stands for
    double accuracy  # of an inner descent, as a part of that


cdef double find_merit(void* data, Sample* sample) noexcept nogil:
    cdef Lagrangian* lagrangian = <Lagrangian*> data
    cdef const Evaluator* evaluator = lagrangian.linearization.evaluator
    cdef const Constraints* constraints = &evaluator.annex.constraints
    cdef const double* values = constraint_values(evaluator, sample.outputs)
    cdef double merit = sample.value, shifted, pull, weight, multiplier
    cdef int64_t j
    lagrangian.shortfall = 0
    for j in range(constraints.count):
        weight, multiplier = lagrangian.weights[j], lagrangian.multipliers[j]
        shifted = values[j] - multiplier / weight
        pull = weight * (clamp(shifted, constraints.lower[j], constraints.upper[j]) - shifted)
        merit += 0.5 * (pull - multiplier) * (pull + multiplier) / weight
        lagrangian.shortfall += square(pull - multiplier) / weight
        lagrangian.pulls[j] = pull
    if not -INFINITY < merit < INFINITY:
        return INFINITY
    if sample.gradient != NULL:
        subtract_pulls(lagrangian, sample)
    return merit


cdef void subtract_pulls(Lagrangian* lagrangian, Sample* sample) noexcept nogil:
    cdef const Evaluator* evaluator = lagrangian.linearization.evaluator
    cdef const Linear* linear = &evaluator.broker.outputs.linear
    cdef int64_t j, k, n = evaluator.n, count = evaluator.broker.outputs.nonlinear_count
    cdef int64_t first = evaluator.broker.jacobian_rows - count
    for j in range(count):
        if lagrangian.pulls[j] != 0:
            add_scaled(
                n, sample.gradient, sample.gradient, -lagrangian.pulls[j],
                sample.jacobian + (first + j) * n,
            )
    if linear.count == 0:
        return
    fill(evaluator.space.full_n, lagrangian.full, 0)
    for j in range(linear.count):
        if lagrangian.pulls[count + j] != 0:
            for k in range(linear.starts[j], linear.starts[j + 1]):
                lagrangian.full[linear.columns[k]] += (
                    lagrangian.pulls[count + j] * linear.entries[k]
                )
    for k in range(n):
        sample.gradient[k] -= lagrangian.full[full_index(evaluator.space, k)]


cdef void* open_lagrangian(Descent* descent, Workspace* workspace) noexcept nogil:
    cdef Lagrangian* lagrangian = <Lagrangian*> reserve(workspace, 1, sizeof(Lagrangian))
    cdef int64_t count = descent.gate.annex.constraints.count
    if lagrangian != NULL:
        open_linearization(
            &lagrangian.linearization, workspace, &descent.gate, &descent.stepper.differences, False
        )
        lagrangian.multipliers = descent.multipliers
        lagrangian.weights = reserve_vector(workspace, count)
        lagrangian.lengths = reserve_vector(workspace, count)
        lagrangian.units = reserve_vector(workspace, descent.gate.n)
        lagrangian.sizes = reserve_vector(workspace, descent.gate.n)
        fill(0 if workspace.failed else descent.gate.n, lagrangian.sizes, 0)
        lagrangian.pulls = reserve_vector(workspace, count)
        lagrangian.full = reserve_vector(workspace, descent.gate.space.full_n)
    return lagrangian


cdef double LEAST_TERM = 1e-5  # of a variable's typical size, where it is nearer to zero than that


cdef double measure(Lagrangian* lagrangian, Stepper* stepper) noexcept nogil:
    """The sizes of the constraints at x, and the squared lengths of their gradients.
    Returns the rank of x."""
    cdef Linearization* linearization = &lagrangian.linearization
    cdef Evaluator* evaluator = stepper.evaluator
    cdef Constraints* constraints = &evaluator.annex.constraints
    cdef const Linear* linear = constraints.linear
    cdef const double* typical = lagrangian.sizes
    cdef int64_t i, j, k, n = evaluator.n, first = constraints.nonlinear_count
    cdef double terms, length, entry
    if try_point(linearization, stepper.x) == INFINITY:
        return INFINITY
    accept_trial(linearization)
    linearize(linearization, stepper.x, NULL)
    fill(evaluator.space.full_n, lagrangian.full, -1)
    for i in range(n):
        lagrangian.full[full_index(evaluator.space, i)] = i
    for j in range(constraints.count):
        terms = length = 0
        for k in range(
            0 if j < first else linear.starts[j - first],
            n if j < first else linear.starts[j - first + 1],
        ):
            i = k if j < first else <int64_t> lagrangian.full[linear.columns[k]]
            if i >= 0:
                entry = linearization.rows[j * n + k] if j < first else linear.entries[k]
                terms += fabs(entry) * larger(fabs(stepper.x[i]), LEAST_TERM * typical[i])
                length += square(entry * lagrangian.units[i])
        set_size(constraints, j, terms)
        lagrangian.lengths[j] = larger(lagrangian.lengths[j], length)
    return reconsider(evaluator, stepper.x, &linearization.here)


cdef Outcome judge_inner(const Descent* descent, void* data) noexcept nogil:
    cdef const Lagrangian* lagrangian = <Lagrangian*> data
    cdef const Stepper* stepper = &descent.stepper
    cdef double pace = larger(-stepper.slope, stepper.gain)
    if stepper.gain > 0 and pace < lagrangian.accuracy * lagrangian.shortfall:
        return ABANDONED
    return UNDECIDED


cdef double FIRST_STIFFNESS = 30  # in slopes of f over the way to go; the first end is then near
cdef double STIFFENING = 10
cdef double SLOW_APPROACH = 0.05  # of the last shortfall: the violation has not fallen fivefold
cdef int MOST_STIFFENINGS = 14  # by then f is lost in the rounding of the penalty
cdef int MOST_ROUNDS = 100
cdef double INNER_ACCURACY = 1e-3
cdef double SETTLED = 1e-14  # a shortfall, relative to f and its first fall


cdef void set_weights(Lagrangian* lagrangian, int64_t count, double stiffness) noexcept nogil:
    cdef int64_t j
    for j in range(count):
        lagrangian.weights[j] = stiffness / size_or_one(lagrangian.lengths[j])


cdef double first_stiffness(Lagrangian* lagrangian, const Stepper* stepper) noexcept nogil:
    cdef double slope = 0
    cdef int64_t i, n = stepper.evaluator.n
    for i in range(n):
        slope += square(lagrangian.linearization.gradient[i] * lagrangian.units[i])
    return FIRST_STIFFNESS * size_or_one(sqrt(slope / n))


cdef Outcome descend_by_lagrangian(
    Descent* descent, const double* start, const double* width, double first_length, bint is_quick
) noexcept nogil:
    cdef Lagrangian* lagrangian = <Lagrangian*> descent.lagrangian
    cdef Stepper* stepper = &descent.stepper
    cdef Evaluator* gate = &descent.gate
    cdef int64_t i, n = gate.n, count = gate.annex.constraints.count
    cdef double* point = descent.end
    cdef double largest = 0
    copy(n, point, start)
    copy(n, stepper.x, point)
    if width != NULL:
        scale_by_widths(stepper, width)
    else:
        size_by_start(stepper)
    for i in range(n):
        largest = larger(largest, stepper.differences.typical[i])
        lagrangian.sizes[i] = larger(lagrangian.sizes[i], stepper.differences.typical[i])
    for i in range(n):
        lagrangian.units[i] = width[i] if width != NULL else largest
    fill(count, lagrangian.multipliers, 0)
    fill(count, lagrangian.lengths, 0)
    cdef double rank = measure(lagrangian, stepper)
    stepper.value = rank
    if rank == INFINITY or not running(gate):
        return CUT_SHORT

    cdef double stiffness = first_stiffness(lagrangian, stepper), last_shortfall = INFINITY
    cdef double size = stiffness / FIRST_STIFFNESS
    cdef Goal goal = Goal(judge_inner, lagrangian, INFINITY)
    cdef Outcome outcome = UNDECIDED
    cdef int stiffenings = 0
    cdef bint is_fresh = True, is_last = False
    lagrangian.accuracy = INNER_ACCURACY
    choose(descent, &descent.scalar)
    for _ in range(MOST_ROUNDS):
        gate.merit, gate.merit_data = find_merit, lagrangian
        if is_fresh or is_last:
            set_weights(lagrangian, count, stiffness)
            outcome = run_model(
                descent, point, INFINITY, width, first_length, NULL if is_last else &goal
            )
        else:
            stepper.value = descent.value_at_reset = descent.value_at_measure = INFINITY
            outcome = descend_again(descent, &goal)
        gate.merit = NULL
        copy(n, point, stepper.x)
        if outcome in (CUT_SHORT, GRADIENT_REFUTED):
            break
        rank = measure(lagrangian, stepper)
        if rank == INFINITY:
            break
        take_multipliers(lagrangian, count)
        is_fresh = rank >= INFEASIBLE_RANK and lagrangian.shortfall > SLOW_APPROACH * last_shortfall
        last_shortfall = lagrangian.shortfall
        if rank < INFEASIBLE_RANK and (is_quick or is_last):
            outcome = AT_MINIMUM if outcome == ABANDONED else outcome
            break
        is_last = rank < INFEASIBLE_RANK and last_shortfall <= SETTLED * (size + fabs(rank))
        if is_fresh:
            stiffness *= STIFFENING
            stiffenings += 1
        outcome = AT_IRREGULARITY if rank < INFEASIBLE_RANK else AT_LEAST_VIOLATION
        if stiffenings > MOST_STIFFENINGS:
            break
    stepper.value = rank if outcome != CUT_SHORT else INFEASIBLE_RANK
    if rank < INFEASIBLE_RANK and is_last and outcome not in (CUT_SHORT, GRADIENT_REFUTED):
        refine_multipliers(lagrangian, stepper)
    copy(n, stepper.gradient, lagrangian.linearization.gradient)
    return outcome if running(gate) else CUT_SHORT


cdef int SWEEPS = 20  # each leaves the squared cosine between two gradients of the error


cdef void refine_multipliers(Lagrangian* lagrangian, Stepper* stepper) noexcept nogil:
    """A stiff penalty magnifies the rounding of the constraints, so fit the multipliers to the
    gradient instead, by Gauss and Seidel's sweeps. Needs `full` as `measure` leaves it."""
    cdef int64_t j, count = stepper.evaluator.annex.constraints.count
    cdef double* rest = stepper.gradient
    cdef double change
    copy(stepper.evaluator.n, rest, lagrangian.linearization.gradient)
    for j in range(count):
        remove_row(lagrangian, stepper, j, rest, lagrangian.multipliers[j])
    for _ in range(SWEEPS):
        for j in range(count):
            if lagrangian.multipliers[j] != 0:
                change = remove_row(lagrangian, stepper, j, rest, 0)
                remove_row(lagrangian, stepper, j, rest, change)
                lagrangian.multipliers[j] += change


cdef double remove_row(
    Lagrangian* lagrangian, const Stepper* stepper, int64_t j, double* rest, double multiple
) noexcept nogil:
    """Subtracts a multiple of a constraint's gradient, and returns the multiple that is left in the
    variables off their bounds."""
    cdef const Space* space = stepper.evaluator.space
    cdef const Linear* linear = stepper.evaluator.annex.constraints.linear
    cdef int64_t i, k, n = stepper.evaluator.n
    cdef int64_t row = j - stepper.evaluator.annex.constraints.nonlinear_count
    cdef double entry, along = 0, length = 0
    for k in range(0 if row < 0 else linear.starts[row], n if row < 0 else linear.starts[row + 1]):
        i = k if row < 0 else <int64_t> lagrangian.full[linear.columns[k]]
        if i >= 0 and lower_bound(space, i) < stepper.x[i] < upper_bound(space, i):
            entry = lagrangian.linearization.rows[j * n + k] if row < 0 else linear.entries[k]
            rest[i] -= multiple * entry
            along += rest[i] * entry * square(lagrangian.units[i])
            length += square(entry * lagrangian.units[i])
    return along / length if length > 0 else 0


cdef void take_multipliers(Lagrangian* lagrangian, int64_t count) noexcept nogil:
    cdef Sample sample = lagrangian.linearization.here
    sample.gradient = NULL
    find_merit(lagrangian, &sample)
    copy(count, lagrangian.multipliers, lagrangian.pulls)
