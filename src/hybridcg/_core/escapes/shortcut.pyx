from libc.math cimport INFINITY, exp, fabs, log, pow, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp, larger, square
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport Workspace, reserve_vector
from hybridcg._core.base.ranking cimport Ranked
from hybridcg._core.escapes.sampler cimport (
    Sampler, adapt_sampler, add_square, close_generation, draw_generation,
)
from hybridcg._core.evaluation.gate cimport Evaluator, has_whole_numbers, is_constrained
from hybridcg._core.evaluation.space cimport project
from hybridcg._core.surrogate.quadratic cimport (
    MOST_QUADRATIC_VARIABLES, Quadratic, add_point, find_axis, find_minimum, fit_quadratic,
    open_quadratic, predict,
)


cdef bint suits_shortcut(const Evaluator* evaluator) noexcept nogil:
    return (
        evaluator.n <= MOST_QUADRATIC_VARIABLES and not is_constrained(evaluator)
        and not has_whole_numbers(evaluator)
    )


cdef void open_shortcut(
    Shortcut* shortcut, Workspace* workspace, const Sampler* sampler
) noexcept nogil:
    open_quadratic(&shortcut.model, workspace, sampler.evaluator.n)
    shortcut.minimum = reserve_vector(workspace, sampler.evaluator.n)
    shortcut.predictions = reserve_vector(workspace, shortcut.model.capacity)


cdef void start_shortcut(Shortcut* shortcut) noexcept nogil:
    shortcut.model.count = shortcut.pause = shortcut.failures = 0
    shortcut.model.is_fitted = False


cdef double agreement(Shortcut* shortcut, const Sampler* sampler) noexcept nogil:
    """Spearman's correlation of the predictions with the values, on an even selection."""
    cdef int64_t j, k, rank, count = min(sampler.population, shortcut.model.capacity)
    cdef double* predictions = shortcut.predictions
    cdef double total = 0
    for k in range(count):
        j = sampler.ranking[k * sampler.population // count].index
        predictions[k] = predict(&shortcut.model, sampler.points + j * shortcut.model.n)
    for k in range(count):
        rank = 0
        for j in range(count):
            rank += predictions[j] < predictions[k]
        total += square(rank - k)
    return 1 - 6 * total / (count * (square(count) - 1))


cdef double RADIUS = 0.6  # of the population, as the longest step: further out a fit is a guess


cdef bint fit_generation(Shortcut* shortcut, const Sampler* sampler) noexcept nogil:
    cdef Quadratic* model = &shortcut.model
    cdef const Ranked* ranking = sampler.ranking
    cdef int64_t i, k, n = model.n
    for k in range(min(sampler.population, model.capacity) - 1, -1, -1):
        if ranking[k].value < INFINITY:
            add_point(model, sampler.points + ranking[k].index * n, ranking[k].value)
    model.is_fitted = False
    shortcut.pause -= 1
    if shortcut.pause > 0:
        return False
    copy(n, model.origin, sampler.mean)
    copy(n * n, model.factor, sampler.factor)
    for i in range(n):
        model.units[i] = sampler.spread * sampler.scale[i]
    cdef double rise = ranking[sampler.population // 2].value - ranking[0].value
    if not fit_quadratic(model, rise, RADIUS * sqrt(n)):
        return False
    find_minimum(model, shortcut.minimum)
    project(sampler.evaluator.space, n, shortcut.minimum)
    return True


cdef double MOST_STRETCH = 2  # of an axis in one generation
cdef double LEAST_CURVATURE = 0.01  # of the greatest; less is within the error of the fit
cdef double SPREAD_IN_STEPS = 1.3  # the minimum may be about as far off as it has just moved
cdef double LEAST_SHRINK = 0.4  # in one generation, so that the earlier points still help


cdef void steer(Shortcut* shortcut, Sampler* sampler, double trust) noexcept nogil:
    cdef Quadratic* model = &shortcut.model
    cdef int64_t i, k, n = model.n
    cdef double steepest = 0, mean = 0, distance = 0, stretch
    cdef double* logarithms = model.row
    for k in range(n):
        steepest = larger(steepest, fabs(model.curvatures[k]))
    for k in range(n):
        logarithms[k] = log(larger(fabs(model.curvatures[k]) / steepest, LEAST_CURVATURE))
        mean += logarithms[k] / n
    for k in range(n):
        stretch = clamp(exp(0.5 * trust * (mean - logarithms[k])), 1 / MOST_STRETCH, MOST_STRETCH)
        distance += square(model.step[k] / stretch)
        find_axis(model, k, model.work)
        add_square(sampler, k > 0, square(stretch), model.work)
    for i in range(n):
        sampler.mean[i] += trust * (shortcut.minimum[i] - sampler.mean[i])
        sampler.shape_path[i] *= 1 - trust
    cdef double growth = larger(SPREAD_IN_STEPS * sqrt(distance / n), LEAST_SHRINK)
    sampler.spread *= pow(growth * model.units[0] / (sampler.scale[0] * sampler.spread), trust)


cdef double LEAST_AGREEMENT = 0.5  # for any trust
cdef int FAILURES_PER_PAUSE = 8  # fits come ever more rarely where they do not help


cdef bint sample_with_shortcut(Shortcut* shortcut, Sampler* sampler) noexcept nogil:
    cdef double trust = 0
    if shortcut.model.is_fitted:
        draw_generation(sampler, shortcut.minimum)
        trust = agreement(shortcut, sampler) - LEAST_AGREEMENT
        trust = sqrt(larger(0, trust / (1 - LEAST_AGREEMENT)))
        shortcut.failures = 0 if trust > 0 else shortcut.failures + 1
        shortcut.pause = shortcut.failures // FAILURES_PER_PAUSE
    else:
        draw_generation(sampler, NULL)
    cdef bint is_fitted = fit_generation(shortcut, sampler)
    adapt_sampler(sampler)
    if is_fitted and trust > 0:
        steer(shortcut, sampler, trust)
    return close_generation(sampler)
