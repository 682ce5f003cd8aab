"""Descends and checks the end, until no check finds lower ground. Where f is not smooth, the last
check is the sampler."""

from libc.math cimport INFINITY, fabs, ldexp, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger, size_or_one, smaller
from hybridcg._core.base.random cimport uniform_between
from hybridcg._core.base.status cimport (
    CALLBACK_STOP, CONVERGED, INFEASIBLE, MAX_ITER, NO_FINITE_VALUE, RUNNING, STUCK, UNBOUNDED,
    WRONG_GRADIENT, Status,
)
from hybridcg._core.base.vectors cimport add_scaled
from hybridcg._core.base.workspace cimport reserve
from hybridcg._core.descent.differences.engine cimport FORWARD, Differences, is_noisy, size_of
from hybridcg._core.descent.route cimport (
    descend, descend_further, keep_derivatives, may_go_further, open_descent, settle_best,
)
from hybridcg._core.descent.state cimport Descent
from hybridcg._core.descent.stepper cimport (
    AT_IRREGULARITY, AT_LEAST_VIOLATION, AT_MINIMUM, AT_POLE, CUT_SHORT, DEVIATIONS,
    GRADIENT_REFUTED, ON_ENDLESS_PLATEAU, UNDECIDED, Outcome, Stepper, resolution, same_value,
    slack_of,
)
from hybridcg._core.descent.verdicts.confirmation cimport FOR_EVERYTHING, FOR_SYMMETRY, confirm
from hybridcg._core.escapes.sampler cimport (
    Sampler, default_population, find_longest_axis, open_sampler, sample_generation, start_sampler,
    suits_sampler,
)
from hybridcg._core.evaluation.evaluator cimport evaluate, is_blocked_by_constraint, running, stop
from hybridcg._core.evaluation.gate cimport Evaluator, Incumbent, incumbent_of, is_penalized
from hybridcg._core.evaluation.ledger cimport Ledger
from hybridcg._core.evaluation.merit cimport ask_for_growth
from hybridcg._core.evaluation.space cimport is_blocked, lower_bound, upper_bound
from hybridcg._core.evaluation.task cimport OUTLINE
from hybridcg._core.evaluation.trace cimport trace
from hybridcg._core.search.run cimport Run

cdef double CLOSED_GAP = 1e-9  # relative


cdef double height_over_bound(const Descent* descent) noexcept nogil:
    """Under constraints the least merit is a bound, which the best feasible point must reach. At 1
    or less it does."""
    cdef const Stepper* stepper = &descent.stepper
    cdef Incumbent least = incumbent_of(&descent.gate)
    cdef double allowed = larger(resolution(stepper), CLOSED_GAP * fabs(least.value))
    cdef double height = descent.gate.ledger.best_value - least.value
    return height / (allowed + slack_of(stepper)) if height > 0 else 0


cdef double LEAST_SPREAD = 1e-3  # in sizes, with which the sampler starts
cdef double SPREAD_IN_STEPS = 0.5  # or in central steps, which noise has widened until f shows
cdef double WIDER = 100  # the second run, since rounding may hide the way off a flat saddle
cdef double WIDEST_SPREAD = 0.3  # in sizes, so as to stay in the basin
cdef double REAL_GAIN = 1e-10  # relative; less is not worth another descent
cdef double REAL_IN_NOISE = 3  # the lowest of many draws sinks by less than this when they double
# A run ends once it has shrunk to this part of its spread, and its values differ by this part of a
# real gain.
cdef double SHRUNK = 0.1
cdef double SETTLED = 1e-3
# Or once so many generations, and n² for learning the shape, have brought only these parts of a
# real gain and of the way down to one.
cdef int IDLE_GENERATIONS = 100
cdef double IDLE_GAIN = 0.05
cdef double IDLE_APPROACH = 0.5
# Each has twice the population of the last, and one can stall by chance on a ridge. Once a run has
# gained this many real gains, the ground is known to jam a descent, and in noise there is one more.
cdef int SAMPLER_RUNS = 2
cdef double GREAT_GAIN = 100
cdef int AXIS_DOUBLINGS = 10  # from the first spread to the size of a variable


cdef void look_along_longest_axis(Sampler* sampler, Stepper* stepper, double most) noexcept nogil:
    """A sampler shrinks onto a saddle that noise has flattened, but least along the way down. The
    look ends where f is above `most`."""
    cdef int64_t n = sampler.evaluator.n
    cdef int side, k
    find_longest_axis(sampler, stepper.direction)
    for side in range(-1, 2, 2):
        for k in range(AXIS_DOUBLINGS):
            add_scaled(n, stepper.ray.x, sampler.mean, ldexp(side, k), stepper.direction)
            if evaluate(sampler.evaluator, stepper.ray.x, NULL) > most:
                break


