from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, fabs, hypot, isfinite, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp, larger, size_or_one, smaller, square
from hybridcg._core.base.rows cimport (
    Row, Rows, add_dense_rows, add_row, clear_rows, column_of, expand_row, make_room, open_rows,
)
from hybridcg._core.base.status cimport STUCK
from hybridcg._core.base.vectors cimport all_finite, copy, fill, greatest
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.descent.derivatives cimport Derivatives
from hybridcg._core.descent.differences.axes cimport estimate_gradient
from hybridcg._core.descent.differences.engine cimport (
    Columns, Differences, expect_rounding_of_value,
)
from hybridcg._core.descent.fits.uncertainty cimport hold_direction
from hybridcg._core.descent.samples cimport Samples, accept_trial, open_samples, try_point
from hybridcg._core.evaluation.broker cimport Broker
from hybridcg._core.evaluation.constraints cimport (
    Constraints, excess_of, follow_size, is_equality, row_of, tighten,
)
from hybridcg._core.evaluation.evaluator cimport depose_best, reconsider, rerank_best, stop
from hybridcg._core.evaluation.gate cimport Evaluator, is_penalized
from hybridcg._core.evaluation.history cimport fall_to
from hybridcg._core.evaluation.ledger cimport Ledger
from hybridcg._core.evaluation.merit cimport Merit, find_merit, revise_lowest
from hybridcg._core.evaluation.sample cimport Sample, rank_of
from hybridcg._core.evaluation.space cimport Space, has_same_whole_numbers, lower_bound, upper_bound


cdef Linearization* open_linearization(
    Workspace* workspace, Differences* differences, const double* start
) noexcept nogil:
    cdef Linearization* made = <Linearization*> reserve(workspace, 1, sizeof(Linearization))
    cdef Evaluator* evaluator = differences.evaluator
    cdef const Broker* broker = evaluator.broker
    cdef int64_t j, n = evaluator.n, count = evaluator.constraints.count
    if made == NULL:
        return NULL
    cdef bint has_rows = broker.jacobian_rows > broker.outputs.nonlinear_count
    has_rows |= evaluator.constraints.are_grouped
    for j in range(broker.outputs.nonlinear_count):
        has_rows |= broker.outputs.has_jacobian[j] != 0
    open_samples(&made.samples, workspace, evaluator, broker.objective.has_gradient, has_rows)
    made.differences, made.start, made.looseness = differences, start, 1
    made.scale = reserve_vector(workspace, n)
    made.x, made.gradient = reserve_vector(workspace, n), reserve_vector(workspace, n)
    cdef int64_t nonlinear = broker.outputs.nonlinear_count
    made.rows = open_rows(
        workspace, nonlinear, nonlinear * (1 if evaluator.constraints.have_jacobians else n)
    )
    made.multipliers = reserve_vector(workspace, count)
    made.sizes = reserve_vector(workspace, count)
    made.origin, made.has_origin, made.is_settled = reserve_vector(workspace, n), False, False
    made.trap, made.has_trap, made.is_trapped = reserve_vector(workspace, count), False, False
    made.width, made.typical = reserve_vector(workspace, n), reserve_vector(workspace, n)
    return made


cdef void move_to_trial(Linearization* linearization, const double* x, double value) noexcept nogil:
    accept_trial(&linearization.samples)
    copy(linearization.samples.evaluator.n, linearization.x, x)
    linearization.value = value


cdef bint move_to(Linearization* linearization, double* x) noexcept nogil:
    move_to_trial(linearization, x, try_point(&linearization.samples, x))
    return rank_of(&linearization.samples.here) < INFINITY


cdef bint take_given_gradient(Linearization* linearization) noexcept nogil:
    """Returns whether it is not missing. A derivative may be infinite, as a root's is at zero."""
    cdef const Sample* here = &linearization.samples.here
    cdef int64_t n = linearization.samples.evaluator.n
    if here.gradient != NULL and all_finite(n, here.gradient):
        copy(n, linearization.gradient, here.gradient)
    elif not isfinite(here.value):
        fill(n, linearization.gradient, 0)
    else:
        return False
    return True


cdef bint find_given_row(const Linearization* linearization, int64_t j, Row* row) noexcept nogil:
    cdef const Evaluator* evaluator = linearization.samples.evaluator
    if not (evaluator.broker.outputs.has_jacobian[j] or evaluator.constraints.are_grouped):
        return False
    row[0] = row_of(evaluator.constraints, linearization.samples.here.jacobian, j)
    return all_finite(row.count, row.entries)


