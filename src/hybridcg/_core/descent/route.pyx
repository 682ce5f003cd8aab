from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp, larger
from hybridcg._core.base.random cimport Random
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.descent.constrained.linearization cimport (
    PENALTY_GROWTH, Linearization, describe_constraints, note_start, settle_tolerances,
)
from hybridcg._core.descent.derivatives cimport Derivatives
from hybridcg._core.descent.differences.axes cimport turn_forward
from hybridcg._core.descent.differences.groups cimport supply_constraint_rows
from hybridcg._core.descent.loop cimport run_model
from hybridcg._core.descent.models.gauss_newton cimport gauss_newton_model
from hybridcg._core.descent.models.interior_point cimport interior_point_model
from hybridcg._core.descent.models.lagrangian cimport lagrangian_model
from hybridcg._core.descent.models.quasi_newton cimport quasi_newton_model
from hybridcg._core.descent.models.sqp cimport sqp_model
from hybridcg._core.descent.scaling cimport scale_by_widths, size_by_start, stiffen_objective
from hybridcg._core.descent.state cimport Descent, Goal
from hybridcg._core.descent.stepper cimport (
    AT_IRREGULARITY, AT_LEAST_VIOLATION, AT_MINIMUM, CUT_SHORT, OUTDONE, OUTGROWN, Model, Outcome,
    Stepper, open_stepper, same_value, slack_of,
)
from hybridcg._core.descent.units cimport has_gone_far, measure_units, pose_merit_on_the_way
from hybridcg._core.descent.verdicts.kinks cimport open_bundle
from hybridcg._core.evaluation.evaluator cimport evaluate, is_blocked_by_constraint
from hybridcg._core.evaluation.gate cimport (
    Evaluator, constraints_bind, has_gradient, has_whole_numbers, is_constrained, is_infeasible,
    is_penalized,
)
from hybridcg._core.evaluation.history cimport History
from hybridcg._core.evaluation.ledger cimport Ledger
from hybridcg._core.evaluation.merit cimport (
    ask_for_growth, is_lowest_remote, open_merit, restart_merit,
)
from hybridcg._core.evaluation.sample cimport rank_of
from hybridcg._core.evaluation.space cimport project

cdef enum:
    MODELS = 5

# The more that a model assumes, the earlier it comes.
cdef Model TABLE[MODELS]
TABLE[:] = [
    gauss_newton_model(), interior_point_model(), sqp_model(), lagrangian_model(),
    quasi_newton_model(),
]


cdef void open_descent(
    Descent* descent, Workspace* workspace, Evaluator* evaluator, Random* random
) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef Evaluator* gate = &descent.gate
    cdef int64_t n = evaluator.space.continuous
    cdef int row
    gate[0] = evaluator[0]
    gate.n = n
    if has_whole_numbers(evaluator):
        gate.point = reserve_vector(workspace, evaluator.n)
    if is_constrained(evaluator) and n > 0:
        gate.merit = open_merit(
            workspace, gate.constraints, n, gate.broker.outputs.residual_count, &stepper.value
        )
        descent.bound_end = reserve_vector(workspace, n)
    descent.random, descent.falls, descent.futile_rounds = random, 0, 0
    descent.has_jammed, descent.comeback, descent.rescalings_left = False, -INFINITY, 0
    descent.end, descent.sizes = reserve_vector(workspace, n), reserve_vector(workspace, n)
    open_stepper(stepper, workspace, gate)
    if gate.merit != NULL and gate.constraints.are_grouped:
        supply_constraint_rows(workspace, &stepper.differences)
    if has_gradient(evaluator):
        open_bundle(&descent.bundle, workspace, n)
    descent.states = <void**> reserve(workspace, MODELS, sizeof(void*))
    if workspace.failed:
        return
    for row in range(MODELS):
        descent.states[row] = NULL
        if gate.merit != NULL or not TABLE[row].takes_constraints:
            descent.states[row] = TABLE[row].open(stepper, workspace)


cdef bint install_model(Descent* descent, int first_row) noexcept nogil:
    cdef bint is_bound = is_penalized(&descent.gate)
    cdef int row
    for row in range(first_row, MODELS):
        if descent.states[row] != NULL and TABLE[row].takes_constraints == is_bound:
            descent.row, descent.stepper.model = row, TABLE[row]
            descent.stepper.model_state = descent.states[row]
            return True
    return False


cdef void choose_merit(Descent* descent) noexcept nogil:
    cdef Evaluator* gate = &descent.gate
    cdef const History* history = &gate.ledger.history
    gate.constraints.bind |= gate.merit.is_blocked
    restart_merit(
        gate.merit, constraints_bind(gate),
        history.entries[0].value if history.count > 0 else -INFINITY,
    )


