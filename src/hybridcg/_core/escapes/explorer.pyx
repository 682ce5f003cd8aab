from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from hybridcg._core.base.ablation cimport uses
from hybridcg._core.base.numeric cimport larger, smaller, square
from hybridcg._core.base.random cimport Random, uniform
from hybridcg._core.base.status cimport UNBOUNDED, WRONG_GRADIENT
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport Workspace, reserve_vector
from hybridcg._core.descent.derivatives cimport Derivatives
from hybridcg._core.descent.differences.engine cimport Differences, size_of
from hybridcg._core.descent.route cimport (
    copy_end, descend, descend_further, keep_derivatives, may_go_further, open_descent,
)
from hybridcg._core.descent.state cimport Descent, Goal
from hybridcg._core.descent.stepper cimport (
    ABANDONED, AT_IRREGULARITY, AT_LEAST_VIOLATION, AT_MINIMUM, AT_POLE, CUT_SHORT,
    GRADIENT_REFUTED, IN_KNOWN_BASIN, UNDECIDED, Outcome, margin,
)
from hybridcg._core.descent.verdicts.confirmation cimport FOR_POLES, FOR_SYMMETRY, confirm
from hybridcg._core.escapes.archive cimport (
    IRREGULAR, MINIMUM, UNFINISHED, Archive, Entry, Standing, add_entry, nearest_entry,
    remove_entry,
)
from hybridcg._core.escapes.exchanges cimport open_exchanges, restore_counts
from hybridcg._core.escapes.lattice cimport descend_on_lattice
from hybridcg._core.escapes.prospects cimport Prospects, judge_prospects
from hybridcg._core.evaluation.constraints cimport tighten
from hybridcg._core.evaluation.evaluator cimport evaluate, running, stop
from hybridcg._core.evaluation.gate cimport (
    Evaluator, constraint_values, constraints_bind, has_gradient, has_whole_numbers, is_constrained,
)
from hybridcg._core.evaluation.known cimport Leads
from hybridcg._core.evaluation.ledger cimport Ledger
from hybridcg._core.evaluation.loose_ranges cimport widths_round
from hybridcg._core.evaluation.region cimport draw_from_region
from hybridcg._core.evaluation.sample cimport INFEASIBLE_RANK
from hybridcg._core.evaluation.space cimport has_same_whole_numbers, project

cdef double FIRST_NOVELTY = 0.5  # neither smooth nor rugged


cdef void start_findings(Findings* findings, const Leads* leads) noexcept nogil:
    findings[0] = Findings(
        last_gain=0, novelty=FIRST_NOVELTY, leads=leads, has_fresh_leads=True,
        has_no_components=False,
    )


cdef void open_explorer(
    Explorer* explorer, Workspace* workspace, Evaluator* evaluator, Random* random,
    Archive* archive, Derivatives* derivatives, Findings* findings,
) noexcept nogil:
    explorer.derivatives, explorer.findings = derivatives, findings
    explorer.evaluator, explorer.random = evaluator, random
    explorer.region, explorer.archive = archive.region, archive
    open_descent(&explorer.descent, workspace, evaluator, random)
    explorer.point = reserve_vector(workspace, evaluator.n)
    explorer.spare = reserve_vector(workspace, evaluator.n)
    explorer.force = reserve_vector(workspace, evaluator.n)
    explorer.end = reserve_vector(workspace, evaluator.n)
    open_exchanges(
        &explorer.exchanges, workspace, evaluator.space, &evaluator.broker.outputs.linear, random
    )


cdef double SAME_POINT = 1e-24  # squared, in widths; equal but for rounding
cdef double SAME_TRACK = 1e-3  # in widths; an unfinished end this near an entry adds nothing
cdef double FAR = 1e-2  # in widths; further apart, only a flat valley makes two ends one minimum
cdef double SAME_LEVEL = 1e-6  # relative; how closely quick descents into one valley agree
cdef double GOLDEN_SECTION = 0.382  # the point least likely to lie on a regular pattern


