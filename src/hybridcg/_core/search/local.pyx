"""A descent; and where that ends on a plateau or on ground that is not smooth, the sampler."""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger, size_or_one, smaller
from hybridcg._core.base.random cimport uniform_between
from hybridcg._core.base.status cimport (
    CONVERGED, NO_FINITE_VALUE, STUCK, UNBOUNDED, WRONG_GRADIENT, Status,
)
from hybridcg._core.base.workspace cimport reserve
from hybridcg._core.descent.differences.axes cimport FORWARD, noise_level, size_of
from hybridcg._core.descent.loop cimport descend, open_descent
from hybridcg._core.descent.state cimport (
    AT_IRREGULARITY, AT_MINIMUM, CUT_SHORT, GRADIENT_REFUTED, Descent, Outcome,
)
from hybridcg._core.descent.stepper cimport Stepper, gradient_is_within
from hybridcg._core.descent.verdicts.plateau cimport (
    FEATURELESS, LOWER_GROUND, NOTHING_LOWER, Surroundings, is_on_plateau, survey_plateau,
)
from hybridcg._core.descent.verdicts.pole cimport is_at_pole
from hybridcg._core.escapes.sampler cimport (
    MOST_SAMPLER_VARIABLES, Sampler, default_population, open_sampler, sample_generation,
    start_sampler,
)
from hybridcg._core.evaluation.evaluator cimport Evaluator, evaluate, running, stop
from hybridcg._core.evaluation.space cimport lower_bound, upper_bound
from hybridcg._core.evaluation.task cimport OUTLINE
from hybridcg._core.evaluation.trace cimport trace
from hybridcg._core.search.run cimport Run

cdef double SAME_IN_NOISE = 1e4  # a best point no further below the end is the same minimum
cdef double SAME_VALUE = 1e-9  # relative; likewise


cdef bint ends_at_best(const Stepper* stepper) noexcept nogil:
    """The result is the lowest point seen, so that is the one that must be a minimum."""
    cdef double tolerance = larger(
        SAME_IN_NOISE * noise_level(&stepper.differences), SAME_VALUE * fabs(stepper.value)
    )
    return stepper.value <= stepper.evaluator.ledger.best_value + tolerance


cdef double LEAST_SPREAD = 1e-3  # in sizes, with which the sampler starts
cdef double REAL_IN_NOISE = 10  # the lowest of many draws lies a few deviations down
cdef double REAL_GAIN = 1e-10  # relative; less is not worth another descent
cdef double MOST_SPREAD = 0.1  # in sizes, so as to stay in the basin


cdef bint sampler_improves(Sampler* sampler, Stepper* stepper) noexcept nogil:
    cdef Evaluator* evaluator = sampler.evaluator
    cdef double before = evaluator.ledger.best_value, noise = noise_level(&stepper.differences)
    cdef double spread = LEAST_SPREAD
    cdef int64_t i
    for i in range(evaluator.n):
        stepper.direction[i] = size_of(&stepper.differences, evaluator.ledger.best_x, i)
        if stepper.differences.scheme != FORWARD:  # which has no steps of its own
            spread = larger(spread, stepper.differences.step[i] / stepper.direction[i])
    # A run can stall by chance on a ridge, so it takes two to show that nothing lower is near.
    cdef double level = before - larger(REAL_IN_NOISE * noise, REAL_GAIN * fabs(before))
    cdef int64_t began = evaluator.ledger.evaluations
    for i in range(1, 3):
        start_sampler(
            sampler, evaluator.ledger.best_x, stepper.direction, smaller(spread, MOST_SPREAD),
            i * sampler.most_population // 2,
        )
        while running(evaluator) and sample_generation(sampler):
            pass
        if evaluator.ledger.best_value < level:
            trace(evaluator, OUTLINE, "sampler", "found a new best", began, sampler.best_value)
            return True
    trace(evaluator, OUTLINE, "sampler", "found nothing lower", began, before)
    return False


