from hybridcg._core.auto.explorer cimport explore
from hybridcg._core.auto.sampler cimport (
    default_population, open_sampler, sample_generation, start_sampler,
)
from hybridcg._core.evaluator cimport Evaluator, running
from hybridcg._core.numeric cimport clamp
from hybridcg._core.region cimport Region

cdef enum:
    MOST_POPULATION = 1024
    RUNS_PER_CYCLE = 12  # then the populations start small again


cdef void open_populations(
    Populations* populations, Workspace* workspace, Explorer* explorer
) noexcept nogil:
    open_sampler(
        &populations.sampler, workspace, explorer.evaluator, explorer.random,
        min(MOST_POPULATION, 64 * explorer.evaluator.n),
    )
    populations.is_running = False
    populations.runs = 0


cdef void start_run(Populations* populations, Explorer* explorer) noexcept nogil:
    cdef Evaluator* evaluator = explorer.evaluator
    cdef Region* region = explorer.region
    cdef int64_t i, n = evaluator.n
    # Small populations would only repeat what the descents do.
    cdef int64_t first_population = <int64_t> ((1.7 + 0.1 * n) * default_population(n))
    for i in range(n):
        explorer.point[i] = 0.5 * (evaluator.best_x[i] + region.lower[i] + 0.5 * region.width[i])
    start_sampler(
        &populations.sampler, explorer.point, region.width, 0.2,
        first_population << populations.runs % RUNS_PER_CYCLE,
    )
    populations.runs += 1
    populations.is_running = True
    populations.has_descended = False


cdef void run_generations(Populations* populations, Explorer* explorer) noexcept nogil:
    cdef Evaluator* evaluator = explorer.evaluator
    cdef Sampler* sampler = &populations.sampler
    if not populations.is_running:
        start_run(populations, explorer)
    cdef int64_t until = evaluator.evaluations + 10 * evaluator.n
    while populations.is_running and evaluator.evaluations < until and running(evaluator):
        populations.is_running = sample_generation(sampler) and not (
            sampler.generation > 5
            and 30 * sampler.value_range < sampler.best_value - evaluator.best_value
        )
    # Once the population is in one basin a descent finishes sooner, if f is smooth. In case it is
    # not, the run goes on.
    if not populations.has_descended and (sampler.extent < 1e-3 or not populations.is_running):
        populations.has_descended = True
        explore(
            explorer, sampler.best_x, sampler.best_value, clamp(sampler.extent, 1e-8, 0.01),
            evaluator.best_value, 0,
        )