cdef void linearize(
    Linearization* linearization, double* x, const Sample* base, double value,
    double* merit_gradient,
) noexcept nogil:
    cdef Evaluator* evaluator = linearization.samples.evaluator
    cdef Rows* rows = linearization.rows
    cdef int64_t j, n = evaluator.n
    cdef Row row
    cdef bint has_all = take_given_gradient(linearization)
    cdef const Rows* given = linearization.samples.here.jacobian
    clear_rows(rows, n)
    has_all = has_all and evaluator.constraints.have_jacobians
    if has_all and rows.count > 0 and given.written == given.count:  # not by doubling
        make_room(rows, given.starts[given.count] - given.starts[given.count - rows.count], False)
    for j in range(rows.count):
        has_all = has_all and find_given_row(linearization, j, &row) and add_row(rows, row) != NULL
    if has_all:
        return
    clear_rows(rows, n)
    cdef Columns columns = Columns(
        base=base,
        first=evaluator.broker.outputs.residual_count,
        count=rows.count,
        entries=add_dense_rows(rows, rows.count),
        row_stride=n,
        column_stride=1,
        gradient=linearization.gradient,
    )
    if columns.entries == NULL:  # too large for differences
        stop(evaluator, STUCK)
        return
    estimate_gradient(linearization.differences, x, value, merit_gradient, &columns)
    take_given_gradient(linearization)
    for j in range(rows.count):
        if find_given_row(linearization, j, &row):
            expand_row(row, n, columns.entries + j * n)


cdef double LEAST_SIZE = 1e-5  # of a variable's typical size, where it is nearer to zero than that
# A slope holds only where it was taken: a product is vastly steep along a factor near zero. So a
# least size or a trial point gives a nonlinear constraint at most this size, which lets 1e-6 pass.
cdef double MOST_LENT_SIZE = 1e3
# A variable that is larger than the way that it has come has an offset. Only this part of that
# counts, which leaves a tolerance of two roundings.
cdef double OFFSET_PART = 4e-7
cdef double MOST_LOOSENESS = 10  # over the tolerance that the whole of each variable would give


cdef void note_start(Linearization* linearization, const double* width) noexcept nogil:
    cdef int64_t i, n = linearization.samples.evaluator.n
    if not linearization.has_origin:
        linearization.has_origin = True
        copy(n, linearization.origin, linearization.start)
        fill(n, linearization.width, 0)
        copy(n, linearization.typical, linearization.differences.typical)
    if width != NULL:
        for i in range(n):
            linearization.width[i] = larger(linearization.width[i], width[i])


cdef void set_tolerances(Linearization* linearization, const double* x) noexcept nogil:
    cdef Constraints* constraints = linearization.samples.evaluator.constraints
    cdef int64_t i, j, k
    cdef const double* values = values_of(linearization, &linearization.samples.here)
    cdef double own, whole, moved, most, size, least, reach, settled
    # A start at zero is given the size 1, which may be far too great.
    cdef double extent = size_or_one(
        larger(greatest(constraints.n, linearization.origin), greatest(constraints.n, x))
    )
    cdef Row row
    for j in range(constraints.count):
        row, own, whole, moved = row_of(constraints, linearization.rows, j), 0, 0, 0
        for k in range(row.count):
            i = column_of(row, k)
            size = fabs(x[i])
            least = LEAST_SIZE * (smaller(linearization.typical[i], extent) - size)
            reach = larger(linearization.width[i], fabs(x[i] - linearization.origin[i]))
            own += fabs(row.entries[k] * linearization.x[i])
            whole += fabs(row.entries[k]) * larger(size, least)
            moved += fabs(row.entries[k]) * larger(clamp(reach, OFFSET_PART * size, size), least)
        linearization.sizes[j] = whole
        settled = constraints.tolerance[j]
        most = larger(own, MOST_LENT_SIZE) if j < constraints.nonlinear_count else INFINITY
        moved = smaller(linearization.looseness * smaller(moved, most), MOST_LOOSENESS * whole)
        follow_size(constraints, j, moved, values[j], smaller(whole, most))
        if linearization.is_settled:
            constraints.tolerance[j] = smaller(constraints.tolerance[j], settled)


cdef bint loosen_tolerances(Linearization* linearization) noexcept nogil:
    cdef Samples* samples = &linearization.samples
    cdef double before = linearization.looseness
    while samples.here.violation > 0 and linearization.looseness < MOST_LOOSENESS / OFFSET_PART:
        linearization.looseness *= MOST_LOOSENESS
        set_tolerances(linearization, linearization.x)
        reconsider(samples.evaluator, linearization.x, &samples.here)
    if samples.here.violation > 0:
        linearization.looseness = before
        set_tolerances(linearization, linearization.x)
    return samples.here.violation == 0