cdef void place_start(
    Descent* descent, const double* start, double value, const double* width, double first_length
) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    copy(descent.gate.n, stepper.x, start)
    project(descent.gate.space, descent.gate.n, stepper.x)
    copy(descent.gate.n, stepper.start, stepper.x)
    stepper.value, stepper.first_length = value, first_length
    if width == NULL:
        size_by_start(stepper)
    else:
        scale_by_widths(stepper, width)
    if descent.gate.merit != NULL:
        note_start(stepper.linearization, width)


cdef bint hands_over(Descent* descent, const Goal* goal) noexcept nogil:
    if descent.stepper.has_retired:
        descent.states[descent.row] = NULL
    return (goal == NULL or descent.stepper.has_retired) and install_model(descent, descent.row + 1)


cdef int MOST_STIFFENINGS = 3


cdef Outcome run_past_trap(Descent* descent, bint needs_scales, const Goal* goal) noexcept nogil:
    """A model that finds a trap starts again, ever less willing to trade feasibility for f."""
    cdef Stepper* stepper = &descent.stepper
    cdef Outcome outcome = run_model(descent, needs_scales, goal)
    if stepper.linearization == NULL or not stepper.linearization.is_trapped:
        return outcome
    stepper.linearization.is_trapped = False
    for _ in range(MOST_STIFFENINGS):
        stepper.value = INFINITY
        copy(descent.gate.n, stepper.x, stepper.start)
        stiffen_objective(stepper)
        choose_merit(descent)
        outcome = run_model(descent, False, goal)
        if outcome in (CUT_SHORT, OUTDONE, OUTGROWN) or descent.gate.ledger.best.violation == 0:
            break
    return outcome


cdef void start_in_units(Descent* descent, double first_length) noexcept nogil:
    """Those that were just measured."""
    choose_merit(descent)
    place_start(descent, descent.stepper.x, INFINITY, descent.sizes, first_length)


cdef int MOST_RESCALINGS = 5  # each gains three digits or more


cdef Outcome run_in_units(Descent* descent, bint needs_scales, const Goal* goal) noexcept nogil:
    """A model for constraints that has outgrown its scales starts again in measured ones."""
    cdef Stepper* stepper = &descent.stepper
    if goal == NULL and is_penalized(&descent.gate):
        descent.rescalings_left = MOST_RESCALINGS
    cdef Outcome outcome = run_past_trap(descent, needs_scales, goal)
    while outcome == OUTGROWN:
        descent.rescalings_left -= 1
        pose_merit_on_the_way(stepper)
        measure_units(stepper, descent.sizes)
        start_in_units(descent, stepper.first_length)
        outcome = run_past_trap(descent, False, goal)
    descent.rescalings_left = 0
    return outcome


# A fit that was handed over may only have stood on a plateau. It is handed back at this part of its
# sum, and at the square of that part the next time, so that rough ground costs few turns.
cdef double FIRST_COMEBACK = 0.7


cdef Outcome follow_models(
    Descent* descent, int first_row, bint has_scales, const Goal* goal
) noexcept nogil:
    cdef Evaluator* gate = &descent.gate
    cdef const Linearization* linearization = descent.stepper.linearization
    install_model(descent, first_row)
    cdef int first = descent.row
    cdef Outcome outcome = run_in_units(descent, not has_scales, goal)
    cdef double part = FIRST_COMEBACK
    while outcome in (AT_IRREGULARITY, OUTDONE):
        if descent.stepper.value < descent.comeback:
            descent.comeback, part = -INFINITY, part * part
            install_model(descent, first)
        elif not hands_over(descent, goal):
            break
        elif TABLE[first].comes_back and descent.states[first] != NULL:
            descent.comeback = part * descent.stepper.value
        descent.has_handed_over |= outcome == AT_IRREGULARITY
        outcome = run_in_units(descent, False, goal)
    descent.comeback = -INFINITY
    if is_blocked_by_constraint(gate):
        choose_merit(descent)
        return follow_models(descent, 0, has_scales, goal)
    if is_penalized(gate):
        copy(gate.n, descent.bound_end, linearization.x)
        descent.bound_rank = rank_of(&linearization.samples.here)
    return outcome


cdef Outcome descend(
    Descent* descent, const double* start, double value, const double* width, double first_length,
    const Goal* goal,
) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef Evaluator* gate = &descent.gate
    descent.record, descent.has_handed_over = gate.ledger.best_value, False
    if gate.point != NULL:
        copy(gate.space.n, gate.point, start)
        project(gate.space, gate.space.n, gate.point)
    if gate.n == 0:
        turn_forward(&stepper.differences)
        stepper.value = evaluate(gate, stepper.x, NULL)
        if stepper.value == INFINITY:
            return CUT_SHORT
        return AT_LEAST_VIOLATION if is_infeasible(gate, stepper.value) else AT_MINIMUM
    if gate.merit != NULL:
        gate.merit.is_blocked |= value < INFINITY and is_infeasible(gate, value)
        choose_merit(descent)
    place_start(descent, start, value, width, first_length)
    return follow_models(descent, 0, width != NULL, goal)