cdef bint sampler_improves(Sampler* sampler, Descent* descent) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef Evaluator* evaluator = sampler.evaluator
    cdef const Differences* differences = &stepper.differences
    cdef Incumbent lowest = incumbent_of(evaluator)
    cdef double noise = resolution(stepper) / DEVIATIONS
    # In the wrong units the whole shape of f passes for noise.
    cdef double real = smaller(REAL_IN_NOISE * noise, lowest.fall) + slack_of(stepper)
    cdef double worth = larger(real, REAL_GAIN * fabs(lowest.value)), level = lowest.value - worth
    cdef double* spreads = stepper.direction
    cdef int64_t i, began = evaluator.ledger.evaluations
    # Further out than f takes to rise this much, the size of a variable is only an offset.
    cdef double height = lowest.fall + fabs(lowest.value), size, gap, mark, pace
    cdef int attempt
    for attempt in range(SAMPLER_RUNS + (descent.has_jammed and is_noisy(differences))):
        for i in range(evaluator.n):
            size = size_of(differences, lowest.x, i)
            spreads[i] = LEAST_SPREAD * size
            if differences.scheme != FORWARD:  # which has no steps of its own
                spreads[i] = smaller(spreads[i], sqrt(height / differences.curvature[i]))
                spreads[i] = larger(spreads[i], SPREAD_IN_STEPS * differences.step[i])
            if attempt > 0:
                spreads[i] = larger(spreads[i], smaller(WIDER * spreads[i], WIDEST_SPREAD * size))
        start_sampler(sampler, lowest.x, spreads, 1, default_population(evaluator.n) << attempt)
        mark = INFINITY
        while running(evaluator) and sample_generation(sampler):
            # While the multipliers are off, the last digits of the merit are of no use.
            gap = evaluator.merit.gap if is_penalized(evaluator) else 0
            if sampler.extent < SHRUNK and sampler.value_range < SETTLED * larger(worth, gap):
                break
            if sampler.generation % (IDLE_GENERATIONS + evaluator.n * evaluator.n) == 0:
                pace, mark = mark - sampler.best_median, sampler.best_median
                if pace < larger(IDLE_GAIN * worth, IDLE_APPROACH * (mark - level)):
                    break
        if not sampler.is_diagonal and incumbent_of(evaluator).value >= level:
            look_along_longest_axis(sampler, stepper, lowest.value + height)
        lowest = incumbent_of(evaluator)
        if lowest.value < level or is_blocked_by_constraint(evaluator):
            descent.has_jammed |= lowest.value < level - GREAT_GAIN * worth
            trace(evaluator, OUTLINE, "sampler", "found a new best", began, lowest.value)
            return True
        if height_over_bound(descent) > 1:  # there is nothing to vouch for yet
            break
    trace(evaluator, OUTLINE, "sampler", "found nothing lower", began, lowest.value)
    return False


cdef inline bint can_vouch(const Sampler* sampler) noexcept nogil:
    """For an end where it found nothing lower. A diagonal one also stalls on oblique ridges."""
    return sampler != NULL and not sampler.is_diagonal


cdef double NEAREST_LOOK = 1e-3  # in sizes of the start
cdef double FARTHEST_LOOK = 10  # likewise
cdef double LOOK_GROWTH = 1.1  # gives about a hundred looks


cdef bint finds_finite_value(Run* run, double* point) noexcept nogil:
    """Look ever further around a start at which f is undefined, such as 0 for a logarithm."""
    cdef double distance = NEAREST_LOOK, size
    cdef int64_t i
    while (
        distance < FARTHEST_LOOK and run.ledger.best_value == INFINITY and running(&run.evaluator)
    ):
        for i in range(run.space.n):
            size = distance * size_or_one(run.start[i])
            point[i] = uniform_between(
                &run.random,
                larger(run.start[i] - size, lower_bound(&run.space, i)),
                smaller(run.start[i] + size, upper_bound(&run.space, i)),
            )
        evaluate(&run.evaluator, point, NULL)
        distance *= LOOK_GROWTH
    return run.ledger.best_value < INFINITY


cdef double FIRST_LENGTH = 0.1  # in scales; short enough to stay in the basin of the start
cdef double FIRST_KICK = 0.03  # in scales; enough to break a symmetry, or to give a slope
cdef double KICK_GROWTH = 2
cdef int MOST_KICKS = 8


