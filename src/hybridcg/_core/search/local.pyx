"""Descends and checks the end, until no check finds lower ground. Where f is not smooth, the last
check is the sampler."""

from libc.math cimport INFINITY, fabs, pow
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger, size_or_one, smaller
from hybridcg._core.base.random cimport uniform_between
from hybridcg._core.base.status cimport (
    CALLBACK_STOP, CONVERGED, INFEASIBLE, MAX_ITER, NO_FINITE_VALUE, RUNNING, STUCK, UNBOUNDED,
    WRONG_GRADIENT, Status,
)
from hybridcg._core.base.workspace cimport reserve
from hybridcg._core.descent.derivatives cimport belong_to_best
from hybridcg._core.descent.differences.axes cimport FORWARD, Differences, size_of
from hybridcg._core.descent.route cimport descend, keep_derivatives, open_descent
from hybridcg._core.descent.state cimport Descent, same_value
from hybridcg._core.descent.stepper cimport (
    AT_IRREGULARITY, AT_MINIMUM, AT_POLE, CUT_SHORT, GRADIENT_REFUTED, ON_ENDLESS_PLATEAU,
    UNDECIDED, Outcome, Stepper,
)
from hybridcg._core.descent.verdicts.confirmation cimport (
    FOR_EVERYTHING, FOR_SYMMETRY, confirm, shows_symmetry,
)
from hybridcg._core.escapes.sampler cimport (
    Sampler, default_population, open_sampler, sample_generation, start_sampler, suits_sampler,
)
from hybridcg._core.evaluation.evaluator cimport evaluate, running, stop
from hybridcg._core.evaluation.gate cimport Evaluator, is_constrained
from hybridcg._core.evaluation.history cimport fall_to
from hybridcg._core.evaluation.ledger cimport Ledger
from hybridcg._core.evaluation.space cimport is_blocked, lower_bound, upper_bound
from hybridcg._core.evaluation.task cimport OUTLINE
from hybridcg._core.evaluation.trace cimport trace
from hybridcg._core.search.run cimport Run

cdef double LEAST_SPREAD = 1e-3  # in sizes, with which the sampler starts
cdef double SPREAD_IN_STEPS = 0.5  # or in central steps, which noise has widened until f shows
cdef double WIDER = 100  # the second run, since rounding may hide the way off a flat saddle
cdef double WIDEST_SPREAD = 0.3  # in sizes, so as to stay in the basin
cdef double REAL_GAIN = 1e-10  # relative; less is not worth another descent
cdef double REAL_IN_NOISE = 3  # the lowest of many draws sinks by less than this when they double
cdef int SAMPLER_RUNS = 2  # one can stall by chance on a ridge


cdef bint sampler_improves(Sampler* sampler, Descent* descent) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef Evaluator* evaluator = sampler.evaluator
    cdef const Ledger* ledger = evaluator.ledger
    cdef const Differences* differences = &stepper.differences
    cdef double before = ledger.best_value
    cdef double noise = larger(descent.roughness.noise, differences.rounding)
    # In the wrong units the whole shape of f passes for noise.
    cdef double real = smaller(REAL_IN_NOISE * noise, fall_to(&ledger.history, before))
    cdef double level = before - larger(real, REAL_GAIN * fabs(before))
    cdef double* spreads = stepper.direction
    cdef int64_t i, began = ledger.evaluations
    cdef double size
    cdef int attempt
    for attempt in range(1, SAMPLER_RUNS + 1):
        for i in range(evaluator.n):
            size = size_of(differences, ledger.best_x, i)
            spreads[i] = LEAST_SPREAD * size
            if differences.scheme != FORWARD:  # which has no steps of its own
                spreads[i] = larger(spreads[i], SPREAD_IN_STEPS * differences.step[i])
            if attempt > 1:
                spreads[i] = larger(spreads[i], smaller(WIDER * spreads[i], WIDEST_SPREAD * size))
        start_sampler(sampler, ledger.best_x, spreads, 1, attempt * default_population(evaluator.n))
        while running(evaluator) and sample_generation(sampler):
            pass
        if ledger.best_value < level:
            trace(evaluator, OUTLINE, "sampler", "found a new best", began, ledger.best_value)
            return True
    trace(evaluator, OUTLINE, "sampler", "found nothing lower", began, before)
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
cdef double KICK_GROWTH = 2  # while no feasible point has been found
cdef int MOST_KICKS = 8
cdef double OTHER_END = 1e-7  # relative; a gain that is not from the tolerances


