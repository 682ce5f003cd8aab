from libc.math cimport INFINITY, asinh, fabs, isfinite, log1p, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger, size_or_one, smaller, square
from hybridcg._core.base.ranking cimport Ranked, rank_values, sort_ranking
from hybridcg._core.base.vectors cimport copy, fill
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.evaluation.constraints cimport Constraints
from hybridcg._core.evaluation.observations cimport MOST_OBSERVATIONS, Observations, point_of
from hybridcg._core.evaluation.region cimport Region, squared_distance
from hybridcg._core.evaluation.sample cimport INFEASIBLE_RANK
from hybridcg._core.evaluation.space cimport Space, stepped
from hybridcg._core.surrogate.process cimport (
    MOST_POINTS, Process, fit_process, open_process, predict,
)


cdef void open_view(
    View* view, Workspace* workspace, const Observations* observations, const Region* region,
    bint is_local,
) noexcept nogil:
    cdef int64_t n = observations.n
    view.observations, view.region, view.is_local = observations, region, is_local
    view.origin, view.width = reserve_vector(workspace, n), reserve_vector(workspace, n)
    view.chosen = <Ranked*> reserve(workspace, MOST_OBSERVATIONS, sizeof(Ranked))
    view.ranking = <Ranked*> reserve(workspace, MOST_POINTS, sizeof(Ranked))
    open_process(&view.objective, workspace, region.evaluator.space)
    open_process(&view.margin, workspace, region.evaluator.space)


cdef inline const double* chosen_point(const View* view, int64_t k) noexcept nogil:
    return point_of(view.observations, view.chosen[k].index)


cdef double APART = 1e-3  # in widths; a point nearer to a better one adds nothing to the whole
# Of the square of that, at each thinning: fast within a crowd, and slowly beyond it.
cdef double CROWD = 0.1
cdef double CROWD_GROWTH = 4
cdef double GROWTH = 1.5


cdef void choose_throughout(View* view) noexcept nogil:
    """If there are too many, they are thinned, and the crowds first."""
    cdef int64_t j, k, kept
    cdef double least = square(APART)
    while True:
        kept = 0
        for k in range(view.count):
            for j in range(kept):
                if squared_distance(
                    view.region, chosen_point(view, k), chosen_point(view, j), least
                ) < least:
                    break
            else:
                view.chosen[kept] = view.chosen[k]
                kept += 1
        view.count = kept
        if kept <= MOST_POINTS - MOST_PENDING:
            break
        least *= CROWD_GROWTH if least < square(CROWD) else GROWTH
    copy(view.observations.n, view.origin, view.region.lower)
    copy(view.observations.n, view.width, view.region.width)


cdef void rank_by_distance(
    const Observations* observations, const Region* region, const double* x, int64_t count,
    Ranked* ranking,
) noexcept nogil:
    cdef int64_t k
    for k in range(count):
        ranking[k].value = squared_distance(
            region, x, point_of(observations, ranking[k].index), INFINITY
        )
    sort_ranking(count, ranking)


cdef double NARROWEST = 0.01  # of the widest side of the frame


cdef void choose_nearby(View* view) noexcept nogil:
    cdef const Region* region = view.region
    cdef const Space* space = region.evaluator.space
    cdef const double* best = chosen_point(view, 0)
    cdef int64_t i, k, n = view.observations.n
    cdef double reach, low, high, widest = 0
    rank_by_distance(view.observations, region, best, view.count, view.chosen)
    view.count = min(view.count, neighbourhood_size(n))
    fill(n, view.width, 0)
    for k in range(view.count):
        view.chosen[k].value = view.observations.ranks[view.chosen[k].index]
        for i in range(n):
            view.width[i] = larger(view.width[i], fabs(chosen_point(view, k)[i] - best[i]))
    for i in range(space.ordered):
        widest = larger(widest, view.width[i] * region.inverse_width[i])
    sort_ranking(view.count, view.chosen)
    for i in range(n):
        reach = larger(view.width[i], NARROWEST * size_or_one(widest) * region.width[i])
        if i >= space.ordered:
            reach = region.width[i]
        elif i >= space.continuous:  # room for a whole step
            reach = larger(reach, stepped(space, i, best[i], 1) - best[i])
        low = larger(best[i] - reach, smaller(best[i], region.lower[i]))
        high = smaller(best[i] + reach, larger(best[i], region.lower[i] + region.width[i]))
        view.origin[i], view.width[i] = low, high - low


cdef void add_point(const View* view, Process* process, int64_t k, double value) noexcept nogil:
    to_frame(view, process.points + process.count * process.n, chosen_point(view, k))
    process.values[process.count] = value
    process.count += 1


