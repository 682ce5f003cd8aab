"""A descent; and where that ends on a plateau or on ground that is not smooth, the sampler."""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from hybridcg._core.auto.descent cimport descend, open_descent
from hybridcg._core.auto.descent_state cimport (
    AT_IRREGULARITY, AT_MINIMUM, CUT_SHORT, GRADIENT_REFUTED, Descent, Outcome,
)
from hybridcg._core.auto.differences cimport FORWARD, noise_level, size_of
from hybridcg._core.auto.plateau cimport (
    FEATURELESS, LOWER_GROUND, NOTHING_LOWER, Surroundings, is_on_plateau, survey_plateau,
)
from hybridcg._core.auto.pole cimport is_at_pole
from hybridcg._core.auto.sampler cimport (
    MOST_SAMPLER_VARIABLES, Sampler, default_population, open_sampler, sample_generation,
    start_sampler,
)
from hybridcg._core.auto.stepper cimport Stepper, gradient_is_within
from hybridcg._core.evaluator cimport Evaluator, evaluate, lower_bound, running, stop, upper_bound
from hybridcg._core.numeric cimport larger, smaller
from hybridcg._core.random cimport uniform_between
from hybridcg._core.run cimport size_at_start
from hybridcg._core.status cimport (
    CONVERGED, NO_FINITE_VALUE, STUCK, UNBOUNDED, WRONG_GRADIENT, Status,
)


cdef bint ends_at_best(const Stepper* stepper) noexcept nogil:
    """The result is the lowest point seen, so that is the one that must be a minimum."""
    cdef double tolerance = larger(
        1e4 * noise_level(&stepper.differences), 1e-9 * fabs(stepper.value)
    )
    return stepper.value <= stepper.evaluator.best_value + tolerance


cdef bint sampler_improves(Sampler* sampler, Stepper* stepper) noexcept nogil:
    cdef Evaluator* evaluator = sampler.evaluator
    cdef double before = evaluator.best_value, noise = noise_level(&stepper.differences)
    cdef double spread = 1e-3
    cdef int64_t i
    for i in range(evaluator.n):
        stepper.direction[i] = size_of(&stepper.differences, evaluator.best_x, i)
        if stepper.differences.scheme != FORWARD:  # which has no steps of its own
            spread = larger(spread, stepper.differences.step[i] / stepper.direction[i])
    # A run can stall by chance on a ridge, so it takes two to show that nothing lower is near.
    cdef double level = before - larger(10 * noise, 1e-10 * fabs(before))
    for i in range(1, 3):
        start_sampler(
            sampler, evaluator.best_x, stepper.direction, smaller(spread, 0.1),
            i * sampler.most_population // 2,
        )
        while running(evaluator) and sample_generation(sampler):
            pass
        if evaluator.best_value < level:
            return True
    return False


cdef bint finds_finite_value(Run* run, double* point) noexcept nogil:
    """Look ever further around a start at which f is undefined, such as 0 for a logarithm."""
    cdef Evaluator* evaluator = &run.evaluator
    cdef double distance = 1e-3, size
    cdef int64_t i
    while distance < 10 and evaluator.best_value == INFINITY and running(evaluator):
        for i in range(evaluator.n):
            size = distance * size_at_start(run, i)
            point[i] = uniform_between(
                &run.random,
                larger(run.start[i] - size, lower_bound(evaluator, i)),
                smaller(run.start[i] + size, upper_bound(evaluator, i)),
            )
        evaluate(evaluator, point, NULL)
        distance *= 1.1
    return evaluator.best_value < INFINITY


cdef Status verdict(
    Run* run, Stepper* stepper, Outcome outcome, Surroundings surroundings
) noexcept nogil:
    if not gradient_is_within(stepper, run.settings.gtol) and is_at_pole(run, stepper):
        return UNBOUNDED
    if outcome == GRADIENT_REFUTED:
        return WRONG_GRADIENT
    if outcome == AT_IRREGULARITY and run.evaluator.n > MOST_SAMPLER_VARIABLES:
        return STUCK
    # A run that has seen nothing but one value knows nothing of where a minimum is.
    if surroundings == FEATURELESS and run.evaluator.history.count == 1:
        return STUCK
    return CONVERGED


cdef void run_auto_local(Run* run) noexcept nogil:
    cdef Evaluator* evaluator = &run.evaluator
    cdef bint can_sample = evaluator.n <= MOST_SAMPLER_VARIABLES
    cdef Descent descent
    cdef Sampler sampler
    open_descent(&descent, &run.workspace, evaluator, &run.random)
    if can_sample:
        open_sampler(
            &sampler, &run.workspace, evaluator, &run.random, 2 * default_population(evaluator.n)
        )
    if run.workspace.failed:
        return
    descent.gtol = run.settings.gtol

    cdef Stepper* stepper = &descent.stepper
    cdef Outcome outcome
    cdef Surroundings surroundings
    cdef double before
    while running(evaluator):
        before = evaluator.best_value
        outcome = descend(&descent, evaluator.best_x, evaluator.best_value, NULL, 0.1, NULL)
        surroundings = NOTHING_LOWER
        if outcome in (AT_MINIMUM, AT_IRREGULARITY) and descent.gtol < 0:
            surroundings = survey_plateau(stepper, &run.random)
            if can_sample and is_on_plateau(stepper):
                outcome = AT_IRREGULARITY
        if surroundings == LOWER_GROUND and evaluator.best_value < before:
            continue
        if outcome == AT_IRREGULARITY and can_sample and sampler_improves(&sampler, stepper):
            continue
        if outcome == CUT_SHORT:
            if not finds_finite_value(run, stepper.x):
                stop(evaluator, NO_FINITE_VALUE)
        elif (
            outcome != AT_MINIMUM or descent.gtol >= 0 or evaluator.best_value == before
            or ends_at_best(stepper)
        ):
            stop(evaluator, verdict(run, stepper, outcome, surroundings))