cdef double LEAST_TRAP = 1e-5  # in units; a lesser violation comes from rough derivatives
cdef double PART_OF_TRAP = 0.3


cdef double length_of_excesses(
    const Constraints* constraints, const double* values, const double* units
) noexcept nogil:
    cdef double total = 0
    cdef int64_t j
    for j in range(constraints.count):
        total += square(excess_of(constraints, j, values[j]) / size_or_one(units[j]))
    return sqrt(total)


cdef void note_trap(Linearization* linearization) noexcept nogil:
    cdef const Constraints* constraints = linearization.samples.evaluator.constraints
    cdef const double* values = values_of(linearization, &linearization.samples.here)
    if not linearization.has_trap and (
        LEAST_TRAP < length_of_excesses(constraints, values, constraints.unit) < INFINITY
    ):
        linearization.has_trap = linearization.is_trapped = True
        copy(constraints.count, linearization.trap, values)


cdef double allowed_violation(
    const Linearization* linearization, const double* units
) noexcept nogil:
    if not linearization.has_trap:
        return INFINITY
    return PART_OF_TRAP * length_of_excesses(
        linearization.samples.evaluator.constraints, linearization.trap, units
    )


cdef double mean_slope(const Linearization* linearization) noexcept nogil:
    cdef int64_t i, n = linearization.samples.evaluator.n
    cdef double length = 0
    for i in range(n):
        length = hypot(length, linearization.gradient[i] * linearization.scale[i])
    return length / sqrt(<double> n)


cdef void share_units(Evaluator* evaluator, const double* units, bint insists) noexcept nogil:
    cdef Constraints* constraints = evaluator.constraints
    cdef int64_t j
    if constraints.has_units and not insists:
        return
    for j in range(constraints.count):
        if 0 < units[j] < INFINITY:
            constraints.unit[j] = units[j]
    constraints.has_units = True
    rerank_best(evaluator)


cdef double row_length(const Linearization* linearization, int64_t j) noexcept nogil:
    cdef const Constraints* constraints = linearization.samples.evaluator.constraints
    cdef Row row = row_of(constraints, linearization.rows, j)
    cdef double total = 0
    cdef int64_t k
    for k in range(row.count):
        total += square(row.entries[k] * linearization.scale[column_of(row, k)])
    return sqrt(total) if total > 0 else size_or_one(constraints.unit[j])


cdef void set_penalties(Linearization* linearization, double penalty) noexcept nogil:
    """Each is divided by the squared length of its constraint's gradient, so that units cancel."""
    cdef Merit* merit = linearization.samples.evaluator.merit
    cdef int64_t j
    merit.penalty = penalty
    for j in range(merit.constraints.count):
        merit.penalties[j] = penalty / square(row_length(linearization, j))


cdef double SLACK = 2  # in what the tolerances are worth: the two points may lie on opposite sides
cdef double MOST_SLOPES = 10  # of f, that a multiplier may count for in that: it may be wrong


cdef double worth_of_tolerances(const Linearization* linearization) noexcept nogil:
    cdef const Evaluator* evaluator = linearization.samples.evaluator
    cdef double steepest = MOST_SLOPES * sqrt(<double> evaluator.n) * mean_slope(linearization)
    cdef double worth = 0
    cdef int64_t j
    for j in range(evaluator.constraints.count):
        worth += evaluator.constraints.tolerance[j] * smaller(
            fabs(evaluator.merit.multipliers[j]), steepest / row_length(linearization, j)
        )
    return SLACK * worth


# Beside that worth, the checks allow for what a descent may leave: these parts of |f| and its fall.
cdef double SLACK_IN_VALUE = 1e-7
cdef double SLACK_IN_FALL = 1e-9


cdef void settle_tolerances(Linearization* linearization) noexcept nogil:
    cdef Samples* samples = &linearization.samples
    cdef Evaluator* evaluator = samples.evaluator
    cdef const double* values = values_of(linearization, &samples.here)
    cdef double value = samples.here.value
    cdef int64_t j
    set_tolerances(linearization, linearization.x)
    if not linearization.is_settled:
        for j in range(evaluator.constraints.count):
            tighten(evaluator.constraints, j, values[j], linearization.sizes[j])
    depose_best(evaluator, linearization.x, &samples.here)
    # Or the checks would still allow for tolerances that were loosened, or set far astray.
    cdef double fall = fall_to(&evaluator.ledger.history, value)
    cdef double left = SLACK_IN_VALUE * fabs(value) + SLACK_IN_FALL * fabs(fall)
    evaluator.merit.slack = smaller(
        evaluator.merit.slack, worth_of_tolerances(linearization) + left
    )


