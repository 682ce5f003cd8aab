from libc.math cimport INFINITY, pow

from hybridcg._core.auto.descent cimport AT_MINIMUM, IN_KNOWN_BASIN
from hybridcg._core.auto.explorer cimport explore, is_clearly_lower
from hybridcg._core.auto.sampler cimport (
    MOST_POPULATION, default_population, open_sampler, sample_generation, shape_sampler, start_sampler,
)
from hybridcg._core.auto.tune cimport T
from hybridcg._core.evaluator cimport Evaluator, running
from hybridcg._core.numeric cimport smaller
from hybridcg._core.random cimport log_uniform, uniform
from hybridcg._core.region cimport Region, draw_from_region
from hybridcg._core.vectors cimport copy
from libc.stdio cimport printf


cdef void open_populations(
    Populations* populations, Workspace* workspace, Explorer* explorer, bint is_wide
) noexcept nogil:
    cdef int64_t n = explorer.evaluator.n
    open_sampler(
        &populations.sampler, workspace, explorer.evaluator, explorer.random,
        min(MOST_POPULATION, 64 * n) if is_wide else 2 * default_population(n),
    )
    populations.is_wide = is_wide
    populations.is_running = False
    populations.runs = 0


cdef void start_run(Populations* populations, Explorer* explorer) noexcept nogil:
    cdef Evaluator* evaluator = explorer.evaluator
    cdef Region* region = explorer.region
    cdef int64_t i, n = evaluator.n
    cdef double population = default_population(n), spread
    copy(n, explorer.point, evaluator.best_x)
    if populations.is_wide:
        population *= (T(84, 1.7) + T(85, 0.1) * n) * pow(T(86, 2), <double> (populations.runs % 12))
        spread = T(87, 0.2)
        if populations.runs % 2 == 1 and T(88, 0) > 0:
            draw_from_region(region, explorer.random, explorer.point)
        for i in range(n):
            explorer.point[i] += T(89, 0.5) * (region.lower[i] + 0.5 * region.width[i] - explorer.point[i])
    else:
        population *= T(90, 1)
        spread = log_uniform(explorer.random, T(91, 1e-3), T(92, 0.1))
        if is_clearly_lower(explorer, evaluator.best_value, explorer.irregular_value) and uniform(explorer.random) < T(163, 0):
            draw_from_region(region, explorer.random, explorer.point)
            spread = T(164, 0.07)
            population *= T(165, 2)
    start_sampler(&populations.sampler, explorer.point, region.width, spread, <int64_t> population)
    populations.runs += 1
    populations.is_running = True
    populations.has_descended = False


cdef void take_over(Populations* populations, Explorer* explorer) noexcept nogil:
    if explorer.descent.shape_gain > 0 and T(141, 100) > 0:
        start_run(populations, explorer)
        shape_sampler(&populations.sampler, explorer.descent.shape, T(141, 100) * explorer.descent.shape_gain)


cdef void run_generations(Populations* populations, Explorer* explorer) noexcept nogil:
    cdef Evaluator* evaluator = explorer.evaluator
    cdef Sampler* sampler = &populations.sampler
    if not populations.is_running:
        start_run(populations, explorer)
    cdef int64_t until = evaluator.evaluations + 10 * evaluator.n
    while populations.is_running and evaluator.evaluations < until and running(evaluator):
        populations.is_running = sample_generation(sampler) and not (
            sampler.generation > 5
            and T(93, 30) * sampler.value_range < sampler.best_value - evaluator.best_value
        )
    if T(198, 0) > 0:
        printf("  wide %d pop %ld gen %ld extent %.3g best %.8g range %.3g alive %d\n", populations.is_wide, sampler.population, sampler.generation, sampler.extent, sampler.best_value, sampler.value_range, populations.is_running)
    # Once the population has settled into one basin, a descent finishes sooner, if f is smooth.
    if populations.has_descended or (populations.is_running and sampler.extent > T(94, 1e-3)):
        return
    if not populations.is_wide and populations.is_running:
        return
    populations.has_descended = True
    explore(
        explorer, sampler.best_x, sampler.best_value, smaller(sampler.extent, 0.01) + 1e-8,
        evaluator.best_value, 0,
    )
    if T(95, 0) > 0 and (explorer.outcome == AT_MINIMUM or explorer.outcome == IN_KNOWN_BASIN):
        populations.is_running = False
