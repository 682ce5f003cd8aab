from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp, larger, square
from hybridcg._core.base.workspace cimport Workspace, reserve
from hybridcg._core.escapes.archive cimport IRREGULAR, UNFINISHED, Archive
from hybridcg._core.escapes.escape cimport Escape
from hybridcg._core.escapes.explorer cimport Explorer, explore, is_thrifty, worth_of_values
from hybridcg._core.escapes.quadratic cimport MOST_QUADRATIC_VARIABLES
from hybridcg._core.escapes.sampler cimport (
    MOST_SAMPLER_VARIABLES, Sampler, default_population, open_sampler, sample_generation,
    start_sampler,
)
from hybridcg._core.escapes.shortcut cimport (
    Shortcut, open_shortcut, sample_with_shortcut, start_shortcut,
)
from hybridcg._core.evaluation.evaluator cimport running
from hybridcg._core.evaluation.gate cimport Evaluator, is_constrained
from hybridcg._core.evaluation.region cimport Region

cdef enum:
    MOST_POPULATION = 1024
    RUNS_PER_CYCLE = 12  # then the populations start small again


cdef struct Populations:
    Sampler sampler
    Shortcut shortcut
    bint has_shortcut
    bint is_running
    bint has_descended  # from the present run
    int64_t runs


cdef int MOST_POPULATION_PER_VARIABLE = 64  # larger ones seldom finish within a budget


cdef void* open_populations(Workspace* workspace, Explorer* explorer) noexcept nogil:
    if explorer.evaluator.n > MOST_SAMPLER_VARIABLES:
        return NULL
    cdef Populations* populations = <Populations*> reserve(workspace, 1, sizeof(Populations))
    if populations == NULL:
        return NULL
    open_sampler(
        &populations.sampler, workspace, explorer.evaluator, explorer.random,
        min(MOST_POPULATION, MOST_POPULATION_PER_VARIABLE * explorer.evaluator.n),
    )
    populations.has_shortcut = (
        is_thrifty(explorer) and explorer.evaluator.n <= MOST_QUADRATIC_VARIABLES
        and not is_constrained(explorer.evaluator)
        and explorer.evaluator.space.continuous == explorer.evaluator.n
    )
    if populations.has_shortcut:
        open_shortcut(&populations.shortcut, workspace, &populations.sampler)
    populations.is_running = False
    populations.runs = 0
    return populations


cdef double PLACES_PER_VARIABLE = 32  # in flight, for each sampler; a larger population adds little


cdef int64_t most_lanes(const Explorer* explorer) noexcept nogil:
    cdef const Evaluator* evaluator = explorer.evaluator
    return 1 + <int64_t> (evaluator.concurrency / (PLACES_PER_VARIABLE * evaluator.n))


cdef double PART_OF_WINDOW = 0.65  # that the first populations fill
cdef double FIRST_POPULATION = 1.7  # in default populations
cdef double FIRST_POPULATION_PER_VARIABLE = 0.1  # and this more, as ruggedness grows with n
cdef double FIRST_SPREAD = 0.2  # in widths, so that the population covers the region


cdef void start_run(Populations* populations, Explorer* explorer) noexcept nogil:
    cdef Evaluator* evaluator = explorer.evaluator
    cdef Region* region = explorer.region
    cdef int64_t i, n = evaluator.n
    # Small populations would only repeat what the descents do.
    cdef int64_t first_population = <int64_t> (
        (FIRST_POPULATION + FIRST_POPULATION_PER_VARIABLE * n) * default_population(n)
    )
    first_population = max(
        first_population, <int64_t> (PART_OF_WINDOW * evaluator.concurrency / most_lanes(explorer))
    )
    for i in range(n):
        explorer.point[i] = (
            region.lower[i] + 0.5 * region.width[i]
        )
        if evaluator.ledger.best_value < INFINITY:
            explorer.point[i] = 0.5 * (explorer.point[i] + evaluator.ledger.best_x[i])
    start_sampler(
        &populations.sampler, explorer.point, region.width, FIRST_SPREAD,
        first_population << populations.runs % RUNS_PER_CYCLE,
    )
    start_shortcut(&populations.shortcut)
    populations.runs += 1
    populations.is_running = True
    populations.has_descended = False