# What is left when no multiplier is: a part of the fall, but after a far start no more than a part
# of what the present slopes give over the way.
cdef double LEAST_SLACK = 1e-18
cdef double LEAST_SLACK_IN_SLOPES = 1e-8


cdef void revise_merit(
    Linearization* linearization, const double* multipliers, double penalty
) noexcept nogil:
    cdef const Evaluator* evaluator = linearization.samples.evaluator
    cdef const Ledger* ledger = evaluator.ledger
    cdef Merit* merit = evaluator.merit
    cdef const double* x = linearization.x
    cdef double fall = 0
    cdef int64_t i
    copy(evaluator.constraints.count, merit.multipliers, multipliers)
    if penalty > 0:
        set_penalties(linearization, penalty)
    revise_lowest(merit)
    # The result is the best feasible point, so that is one that the verdict must reckon with.
    if ledger.best.violation == 0 and (
        evaluator.point == NULL
        or has_same_whole_numbers(evaluator.space, evaluator.point, ledger.best_x)
    ):
        find_merit(merit, ledger.best_x, &ledger.best, INFINITY)
    linearization.value = find_merit(merit, x, &linearization.samples.here, INFINITY)
    for i in range(evaluator.n):
        fall += fabs(linearization.gradient[i] * (x[i] - linearization.start[i]))
    # From an infeasible start f may have risen, so its slopes stand in for the fall.
    if linearization.value < INFINITY:
        merit.highest = larger(
            merit.highest,
            linearization.value + larger(fall, fall_to(&ledger.history, linearization.value)),
        )
        merit.slack = worth_of_tolerances(linearization) + smaller(
            LEAST_SLACK * (merit.highest - linearization.value), LEAST_SLACK_IN_SLOPES * fall
        )
    expect_rounding_here(linearization)


cdef double pose_merit(
    Linearization* linearization, const double* scale, double curvature, bint has_multipliers
) noexcept nogil:
    cdef const Evaluator* evaluator = linearization.samples.evaluator
    cdef Merit* merit = evaluator.merit
    if not has_multipliers:
        fill(evaluator.constraints.count, linearization.multipliers, 0)
    merit.lowest, merit.growth_due = INFINITY, 1
    copy(evaluator.n, linearization.scale, scale)
    revise_merit(linearization, linearization.multipliers, merit.growth * first_penalty(curvature))
    return smaller(linearization.value, DBL_MAX)


cdef void expect_rounding_here(const Linearization* linearization) noexcept nogil:
    cdef double terms = 0
    cdef int64_t i
    for i in range(linearization.samples.evaluator.n):
        terms += fabs(linearization.gradient[i] * linearization.x[i])
    linearization.differences.hidden_terms = terms
    expect_rounding_of_value(linearization.differences, linearization.samples.here.value)


# A dense step takes n² operations for each limit that is active, and as many as a few more limits
# would for its Hessian.
cdef int HESSIAN_IN_LIMITS = 8
cdef double SPARSE_STEP = 2.5e5  # in those operations, at the sizes where the two are about level
cdef double DEAREST_STEP = 120  # in sparse steps; that of 300 variables, with as many limits


cdef double dense_step_cost(const Evaluator* evaluator) noexcept nogil:
    cdef const Space* space = evaluator.space
    cdef int64_t i, n = evaluator.n, limits = evaluator.constraints.count
    for i in range(n):
        limits += lower_bound(space, i) > -INFINITY or upper_bound(space, i) < INFINITY
    cdef double cost = square(n) * (min(limits, n) + HESSIAN_IN_LIMITS) / SPARSE_STEP
    return cost if cost <= DEAREST_STEP and has_room_for_rows(evaluator) else INFINITY


cdef void describe_constraints(
    const Linearization* linearization, Derivatives* derivatives
) noexcept nogil:
    cdef const Evaluator* evaluator = linearization.samples.evaluator
    cdef const Constraints* constraints = evaluator.constraints
    cdef double multiplier
    cdef int64_t j
    if not is_penalized(evaluator):
        fill(constraints.count, derivatives.multipliers, 0)
        return
    copy(evaluator.n, derivatives.gradient, linearization.gradient)
    for j in range(constraints.count):
        multiplier = derivatives.multipliers[j] = linearization.multipliers[j] + 0.0
        derivatives.tolerance += SLACK * fabs(multiplier) * constraints.tolerance[j]
        if derivatives.fit.is_known and (multiplier != 0 or is_equality(constraints, j)):
            hold_direction(&derivatives.fit, row_of(constraints, linearization.rows, j))