cdef bint finds_feasible_point(Run* run, Descent* descent) noexcept nogil:
    """By descents from ever further beside the least violating one."""
    cdef const Ledger* ledger = &run.ledger
    cdef double* point = descent.sizes
    cdef double move, length = FIRST_KICK
    cdef int64_t i
    for _ in range(MOST_KICKS):
        for i in range(run.space.n):
            move = length * descent.stepper.scale[i] * uniform_between(&run.random, -1, 1)
            if is_blocked(&run.space, i, ledger.best_x[i], move):
                move = -move
            point[i] = ledger.best_x[i] + move
        descend(descent, point, INFINITY, NULL, FIRST_LENGTH, NULL)
        if ledger.best.violation == 0:
            return True
        length *= KICK_GROWTH
    return False


cdef double SLACK_GROWTH = 3  # with each round that has failed to reach the bound
cdef double MOST_GROWTH = 1e3  # of the penalty, in one round


cdef Outcome judge_end(
    Run* run, Descent* descent, Sampler* sampler, Outcome outcome
) noexcept nogil:
    """UNDECIDED if there is lower ground to go on from. `sampler` may be NULL."""
    cdef Stepper* stepper = &descent.stepper
    cdef const Evaluator* gate = &descent.gate
    cdef bint is_precise = stepper.gtol < 0
    if is_penalized(gate):
        gate.merit.slack *= SLACK_GROWTH ** descent.futile_rounds
    # The result is the lowest point seen, so that is the one that must be a minimum.
    if outcome == AT_MINIMUM and is_precise and run.ledger.best_value < descent.record and (
        incumbent_of(gate).value < stepper.value - same_value(stepper)
    ):
        return UNDECIDED
    outcome = confirm(descent, outcome, run.start, FOR_EVERYTHING if is_precise else FOR_SYMMETRY)
    # Penalties round off what SQP met, so that differences no longer show it.
    if outcome == AT_MINIMUM and descent.has_handed_over and is_penalized(gate):
        if is_precise and can_vouch(sampler) and not stepper.exact:
            outcome = AT_IRREGULARITY
    if outcome in (AT_IRREGULARITY, ON_ENDLESS_PLATEAU):
        if sampler != NULL and sampler_improves(sampler, descent):
            return UNDECIDED
        if outcome == AT_IRREGULARITY and can_vouch(sampler):
            outcome = AT_MINIMUM
    cdef double height = height_over_bound(descent)
    if outcome == AT_MINIMUM and is_precise and height > 1:
        # On a kink the height follows the violation, and that the root of the penalty.
        ask_for_growth(gate.merit, smaller(height * height, MOST_GROWTH))
        return UNDECIDED
    return outcome


cdef Status descend_and_check(Run* run, Descent* descent, Sampler* sampler) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef const Ledger* ledger = &run.ledger
    cdef Outcome outcome = descend_further(descent, FIRST_LENGTH)
    if ledger.best_value == INFINITY:
        return RUNNING if finds_finite_value(run, stepper.x) else NO_FINITE_VALUE
    if outcome != CUT_SHORT:
        settle_best(descent)
    # Other ends may fall in the middle of a gradient.
    if stepper.value < INFINITY and (
        ledger.status in (RUNNING, MAX_ITER, CALLBACK_STOP)
        or (stepper.exact and run.broker.width == 0)
    ):
        keep_derivatives(&run.derivatives, descent)
    if not running(&run.evaluator):
        return RUNNING
    if ledger.best.violation > 0 and outcome != GRADIENT_REFUTED:
        return RUNNING if finds_feasible_point(run, descent) else INFEASIBLE
    if outcome != CUT_SHORT:
        outcome = judge_end(run, descent, sampler, outcome)
    if outcome == AT_MINIMUM:
        return CONVERGED
    if outcome == AT_POLE:
        return UNBOUNDED
    if outcome == GRADIENT_REFUTED:
        return WRONG_GRADIENT
    if outcome in (UNDECIDED, AT_LEAST_VIOLATION, CUT_SHORT) and may_go_further(descent):
        return RUNNING
    return STUCK


cdef void run_auto_local(Run* run) noexcept nogil:
    cdef Evaluator* evaluator = &run.evaluator
    cdef Descent* descent = <Descent*> reserve(&run.workspace, 1, sizeof(Descent))
    cdef Sampler* sampler = NULL
    if suits_sampler(evaluator):
        sampler = <Sampler*> reserve(&run.workspace, 1, sizeof(Sampler))
    if run.workspace.failed:
        return
    open_descent(descent, &run.workspace, evaluator, &run.random)
    if sampler != NULL:
        open_sampler(
            sampler, &run.workspace, &descent.gate, &run.random,
            default_population(evaluator.n) << SAMPLER_RUNS,
        )
    descent.stepper.gtol = run.settings.gtol
    while running(evaluator) and not run.workspace.failed:
        stop(evaluator, descend_and_check(run, descent, sampler))