cdef int TURN_PER_VARIABLE = 10  # evaluations; about as long as a descent
cdef int TURN_IN_ROUNDS = 64  # and these more: between its turns it would lose its places
cdef int LEAST_GENERATIONS = 5  # before the range of values means anything
cdef double HOPELESS = 30  # in ranges of a generation's values, above the best value
cdef double ONE_BASIN = 1e-3  # in widths; the extent of a population that has chosen
cdef double SHORTEST_STEP = 1e-8  # in widths: that of a difference
cdef double LONGEST_STEP = 0.01  # in widths, so that the descent stays in that basin


cdef void run_generations(void* state, Explorer* explorer) noexcept nogil:
    cdef Populations* populations = <Populations*> state
    cdef Evaluator* evaluator = explorer.evaluator
    cdef Sampler* sampler = &populations.sampler
    sampler.evaluator = evaluator  # any lane may take the turn
    if not populations.is_running:
        start_run(populations, explorer)
    cdef int64_t until = evaluator.ledger.evaluations + TURN_PER_VARIABLE * evaluator.n
    until += TURN_IN_ROUNDS * (evaluator.concurrency - 1)
    while populations.is_running and evaluator.ledger.evaluations < until and running(evaluator):
        populations.is_running = (
            sample_with_shortcut(&populations.shortcut, sampler) if populations.has_shortcut
            else sample_generation(sampler)
        ) and not (
            sampler.generation > LEAST_GENERATIONS
            and HOPELESS * sampler.value_range < sampler.best_value - evaluator.overall.best_value
        )
    # Once the population is in one basin a descent finishes sooner, if f is smooth. In case it is
    # not, the run goes on.
    if not populations.has_descended and (sampler.extent < ONE_BASIN or not populations.is_running):
        populations.has_descended = True
        explore(
            explorer, sampler.best_x, sampler.best_value,
            clamp(sampler.extent, SHORTEST_STEP, LONGEST_STEP),
            evaluator.ledger.best_value, 0,
        )


cdef double ENTRY_PER_VARIABLE = 35  # evaluations; by then descents have solved what is smooth
cdef double RUGGED_SHARE = 5  # where no two descents end alike
cdef double LEAST_RUGGEDNESS = 0.1  # of that, where they all do
cdef double IRREGULAR_SHARE = 10  # where only the sampler can go on from the lowest end
cdef double CONCURRENT_SHARE = 5  # times more, as it gains the most from many points in a round
cdef int LOWEST_ENDS = 8  # among which a finished one is looked for


cdef double entry(const Explorer* explorer) noexcept nogil:
    return ENTRY_PER_VARIABLE * explorer.evaluator.n if explorer.evaluator.concurrency == 1 else 0


cdef bint lowest_end_is_irregular(const Archive* archive) noexcept nogil:
    cdef int64_t k
    for k in range(min(archive.count, LOWEST_ENDS)):
        if archive.entries[k].standing != UNFINISHED:
            return archive.entries[k].standing == IRREGULAR
    return False


cdef double share(const Explorer* explorer) noexcept nogil:
    cdef double claim = RUGGED_SHARE * (LEAST_RUGGEDNESS + square(explorer.findings.novelty))
    if lowest_end_is_irregular(explorer.archive):
        claim = larger(claim, IRREGULAR_SHARE)
    if explorer.evaluator.concurrency > 1:
        claim *= CONCURRENT_SHARE
    return claim * worth_of_values(explorer)


cdef Escape populations_escape() noexcept nogil:
    return Escape(
        name="sampler", open=open_populations, entry=entry, share=share, run=run_generations,
        most_lanes=most_lanes, shares_state=False, needs_point=False,
    )
