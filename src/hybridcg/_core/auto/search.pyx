"""Shares the evaluations among the escapes.

Each escape has a clock that advances by what it spends, divided by its share; the one whose clock
is behind goes next. Improving the best value raises an escape's share, and failing lowers it.
"""

from libc.math cimport INFINITY, exp, fabs, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.archive cimport UNFINISHED, Archive, remove_entry
from hybridcg._core.auto.coordinates cimport Coordinates, open_coordinates, run_coordinates
from hybridcg._core.auto.descent cimport AT_IRREGULARITY
from hybridcg._core.auto.explorer cimport Explorer, explore, is_clearly_lower, open_explorer, polish
from hybridcg._core.auto.hops cimport Hops, open_hops, run_hop
from hybridcg._core.auto.populations cimport Populations, open_populations, run_generations, take_over
from hybridcg._core.auto.restarts cimport Restarts, open_restarts, run_restart
from hybridcg._core.auto.sampler cimport MOST_SAMPLER_VARIABLES
from hybridcg._core.auto.tune cimport T
from hybridcg._core.evaluator cimport Evaluator, running
from hybridcg._core.numeric cimport clamp, larger, smaller
from hybridcg._core.region cimport widen_region
from hybridcg._core.vectors cimport copy
from libc.stdio cimport printf


cdef enum Escape:
    RESTARTS
    COORDINATES
    HOPS
    WIDE_SAMPLER
    NARROW_SAMPLER
    FINISHING
    ESCAPES


cdef struct Search:
    Explorer explorer
    Restarts restarts
    Coordinates coordinates
    Hops hops
    Populations wide
    Populations narrow
    double clocks[6]
    double credits[6]
    double spent[6]
    int64_t last_gain
    double seeded_value


cdef void finish_descent(Explorer* explorer) noexcept nogil:
    """Take the lowest abandoned descent to its end, so that the list of minima grows."""
    cdef Archive* archive = explorer.archive
    cdef double value
    cdef int64_t k
    for k in range(archive.count):
        if archive.entries[k].standing == UNFINISHED:
            copy(explorer.evaluator.n, explorer.point, archive.entries[k].x)
            value = archive.entries[k].value
            remove_entry(archive, k)
            explore(explorer, explorer.point, value, 0.003, INFINITY, 0)
            return


cdef void run_escape(Search* search, int escape) noexcept nogil:
    cdef Explorer* explorer = &search.explorer
    if escape == RESTARTS:
        run_restart(&search.restarts, explorer)
    elif escape == COORDINATES:
        run_coordinates(&search.coordinates, explorer)
    elif escape == HOPS:
        run_hop(&search.hops, explorer)
    elif escape == WIDE_SAMPLER:
        run_generations(&search.wide, explorer)
    elif escape == NARROW_SAMPLER:
        run_generations(&search.narrow, explorer)
    else:
        finish_descent(explorer)


cdef double share_of(const Search* search, int escape) noexcept nogil:
    cdef const Explorer* explorer = &search.explorer
    cdef double age = <double> explorer.evaluator.evaluations / explorer.evaluator.n
    cdef double share = T(100, 1)
    cdef bint exact = explorer.evaluator.objective.has_gradient
    if escape == COORDINATES:
        share = T(101, 1) / (1 + age / T(102, 300))
    elif escape == HOPS:
        share = T(103, 1) if not exact else larger(T(103, 1), T(104, 0.7) * explorer.evaluator.n * explorer.novelty)
    elif escape == WIDE_SAMPLER:
        share = T(105, 5) * (T(106, 0.1) + explorer.novelty ** T(107, 2))
    elif escape == NARROW_SAMPLER:
        share = T(108, 0.1)
        if not is_clearly_lower(explorer, explorer.evaluator.best_value, explorer.irregular_value):
            share = T(109, 1)
    elif escape == FINISHING:
        share = T(110, 0.1)
    # With a gradient, descents cost far less, and so the escapes that use only values cost more.
    if exact and escape in (COORDINATES, WIDE_SAMPLER, NARROW_SAMPLER):
        share *= smaller(1, T(150, 2) / explorer.evaluator.n)
    return share * (1 + T(111, 8) * search.credits[escape])


cdef int next_escape(const Search* search) noexcept nogil:
    cdef int escape, chosen = RESTARTS
    if search.explorer.evaluator.best_value < INFINITY:
        for escape in range(<int> ESCAPES):
            if search.clocks[escape] < search.clocks[chosen]:
                chosen = escape
    return chosen


cdef void run_auto_global(Run* run) noexcept nogil:
    cdef Evaluator* evaluator = &run.evaluator
    cdef int64_t n = evaluator.n
    cdef Search search
    cdef Explorer* explorer = &search.explorer
    cdef int escape
    open_explorer(explorer, run)
    open_restarts(&search.restarts, &run.workspace, n)
    open_coordinates(&search.coordinates, &run.workspace)
    open_hops(&search.hops, &run.workspace, n)
    cdef double unit = 2 if evaluator.objective.has_gradient else n
    search.clocks[:] = [0, T(112, 6) * n * sqrt(n / unit), T(113, 30) * unit * (T(167, 0.15) if unit < n else 1), T(114, 35) * n, T(115, 80) * n, T(116, 80) * n]
    search.credits[:] = [0, 0, 0, 0, 0, 0]
    if n <= MOST_SAMPLER_VARIABLES:
        open_populations(&search.wide, &run.workspace, explorer, True)
        open_populations(&search.narrow, &run.workspace, explorer, False)
    else:
        search.clocks[<int> WIDE_SAMPLER] = search.clocks[<int> NARROW_SAMPLER] = INFINITY
    if run.workspace.failed:
        return
    if run.start != NULL:
        polish(explorer, run.start, evaluator.best_value, run.region.is_open)

    cdef int64_t before
    cdef double best, spent
    search.last_gain = evaluator.evaluations
    search.seeded_value = INFINITY
    while running(evaluator):
        widen_region(&run.region, &run.random)
        before, best = evaluator.evaluations, evaluator.best_value
        escape = next_escape(&search)
        run_escape(&search, escape)
        spent = evaluator.evaluations - before
        if is_clearly_lower(explorer, evaluator.best_value, best):
            search.last_gain = evaluator.evaluations
            if best < INFINITY:
                search.credits[escape] = 1
        else:
            search.credits[escape] *= exp(-spent / (T(117, 50) * n + T(118, 0.02) * evaluator.evaluations))
        if best == INFINITY:
            spent = smaller(spent, T(119, 20) * unit)
        search.clocks[escape] += larger(spent, unit) / share_of(&search, escape)
        if explorer.outcome == AT_IRREGULARITY and explorer.end_value <= evaluator.best_value + T(140, 100) * explorer.descent.shape_gain and n <= MOST_SAMPLER_VARIABLES and escape != NARROW_SAMPLER and is_clearly_lower(explorer, evaluator.best_value, search.seeded_value):
            search.seeded_value = evaluator.best_value
            take_over(&search.narrow, explorer)
        if T(198, 0) > 0:
            printf("escape %d ev %ld spent %.0f best %.10g out %d end %.8g novelty %.2f\n", escape, evaluator.evaluations, spent, evaluator.best_value, explorer.outcome, explorer.end_value, explorer.novelty)
        if (
            evaluator.best_value < explorer.checked_value - 1e-13 * fabs(evaluator.best_value)
            and evaluator.evaluations - search.last_gain > T(120, 20) * n + T(121, 0.05) * evaluator.evaluations
        ):
            polish(explorer, evaluator.best_x, evaluator.best_value, False)
            explorer.checked_value = evaluator.best_value