cdef double NEAREST_LOOK = 1e-3  # in sizes of the start
cdef double FARTHEST_LOOK = 10  # likewise
cdef double LOOK_GROWTH = 1.1  # gives about a hundred looks


cdef bint finds_finite_value(Run* run, double* point) noexcept nogil:
    """Look ever further around a start at which f is undefined, such as 0 for a logarithm."""
    cdef Evaluator* evaluator = &run.evaluator
    cdef double distance = NEAREST_LOOK, size
    cdef int64_t i
    while (
        distance < FARTHEST_LOOK and evaluator.ledger.best_value == INFINITY and running(evaluator)
    ):
        for i in range(evaluator.n):
            size = distance * size_or_one(run.start[i])
            point[i] = uniform_between(
                &run.random,
                larger(run.start[i] - size, lower_bound(evaluator.space, i)),
                smaller(run.start[i] + size, upper_bound(evaluator.space, i)),
            )
        evaluate(evaluator, point, NULL)
        distance *= LOOK_GROWTH
    return evaluator.ledger.best_value < INFINITY


cdef Status verdict(
    Run* run, Stepper* stepper, Outcome outcome, Surroundings surroundings
) noexcept nogil:
    if not gradient_is_within(stepper, run.settings.gtol) and is_at_pole(
        stepper, &run.random, run.start
    ):
        return UNBOUNDED
    if outcome == GRADIENT_REFUTED:
        return WRONG_GRADIENT
    if outcome == AT_IRREGULARITY and run.evaluator.n > MOST_SAMPLER_VARIABLES:
        return STUCK
    # A run that has seen nothing but one value knows nothing of where a minimum is.
    if surroundings == FEATURELESS and run.ledger.history.count == 1:
        return STUCK
    return CONVERGED


cdef double FIRST_LENGTH = 0.1  # in scales; short enough to stay in the basin of the start


cdef void run_auto_local(Run* run) noexcept nogil:
    cdef Evaluator* evaluator = &run.evaluator
    cdef bint can_sample = evaluator.n <= MOST_SAMPLER_VARIABLES
    cdef Descent* descent = <Descent*> reserve(&run.workspace, 1, sizeof(Descent))
    cdef Sampler* sampler = <Sampler*> reserve(&run.workspace, 1, sizeof(Sampler))
    if run.workspace.failed:
        return
    open_descent(descent, &run.workspace, evaluator, &run.random)
    if can_sample:
        open_sampler(
            sampler, &run.workspace, evaluator, &run.random, 2 * default_population(evaluator.n)
        )
    if run.workspace.failed:
        return
    descent.gtol = run.settings.gtol

    cdef Stepper* stepper = &descent.stepper
    cdef Outcome outcome
    cdef Surroundings surroundings
    cdef double before
    while running(evaluator):
        before = evaluator.ledger.best_value
        outcome = descend(descent, evaluator.ledger.best_x, before, NULL, FIRST_LENGTH, NULL)
        surroundings = NOTHING_LOWER
        if outcome in (AT_MINIMUM, AT_IRREGULARITY) and descent.gtol < 0:
            surroundings = survey_plateau(stepper, &run.random)
            if can_sample and is_on_plateau(stepper):
                outcome = AT_IRREGULARITY
        if surroundings == LOWER_GROUND and evaluator.ledger.best_value < before:
            continue
        if outcome == AT_IRREGULARITY and can_sample and sampler_improves(sampler, stepper):
            continue
        if outcome == CUT_SHORT:
            if not finds_finite_value(run, stepper.x):
                stop(evaluator, NO_FINITE_VALUE)
        elif (
            outcome != AT_MINIMUM or descent.gtol >= 0 or evaluator.ledger.best_value == before
            or ends_at_best(stepper)
        ):
            stop(evaluator, verdict(run, stepper, outcome, surroundings))