cdef void standardize(Process* process, bint centres) noexcept nogil:
    cdef double mean = 0, total = 0
    cdef int64_t k
    if centres:
        for k in range(process.count):
            mean += process.values[k] / process.count
    for k in range(process.count):
        total += square(process.values[k] - mean) / process.count
    for k in range(process.count):
        process.values[k] = (process.values[k] - mean) / size_or_one(sqrt(total))


# In rises to the median value. Beyond it values grow only as a logarithm, so that a few terrible
# ones do not flatten the rest.
cdef double KNEE = 2.5
cdef double HIGHEST = 1e6  # in knees


cdef void warp(View* view) noexcept nogil:
    """Values are halved, so that no difference overflows."""
    cdef Process* process = &view.objective
    cdef int64_t k, middle = process.count // 2
    for k in range(process.count):
        process.values[k] *= 0.5
    rank_values(process.count, view.ranking, process.values)
    cdef double least = view.ranking[0].value
    while middle + 1 < process.count and view.ranking[middle].value == least:
        middle += 1
    cdef double rise = size_or_one(view.ranking[middle].value - least)
    for k in range(process.count):
        process.values[k] = log1p(smaller((process.values[k] - least) / rise / KNEE, HIGHEST))
    standardize(process, True)


cdef bint complete(const View* view, Process* process, const Pending* pending) noexcept nogil:
    cdef int k
    process.pending = pending.count
    for k in range(pending.count):
        to_frame(view, process.points + (process.count + k) * process.n, pending.points[k])
    return fit_process(process)


cdef int CONTENDERS = 5  # the best points; noise may have put them in another order


cdef bint fit_objective(View* view, const Pending* pending) noexcept nogil:
    cdef Process* process = &view.objective
    cdef double value
    cdef int64_t k, feasible = 0
    process.count, view.incumbent = 0, INFINITY
    for k in range(view.count):
        value = view.observations.values[view.chosen[k].index]
        if isfinite(value):
            add_point(view, process, k, value)
            feasible += view.chosen[k].value < INFEASIBLE_RANK
    if feasible == 0:
        return False
    warp(view)
    if not complete(view, process, pending):
        return False
    for k in range(process.count + process.pending):
        if k < min(feasible, CONTENDERS) or (k >= process.count and feasible == view.count):
            value = predict(process, process.points + k * process.n).mean
            view.incumbent = smaller(view.incumbent, value)
    return True


cdef inline double excess_at(const View* view, int64_t k, int64_t j) noexcept nogil:
    """Negative within the limits."""
    cdef const Constraints* constraints = view.region.evaluator.constraints
    cdef double value = view.observations.outputs[view.chosen[k].index * constraints.count + j]
    return larger(constraints.lower[j] - value, value - constraints.upper[j])


cdef bint fit_margin(View* view, const Pending* pending) noexcept nogil:
    """It is that of the worst constraint, each in units of its median size."""
    cdef Process* process = &view.margin
    cdef int64_t j, k, count = view.region.evaluator.constraints.count
    cdef double unit, excess
    if view.chosen[view.count - 1].value < INFEASIBLE_RANK:
        return False
    process.count = 0
    for k in range(view.count):
        add_point(view, process, k, -INFINITY if count > 0 else -1)
    for j in range(count):
        for k in range(view.count):
            excess = fabs(excess_at(view, k, j))
            view.ranking[k] = Ranked(excess if excess < INFINITY else INFINITY, k)
        sort_ranking(view.count, view.ranking)
        unit = size_or_one(view.ranking[view.count // 2].value)
        for k in range(view.count):
            process.values[k] = larger(process.values[k], asinh(excess_at(view, k, j) / unit))
    for k in range(view.count):
        if view.chosen[k].value == INFINITY or not isfinite(process.values[k]):
            process.values[k] = -1 if view.chosen[k].value < INFEASIBLE_RANK else 1
    standardize(process, False)
    return complete(view, process, pending)


cdef bint fit_view(View* view, const Pending* pending) noexcept nogil:
    view.count = view.observations.count
    rank_values(view.count, view.chosen, view.observations.ranks)
    if view.is_local:
        choose_nearby(view)
    else:
        choose_throughout(view)
    view.has_objective = fit_objective(view, pending)
    view.has_margin = fit_margin(view, pending)
    return view.has_objective or view.has_margin


cdef const double* believed_best(View* view) noexcept nogil:
    cdef Process* process = &view.objective
    cdef double value, least = INFINITY
    cdef int64_t k, best = 0
    for k in range(view.count):
        if view.chosen[k].value < INFEASIBLE_RANK:
            value = predict(process, process.points + k * process.n).mean
            if value < least:
                least, best = value, k
    return chosen_point(view, best)