# A merit below a constrained minimum may show only that the penalty is too weak for convexity.
cdef int MOST_FUTILE_ROUNDS = 5


cdef bint may_go_further(Descent* descent) noexcept nogil:
    cdef Evaluator* gate = &descent.gate
    cdef double record = descent.record
    descent.record = gate.ledger.best_value
    if descent.record < record - slack_of(&descent.stepper) or is_blocked_by_constraint(gate):
        descent.futile_rounds = 0
        return True
    if not is_penalized(gate):
        return False
    descent.futile_rounds += 1
    ask_for_growth(gate.merit, PENALTY_GROWTH)
    return descent.futile_rounds <= MOST_FUTILE_ROUNDS


cdef Outcome descend_further(Descent* descent, double first_length) noexcept nogil:
    cdef Evaluator* gate = &descent.gate
    if not is_penalized(gate) or gate.ledger.best.violation > 0:
        return descend(
            descent, gate.ledger.best_x, gate.ledger.best_value, NULL, first_length, NULL
        )
    # The multipliers and the penalty were dearly won, so they stay, and with them the scales.
    cdef const double* start = gate.merit.lowest_x
    if is_lowest_remote(gate.merit):
        ask_for_growth(gate.merit, PENALTY_GROWTH)
        start = descent.bound_end
    copy(gate.n, descent.stepper.x, start)
    copy(gate.n, descent.stepper.start, descent.bound_end)
    # But lower ground that is far off may show that the scales were no units.
    if has_gone_far(&descent.stepper) and measure_units(&descent.stepper, descent.sizes):
        start_in_units(descent, first_length)
        return follow_models(descent, 0, True, NULL)
    copy(gate.n, descent.stepper.start, descent.stepper.x)
    return follow_models(descent, descent.row, True, NULL)


# A fresh descent starts all but at its end, and narrow scales give it a penalty to match.
cdef double WIDTH_IN_WAYS = 1e-3  # of the way come, which shows the units where x has an offset
cdef double MOST_WIDTH = 1e-4  # in sizes
cdef double LEAST_WIDTH = 1e-10  # in sizes; the digits of x allow no less


cdef void descend_afresh(
    Descent* descent, const double* origin, double first_length
) noexcept nogil:
    cdef const Ledger* ledger = descent.gate.ledger
    cdef Linearization* linearization = descent.stepper.linearization
    cdef double* width = descent.sizes
    cdef double way = 0
    cdef int64_t i
    for i in range(descent.gate.n):
        width[i] = larger(fabs(ledger.best_x[i]), descent.stepper.differences.typical[i])
        way = larger(way, fabs(ledger.best_x[i] - origin[i]) / width[i])
    for i in range(descent.gate.n):
        width[i] *= clamp(WIDTH_IN_WAYS * way, LEAST_WIDTH, MOST_WIDTH)
    linearization.is_settled, descent.futile_rounds = True, 0
    if descend(descent, ledger.best_x, ledger.best_value, width, first_length, NULL) != CUT_SHORT:
        settle_best(descent)
    linearization.is_settled, descent.record = False, ledger.best_value


cdef void settle_best(Descent* descent) noexcept nogil:
    if is_penalized(&descent.gate):
        settle_tolerances(descent.stepper.linearization)


cdef inline double end_rank(const Descent* descent) noexcept nogil:
    return descent.bound_rank if is_penalized(&descent.gate) else descent.stepper.value


cdef double copy_end(const Descent* descent, double* x) noexcept nogil:
    cdef const Evaluator* gate = &descent.gate
    if gate.point != NULL:
        copy(gate.space.n, x, gate.point)
    copy(gate.n, x, descent.bound_end if is_penalized(gate) else descent.stepper.x)
    return end_rank(descent)


cdef void keep_derivatives(Derivatives* derivatives, Descent* descent) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef int row
    if descent.gate.n == 0 or is_infeasible(&descent.gate, end_rank(descent)):
        return
    derivatives.value, derivatives.tolerance = end_rank(descent), same_value(stepper)
    for row in range(MODELS):
        if descent.states[row] != NULL and TABLE[row].describe != NULL:
            TABLE[row].describe(stepper, descent.states[row], derivatives)
    # While a model waited for values, another lane may have written its own. A mixture is no use.
    if derivatives.value != end_rank(descent):
        derivatives.value = INFINITY
        return
    if descent.gate.merit != NULL:
        describe_constraints(stepper.linearization, derivatives)
    if not is_penalized(&descent.gate):
        copy(descent.gate.n, derivatives.gradient, stepper.gradient)
