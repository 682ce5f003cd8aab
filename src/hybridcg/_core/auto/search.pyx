"""Shares the evaluations among the escapes.

Each escape has a clock that advances by what it spends, divided by its share; the one whose clock
is behind goes next. Improving the best value raises an escape's share, and failing lowers it.
"""

from libc.math cimport INFINITY, exp, fabs, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.archive cimport IRREGULAR, UNFINISHED, Archive
from hybridcg._core.auto.coordinates cimport Coordinates, open_coordinates, run_coordinates
from hybridcg._core.auto.explorer cimport (
    Explorer, finish_descent, is_clearly_lower, open_explorer, polish, worth_of_values,
)
from hybridcg._core.auto.hops cimport Hops, open_hops, run_hop
from hybridcg._core.auto.populations cimport Populations, open_populations, run_generations
from hybridcg._core.auto.restarts cimport Restarts, open_restarts, run_restart
from hybridcg._core.auto.sampler cimport MOST_SAMPLER_VARIABLES
from hybridcg._core.evaluator cimport Evaluator, running
from hybridcg._core.numeric cimport larger, smaller, square
from hybridcg._core.region cimport widen_region
from hybridcg._core.vectors cimport fill

cdef double GREATEST_BONUS = 8  # in shares, for an escape that has just improved the best value

cdef enum:
    RESTARTS = 0
    COORDINATES = 1
    HOPS = 2
    SAMPLER = 3
    FINISHING = 4
    ESCAPES = 5


cdef struct Search:
    Explorer explorer
    Restarts restarts
    Coordinates coordinates
    Hops hops
    Populations populations
    double clocks[ESCAPES]
    double credits[ESCAPES]  # from 0 to 1
    double gradient_cost  # in evaluations
    int64_t last_gain  # the count at which the best value last fell


cdef void open_search(Search* search, Run* run) noexcept nogil:
    cdef int64_t n = run.evaluator.n
    cdef bint exact = run.evaluator.objective.has_gradient
    open_explorer(&search.explorer, run)
    open_restarts(&search.restarts, &run.workspace, n)
    open_coordinates(&search.coordinates, &run.workspace)
    open_hops(&search.hops, &run.workspace, n)
    search.gradient_cost = min(n, 2) if exact else n
    fill(ESCAPES, search.credits, 0)
    # The escapes join in as the search ages, those that pay soonest first.
    search.clocks[RESTARTS] = 0
    search.clocks[COORDINATES] = 6 * n * sqrt(n / search.gradient_cost)
    search.clocks[HOPS] = (4.5 if search.gradient_cost < n else 30) * search.gradient_cost
    search.clocks[SAMPLER] = INFINITY
    search.clocks[FINISHING] = 80 * n
    if n <= MOST_SAMPLER_VARIABLES:
        open_populations(&search.populations, &run.workspace, &search.explorer)
        search.clocks[SAMPLER] = 35 * n


cdef bint lowest_end_is_irregular(const Archive* archive) noexcept nogil:
    cdef int64_t k
    for k in range(min(archive.count, 8)):
        if archive.entries[k].standing != UNFINISHED:
            return archive.entries[k].standing == IRREGULAR
    return False


cdef double share_of(const Search* search, int escape) noexcept nogil:
    cdef const Explorer* explorer = &search.explorer
    cdef const Evaluator* evaluator = explorer.evaluator
    cdef double share = 1
    if escape == RESTARTS:
        share = 2
    elif escape == COORDINATES:  # separable functions yield early, or not at all
        share = worth_of_values(explorer) / (1 + evaluator.evaluations / (300.0 * evaluator.n))
    elif escape == HOPS and evaluator.objective.has_gradient:
        share = larger(1, 0.7 * evaluator.n * explorer.novelty)
    elif escape == SAMPLER:  # on rugged ground no two descents end alike
        share = 5 * (0.1 + square(explorer.novelty)) * worth_of_values(explorer)
        if lowest_end_is_irregular(explorer.archive):  # only the sampler can go on from there
            share = larger(share, 10 * worth_of_values(explorer))
    elif escape == FINISHING:  # it can wait while the best value is falling
        share = 0.1 if evaluator.evaluations < 3 * search.last_gain else 0.7
    return share * (1 + GREATEST_BONUS * search.credits[escape])


cdef int next_escape(const Search* search) noexcept nogil:
    cdef int escape, chosen = RESTARTS
    if search.explorer.evaluator.best_value < INFINITY:  # the others need somewhere to start
        for escape in range(ESCAPES):
            if search.clocks[escape] < search.clocks[chosen]:
                chosen = escape
    return chosen


cdef void run_escape(Search* search, int escape) noexcept nogil:
    cdef Explorer* explorer = &search.explorer
    if escape == RESTARTS:
        run_restart(&search.restarts, explorer)
    elif escape == COORDINATES:
        run_coordinates(&search.coordinates, explorer)
    elif escape == HOPS:
        run_hop(&search.hops, explorer)
    elif escape == SAMPLER:
        run_generations(&search.populations, explorer)
    else:
        finish_descent(explorer)


cdef void take_turn(Search* search) noexcept nogil:
    cdef Evaluator* evaluator = search.explorer.evaluator
    cdef int64_t before = evaluator.evaluations
    cdef double best = evaluator.best_value
    cdef int escape = next_escape(search)
    run_escape(search, escape)

    cdef double spent = larger(evaluator.evaluations - before, search.gradient_cost)
    if is_clearly_lower(evaluator.best_value, best):
        search.last_gain = evaluator.evaluations
        search.credits[escape] = best < INFINITY
    else:
        search.credits[escape] *= exp(-spent / (50 * evaluator.n + 0.02 * evaluator.evaluations))
    if best == INFINITY:  # a long first descent is not held against restarts
        spent = smaller(spent, 20 * search.gradient_cost)
    search.clocks[escape] += spent / share_of(search, escape)


cdef bint best_needs_checking(const Search* search) noexcept nogil:
    """Only a best point that has stood for a while is worth a full check."""
    cdef const Evaluator* evaluator = search.explorer.evaluator
    return (
        evaluator.best_value < search.explorer.checked_value - 1e-13 * fabs(evaluator.best_value)
        and 0.95 * evaluator.evaluations > search.last_gain + 20 * evaluator.n
    )


cdef void run_auto_global(Run* run) noexcept nogil:
    cdef Evaluator* evaluator = &run.evaluator
    cdef Search search
    open_search(&search, run)
    if run.workspace.failed:
        return
    if run.start != NULL:
        polish(&search.explorer, run.start, evaluator.best_value, True)
    search.last_gain = evaluator.evaluations
    while running(evaluator):
        widen_region(&run.region, &run.random)
        take_turn(&search)
        if best_needs_checking(&search):
            polish(&search.explorer, evaluator.best_x, evaluator.best_value, False)
            search.explorer.checked_value = evaluator.best_value
