from libc.math cimport INFINITY, fabs, ldexp, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger, smaller
from hybridcg._core.base.vectors cimport add_scaled
from hybridcg._core.base.workspace cimport Workspace, reserve
from hybridcg._core.descent.differences.engine cimport (
    FORWARD, Differences, is_noisy, least_step, size_of,
)
from hybridcg._core.descent.state cimport Descent
from hybridcg._core.descent.stepper cimport DEVIATIONS, Stepper, agreement, resolution, slack_of
from hybridcg._core.escapes.sampler cimport (
    Sampler, default_population, find_longest_axis, open_sampler, restart_with_shape,
    sample_generation, start_sampler,
)
from hybridcg._core.evaluation.evaluator cimport evaluate, is_blocked_by_constraint, running
from hybridcg._core.evaluation.gate cimport Evaluator, Incumbent, incumbent_of, is_penalized
from hybridcg._core.evaluation.task cimport OUTLINE
from hybridcg._core.evaluation.trace cimport trace


cdef double height_over_bound(const Descent* descent) noexcept nogil:
    cdef const Stepper* stepper = &descent.stepper
    cdef Incumbent least = incumbent_of(&descent.gate)
    cdef double allowed = larger(resolution(stepper), agreement(least.value))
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


cdef Sampler* open_last_check(Workspace* workspace, Descent* descent) noexcept nogil:
    cdef Sampler* sampler = <Sampler*> reserve(workspace, 1, sizeof(Sampler))
    if sampler != NULL:
        open_sampler(
            sampler, workspace, &descent.gate, descent.random,
            default_population(descent.gate.n) << SAMPLER_RUNS,
        )
    return sampler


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


# What the runs of one check share.
cdef struct Check:
    double value  # the lowest, before it
    double worth  # the least gain that is real
    double returned  # a run that stays above it has not seen the end
    double height  # further out than f takes to rise this much, the size of a variable is an offset


cdef void choose_spreads(
    double* spreads, const Differences* differences, const double* x, const Check* check,
    double narrowing, bint is_wide,
) noexcept nogil:
    cdef double size
    cdef int64_t i
    for i in range(differences.evaluator.n):
        size = size_of(differences, x, i)
        spreads[i] = LEAST_SPREAD * size
        if differences.scheme != FORWARD:  # which has no steps of its own
            spreads[i] = smaller(spreads[i], sqrt(check.height / differences.curvature[i]))
            spreads[i] = larger(spreads[i], SPREAD_IN_STEPS * differences.step[i])
        if is_wide:
            spreads[i] = larger(spreads[i], smaller(WIDER * spreads[i], WIDEST_SPREAD * size))
        else:
            spreads[i] = larger(narrowing * spreads[i], smaller(spreads[i], least_step(x[i])))


cdef void run_until_settled(Sampler* sampler, const Check* check) noexcept nogil:
    cdef const Evaluator* evaluator = sampler.evaluator
    cdef double gap, pace, mark = INFINITY, level = check.value - check.worth
    while running(evaluator) and sample_generation(sampler):
        # While the multipliers are off, the last digits of the merit are of no use.
        gap = evaluator.merit.gap if is_penalized(evaluator) else 0
        if sampler.extent < SHRUNK and sampler.value_range < SETTLED * larger(check.worth, gap):
            return
        if sampler.generation % (IDLE_GENERATIONS + evaluator.n * evaluator.n) == 0:
            pace, mark = mark - sampler.best_median, sampler.best_median
            if pace < larger(IDLE_GAIN * check.worth, IDLE_APPROACH * (mark - level)):
                return


cdef inline bint has_missed_end(const Sampler* sampler, const Check* check) noexcept nogil:
    """Then it vouches for nothing. A diagonal one never does."""
    return can_vouch(sampler) and sampler.best_value > check.returned


cdef double REWIDENING = 1e4  # lifts the values well above their rounding, at a small cost


cdef void run_until_back(Sampler* sampler, const Check* check) noexcept nogil:
    """On a sharp ridge it shrinks faster than it learns the way along, until rounding hides the
    slope. At a greater spread the same shape shows it."""
    cdef double before = INFINITY
    run_until_settled(sampler, check)
    if is_penalized(sampler.evaluator):  # along a stiff penalty that would use up the budget
        return
    while running(sampler.evaluator) and has_missed_end(sampler, check) and (
        sampler.extent < SHRUNK and sampler.best_value < before - check.worth
    ):
        before = sampler.best_value
        restart_with_shape(sampler, sampler.best_x, smaller(REWIDENING, 1 / sampler.extent))
        run_until_settled(sampler, check)


# A first run that does not get back, as when the sizes are far above the units of f, is made again:
# narrower by this factor, or as far as it had shrunk.
cdef double NARROWER = 1e-3
cdef int MOST_NARROWINGS = 3
cdef double RETURNED = 30  # in real gains, or in roundings; the end is the luckiest of many draws


cdef bint sampler_improves(Sampler* sampler, Descent* descent) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef Evaluator* evaluator = &descent.gate
    cdef const Differences* differences = &stepper.differences
    cdef Incumbent lowest = incumbent_of(evaluator)
    cdef double noise = resolution(stepper) / DEVIATIONS
    # In the wrong units the whole shape of f passes for noise.
    cdef double real = smaller(REAL_IN_NOISE * noise, lowest.fall) + slack_of(stepper)
    cdef double worth = larger(real, REAL_GAIN * fabs(lowest.value))
    cdef Check check = Check(
        value=lowest.value,
        worth=worth,
        returned=lowest.value + RETURNED * larger(worth, differences.rounding),
        height=lowest.fall + fabs(lowest.value),
    )
    cdef double level = lowest.value - worth, narrowing = 1
    cdef double* spreads = stepper.direction
    cdef int64_t began = evaluator.ledger.evaluations
    cdef int runs = 0, narrowings = 0
    sampler.evaluator = evaluator  # each lane of a search has its own
    while runs < SAMPLER_RUNS + (descent.has_jammed and is_noisy(differences)):
        choose_spreads(spreads, differences, lowest.x, &check, narrowing, runs > 0)
        start_sampler(sampler, lowest.x, spreads, 1, default_population(evaluator.n) << runs)
        run_until_back(sampler, &check)
        if not sampler.is_diagonal and incumbent_of(evaluator).value >= level:
            look_along_longest_axis(sampler, stepper, check.value + check.height)
        lowest = incumbent_of(evaluator)
        if lowest.value < level or is_blocked_by_constraint(evaluator):
            descent.has_jammed |= lowest.value < level - GREAT_GAIN * worth
            trace(evaluator, OUTLINE, "sampler", "found a new best", began, lowest.value)
            return True
        if height_over_bound(descent) > 1:  # there is nothing to vouch for yet
            break
        if runs == 0 and narrowings < MOST_NARROWINGS and has_missed_end(sampler, &check):
            narrowing *= smaller(NARROWER, sampler.extent)
            narrowings += 1
        else:
            runs += 1
    trace(evaluator, OUTLINE, "sampler", "found nothing lower", began, lowest.value)
    return False