cdef int64_t find_twin(Explorer* explorer, Standing standing) noexcept nogil:
    """The archive's entry for the place where the descent ended, or −1."""
    cdef double gap, value = explorer.end_value
    cdef int64_t i, k = nearest_entry(explorer.archive, explorer.end, &gap)
    if k < 0 or gap < SAME_POINT:
        return k
    if (
        not has_same_whole_numbers(
            explorer.evaluator.space, explorer.end, explorer.archive.entries[k].x
        )
    ):
        return -1
    if standing == UNFINISHED:
        return k if gap < square(SAME_TRACK) else -1
    cdef Entry entry = explorer.archive.entries[k]
    cdef double tolerance = margin(&explorer.descent.stepper)
    cdef bint is_far = gap > square(FAR)
    if is_far and fabs(entry.value - value) > SAME_LEVEL * fabs(value) + tolerance:
        return -1
    if constraints_bind(explorer.evaluator):  # the way between them may not be feasible
        return (
            k
            if gap < square(SAME_TRACK)
            or fabs(entry.value - value) <= SAME_LEVEL * fabs(value) and not is_far else -1
        )
    # Two ends are one minimum if no hill lies between them. The test is not at the midpoint,
    # where a regular pattern of minima has another.
    for i in range(explorer.evaluator.n):
        explorer.point[i] = entry.x[i] + GOLDEN_SECTION * (explorer.end[i] - entry.x[i])
    cdef double between = evaluate(explorer.evaluator, explorer.point, NULL)
    k = nearest_entry(explorer.archive, explorer.end, &gap)
    if k < 0 or explorer.archive.entries[k].value != entry.value:  # another lane has been there
        return find_twin(explorer, standing)
    if not running(explorer.evaluator):  # there is no telling, and a twin must not be listed
        return k
    if is_far and between < value - tolerance - 2 * fabs(value - entry.value):
        return -1
    return k if between <= larger(value, entry.value) + tolerance else -1


cdef bint archive_end(Explorer* explorer, Standing standing) noexcept nogil:
    """Returns whether the place is new."""
    cdef Archive* archive = explorer.archive
    cdef int64_t twin = find_twin(explorer, standing)
    if twin >= 0:
        standing = max(standing, archive.entries[twin].standing)
        if archive.entries[twin].value <= explorer.end_value:
            archive.entries[twin].standing = standing
            return False
        remove_entry(archive, twin)
    add_entry(archive, explorer.end, explorer.end_value, standing)
    return twin < 0


cdef void withdraw_tolerances(const Evaluator* evaluator) noexcept nogil:
    """Those of a descent hold only where it was, and the search goes elsewhere."""
    cdef const double* values = constraint_values(evaluator, evaluator.overall.best.outputs)
    cdef int64_t j
    if evaluator.space.continuous > 0:
        for j in range(evaluator.constraints.nonlinear_count):
            tighten(evaluator.constraints, j, values[j], 0)


cdef double NOVELTY_RATE = 0.1  # it remembers about ten descents


cdef void note_outcome(Explorer* explorer, Outcome outcome, double value) noexcept nogil:
    """Of a descent whose end is in `spare`."""
    cdef Entry end = Entry(explorer.spare, value, UNFINISHED)
    if outcome == IN_KNOWN_BASIN:
        end = explorer.archive.entries[explorer.prospects.basin]
    elif outcome == AT_MINIMUM:
        end.standing = MINIMUM
    elif outcome in (AT_IRREGULARITY, AT_LEAST_VIOLATION):
        end.standing = IRREGULAR
    elif outcome == GRADIENT_REFUTED:
        stop(explorer.evaluator, WRONG_GRADIENT)
    elif outcome == AT_POLE:
        stop(explorer.evaluator, UNBOUNDED)
    copy(explorer.evaluator.n, explorer.end, end.x)
    explorer.end_value, explorer.outcome = end.value, outcome
    withdraw_tolerances(explorer.evaluator)
    if outcome in (GRADIENT_REFUTED, AT_POLE, CUT_SHORT) or end.value == INFINITY:
        return
    cdef bint is_new = outcome != IN_KNOWN_BASIN and archive_end(explorer, end.standing)
    explorer.findings.novelty += NOVELTY_RATE * (is_new - explorer.findings.novelty)