cdef bint kick_finds_lower(Run* run, Descent* descent, double length) noexcept nogil:
    """Descend again from beside the best point."""
    cdef Stepper* stepper = &descent.stepper
    cdef const Ledger* ledger = &run.ledger
    cdef double* point = descent.sizes
    cdef double move, before = ledger.best_value
    cdef double level = before - OTHER_END * fabs(before) - run.derivatives.tolerance
    cdef int64_t i
    for i in range(run.space.n):
        move = length * stepper.scale[i] * uniform_between(&run.random, -1, 1)
        point[i] = (
            ledger.best_x[i]
            + (-move if is_blocked(&run.space, i, ledger.best_x[i], move) else move)
        )
    descend(descent, point, INFINITY, NULL, FIRST_LENGTH, NULL)
    return ledger.best_value < level


cdef Status check_constrained(
    Run* run, Descent* descent, Sampler* sampler, Outcome outcome, double before
) noexcept nogil:
    cdef const Ledger* ledger = &run.ledger
    cdef int kick
    if outcome == GRADIENT_REFUTED:
        return WRONG_GRADIENT
    if ledger.best.violation > 0:
        for kick in range(MOST_KICKS):
            kick_finds_lower(run, descent, FIRST_KICK * pow(KICK_GROWTH, kick))
            if ledger.best.violation == 0:
                return RUNNING
        return INFEASIBLE
    cdef bint has_equality = run.evaluator.annex.constraints.has_equality
    if outcome == AT_MINIMUM:
        # An earlier feasible point may be lower than the minimum that the descent went on to.
        if not belong_to_best(&run.derivatives, ledger) and ledger.best_value < before:
            return RUNNING
        if shows_symmetry(descent) and kick_finds_lower(run, descent, FIRST_KICK):
            return RUNNING
        return CONVERGED
    if ledger.best_value < before - OTHER_END * fabs(ledger.best_value):
        return RUNNING
    if not can_vouch(sampler) or has_equality:
        return STUCK
    return RUNNING if sampler_improves(sampler, descent) else CONVERGED


cdef Status descend_and_check(Run* run, Descent* descent, Sampler* sampler) noexcept nogil:
    """RUNNING if there is lower ground to go on from. `sampler` may be NULL."""
    cdef Stepper* stepper = &descent.stepper
    cdef const Ledger* ledger = &run.ledger
    cdef double before = ledger.best_value
    cdef Outcome outcome = descend(descent, ledger.best_x, before, NULL, FIRST_LENGTH, NULL)
    if stepper.value == INFINITY:
        return RUNNING if finds_finite_value(run, stepper.x) else NO_FINITE_VALUE
    # Other ends may fall in the middle of a gradient.
    if (
        ledger.status in (RUNNING, MAX_ITER, CALLBACK_STOP)
        or (stepper.exact and not descent.is_confirmed)
    ):
        keep_derivatives(&run.derivatives, descent)
    if outcome == CUT_SHORT:
        return RUNNING
    if is_constrained(&run.evaluator):
        return check_constrained(run, descent, sampler, outcome, before)
    if descent.is_confirmed:
        return CONVERGED
    # The result is the lowest point seen, so that is the one that must be a minimum.
    if (
        descent.stepper.gtol < 0
        and ledger.best_value < smaller(before, stepper.value - same_value(stepper))
    ):
        if outcome == AT_MINIMUM:
            return RUNNING

    outcome = confirm(
        descent, outcome, run.start, FOR_SYMMETRY if descent.stepper.gtol >= 0 else FOR_EVERYTHING
    )
    if outcome == UNDECIDED:
        return RUNNING if ledger.best_value < before else STUCK
    if outcome == AT_POLE:
        return UNBOUNDED
    if outcome == GRADIENT_REFUTED:
        return WRONG_GRADIENT
    if outcome != AT_MINIMUM and sampler != NULL and sampler_improves(sampler, descent):
        return RUNNING
    if outcome == ON_ENDLESS_PLATEAU or (outcome == AT_IRREGULARITY and not can_vouch(sampler)):
        return STUCK
    return CONVERGED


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
            sampler, &run.workspace, evaluator, &run.random,
            SAMPLER_RUNS * default_population(evaluator.n),
        )
    descent.stepper.gtol = run.settings.gtol
    while running(evaluator) and not run.workspace.failed:
        stop(evaluator, descend_and_check(run, descent, sampler))