cdef int ALLOWED_STEPS = 300  # for one descent, early in a run
cdef int ALLOWED_STEPS_PER_VARIABLE = 10  # and these more
cdef double PATIENCE_WITH_GRADIENT = 200  # in recent gains, at the least
cdef double PATIENCE_WITH_DIFFERENCES = 4  # likewise, with a longer tail
# Long steps cross a badly scaled bowl sooner. Later descents must keep to their basins.
cdef double FIRST_OVERSIZING = 30


cdef Outcome descend_quickly(
    Explorer* explorer, const double* start, double* value, double first_length, double threshold,
    double resolution,
) noexcept nogil:
    """Leaves the end in `spare`, and its rank in `value`."""
    cdef Evaluator* evaluator = explorer.evaluator
    # Most descents are judged quickly; a few are given time to cross a plateau or a long valley.
    # With a gradient, steps are cheap and short, so many more are allowed.
    cdef bint exact = has_gradient(evaluator)
    cdef double draw = uniform(explorer.random)
    cdef int64_t allowance = (
        (ALLOWED_STEPS + ALLOWED_STEPS_PER_VARIABLE * evaluator.n)
        * (1 if exact else evaluator.n + 2)
    )
    cdef int64_t spent = evaluator.ledger.evaluations
    explorer.prospects = Prospects(
        archive=explorer.archive,
        threshold=threshold,
        patience=PATIENCE_WITH_GRADIENT / draw if exact
        else PATIENCE_WITH_DIFFERENCES / square(draw),
        record=evaluator.ledger.best_value,
        resolution=resolution,
        last_evaluation=spent + max(allowance, spent // 2),
        basin=-1,
    )
    cdef Goal goal = Goal(judge_prospects, &explorer.prospects, threshold)
    cdef const double* width = widths_round(explorer.region, start)
    if explorer.archive.count == 0 and uses("long first steps"):
        explorer.descent.stepper.oversizing = FIRST_OVERSIZING
    cdef Outcome outcome = descend(&explorer.descent, start, value[0], width, first_length, &goal)
    explorer.descent.stepper.oversizing = 1
    value[0] = copy_end(&explorer.descent, explorer.spare)
    # A run may end before its best point is checked, and these are to be had for nothing.
    if evaluator.broker.width > 0 and outcome == AT_MINIMUM and (
        value[0] < explorer.derivatives.value - explorer.derivatives.tolerance
    ):
        keep_derivatives(explorer.derivatives, &explorer.descent)
    return outcome


cdef void explore_held(
    Explorer* explorer, const double* start, double value, double first_length, double threshold,
    double resolution,
) noexcept nogil:
    cdef Outcome outcome = descend_quickly(
        explorer, start, &value, first_length, threshold, resolution
    )
    if outcome == AT_MINIMUM and value >= threshold:
        outcome = ABANDONED
    note_outcome(explorer, outcome, value)


cdef void explore(
    Explorer* explorer, const double* start, double value, double first_length, double threshold,
    double resolution,
) noexcept nogil:
    cdef Evaluator* evaluator = explorer.evaluator
    cdef double* x = explorer.spare
    cdef Outcome outcome
    if not has_whole_numbers(evaluator):
        outcome = descend_quickly(explorer, start, &value, first_length, threshold, resolution)
        note_outcome(explorer, outcome, value)
        return
    # The two kinds of variable take turns. Constraints bind them together, so there a step in a
    # whole number alone says little until the rest is feasible.
    copy(evaluator.n, x, start)
    if explorer.exchanges.count > 0:
        project(evaluator.space, evaluator.n, x)
        copy(evaluator.n, explorer.exchanges.point, x)
        restore_counts(&explorer.exchanges, x, explorer.exchanges.point)
    value = evaluate(evaluator, x, NULL)
    if not is_constrained(evaluator):
        descend_on_lattice(evaluator, &explorer.exchanges, x, &value)
    while True:
        outcome = descend_quickly(explorer, x, &value, first_length, threshold, resolution)
        if outcome in (IN_KNOWN_BASIN, GRADIENT_REFUTED, CUT_SHORT) or not descend_on_lattice(
            evaluator, &explorer.exchanges, x, &value
        ):
            break
    note_outcome(explorer, outcome, value)


cdef double DWARFED = 1e-4  # in widths; a point so near the origin has units of its own


cdef bint is_dwarfed(int64_t n, const double* x, const double* width) noexcept nogil:
    cdef int64_t i
    for i in range(n):
        if fabs(x[i]) > DWARFED * width[i]:
            return False
    return True


cdef double TENTH_DIGIT = 1e-10  # in sizes; a gain from so short a move is no news


cdef void measure_least_gain(Explorer* explorer) noexcept nogil:
    # Near f = 0 rounding alone changes f manyfold, and in noise some draw is always luckier. Either
    # would put off the stall rule for nothing. At a wall even the shortest move says nothing.
    cdef Evaluator* evaluator = explorer.evaluator
    cdef const Differences* differences = &explorer.descent.stepper.differences
    cdef int64_t i
    copy(evaluator.n, explorer.point, explorer.end)
    if explorer.outcome == AT_MINIMUM:
        for i in range(evaluator.space.continuous):
            explorer.point[i] += TENTH_DIGIT * size_of(differences, explorer.end, i)
    cdef double rise = evaluate(evaluator, explorer.point, NULL) - explorer.end_value
    evaluator.overall.least_gain = fabs(rise) if rise < 0.5 * INFEASIBLE_RANK else 0
    if constraints_bind(evaluator):  # nor is a gain from using up the tolerances
        evaluator.overall.least_gain += explorer.derivatives.tolerance


cdef double FAR_LENGTH = 0.1  # in scales, of the first step from a start
cdef double NEAR_LENGTH = 1e-5  # and from the end of a quick descent, which is about that close


cdef void polish(Explorer* explorer, const double* start, double value, bint is_far) noexcept nogil:
    # A guessed region, or bounds far too wide, say less about the scales than the point does.
    cdef const double* width = widths_round(explorer.region, start)
    if (is_far and explorer.region.is_open) or is_dwarfed(explorer.evaluator.n, start, width):
        width = NULL
    cdef Descent* descent = &explorer.descent
    cdef Ledger* ledger = explorer.evaluator.ledger
    cdef Outcome outcome = descend(
        descent, start, value, width, FAR_LENGTH if is_far else NEAR_LENGTH, NULL
    )
    descent.falls = descent.futile_rounds = 0
    while outcome != CUT_SHORT:
        keep_derivatives(explorer.derivatives, descent)
        draw_from_region(explorer.region, explorer.random, explorer.point)
        outcome = confirm(descent, outcome, explorer.point, FOR_SYMMETRY if is_far else FOR_POLES)
        if outcome != UNDECIDED or not may_go_further(descent):
            break
        outcome = descend_further(descent, FAR_LENGTH)
    value = copy_end(descent, explorer.spare)
    # In noise the lowest draw nearby stands for the minimum.
    if outcome == AT_IRREGULARITY and not has_whole_numbers(explorer.evaluator):
        copy(explorer.evaluator.n, explorer.spare, ledger.best_x)
        value = ledger.best_value
    note_outcome(explorer, outcome, value)
    if outcome == CUT_SHORT:
        return
    explorer.archive.checked_value = smaller(
        explorer.archive.checked_value, explorer.end_value if is_far else ledger.best_value
    )
    explorer.evaluator.overall.least_gain = 0
    if explorer.outcome in (AT_MINIMUM, AT_IRREGULARITY):
        measure_least_gain(explorer)
