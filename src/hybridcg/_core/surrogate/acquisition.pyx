from libc.math cimport INFINITY, M_PI, M_SQRT1_2, erfc, exp, log
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp, smaller, square
from hybridcg._core.base.random cimport Random, fill_normal, index_below, log_uniform, uniform
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport Workspace, reserve_vector
from hybridcg._core.evaluation.observations cimport Observations, point_of
from hybridcg._core.evaluation.region cimport Region, squared_distance
from hybridcg._core.evaluation.space cimport Space, fitted, stepped
from hybridcg._core.surrogate.process cimport Belief, predict
from hybridcg._core.surrogate.view cimport Pending, View, to_frame


cdef void open_acquisition(
    Acquisition* acquisition, Workspace* workspace, const Region* region, const Pending* pending,
    Random* random,
) noexcept nogil:
    cdef int64_t n = region.evaluator.n
    acquisition.pending, acquisition.random = pending, random
    acquisition.trial, acquisition.x = reserve_vector(workspace, n), reserve_vector(workspace, n)
    acquisition.parent = reserve_vector(workspace, n)
    acquisition.best = reserve_vector(workspace, n)


cdef double squared_gap(
    const Observations* observations, const Pending* pending, const Region* region, const double* x
) noexcept nogil:
    cdef double gap = INFINITY
    cdef int64_t k
    for k in range(observations.count):
        gap = smaller(gap, squared_distance(region, x, point_of(observations, k), gap))
    for k in range(pending.count):
        gap = smaller(gap, squared_distance(region, x, pending.points[k], gap))
    return gap


cdef double TAIL = -8  # in deviations; beyond it the sums cancel, and their limits take over


cdef inline double log_density(double z) noexcept nogil:
    return -0.5 * (square(z) + log(2 * M_PI))


cdef inline double log_chance(double z) noexcept nogil:
    return log(0.5 * erfc(-z * M_SQRT1_2)) if z > TAIL else log_density(z) - log(-z)


cdef inline double log_improvement(double z) noexcept nogil:
    if z > TAIL:
        return log(exp(log_density(z)) + 0.5 * z * erfc(-z * M_SQRT1_2))
    return log_density(z) - log(square(z) + 3)


# A process knows least of the corners, where a minimum seldom lies. This is taken from the
# logarithm of the improvement for each variable at an end of its range.
cdef double EDGE_COST = 0.15


cdef double score_of(View* view, double boldness, const double* u) noexcept nogil:
    cdef double score = 0
    cdef Belief belief
    cdef int64_t i
    if view.has_objective:
        belief = predict(&view.objective, u)
        belief.deviation *= boldness
        score = log(belief.deviation)
        score += log_improvement((view.incumbent - belief.mean) / belief.deviation)
    if not view.is_local:
        for i in range(view.objective.ordered):
            score -= EDGE_COST * square(2 * u[i] - 1)
    if view.has_margin:
        belief = predict(&view.margin, u)
        score += log_chance(-belief.mean / belief.deviation)
    return score


cdef void place(const View* view, double* x, const double* u) noexcept nogil:
    cdef int64_t i
    for i in range(view.observations.n):
        x[i] = fitted(
            view.region.evaluator.space, i, view.origin[i] + clamp(u[i], 0, 1) * view.width[i]
        )


cdef bint improves(Acquisition* acquisition) noexcept nogil:
    """Whether the trial does on the best, which it then replaces."""
    cdef View* view = acquisition.view
    place(view, acquisition.x, acquisition.trial)
    to_frame(view, acquisition.trial, acquisition.x)
    cdef double score = score_of(view, acquisition.boldness, acquisition.trial)
    if not score > acquisition.score or (
        squared_gap(view.observations, acquisition.pending, view.region, acquisition.x) == 0
    ):
        return False
    acquisition.score = score
    copy(view.observations.n, acquisition.best, acquisition.trial)
    return True


cdef void mutate(Acquisition* acquisition, const double* parent, double spread) noexcept nogil:
    """Some variables move. A whole number that does moves by a step at least, as a rule."""
    cdef const View* view = acquisition.view
    cdef const Space* space = view.region.evaluator.space
    cdef Random* random = acquisition.random
    cdef double* trial = acquisition.trial
    cdef int64_t i, sure = index_below(random, space.n)
    cdef double share = square(uniform(random)), here, step
    fill_normal(random, space.n, trial)
    for i in range(space.n):
        if i != sure and uniform(random) > share:
            trial[i] = parent[i]
        elif i >= space.ordered:
            trial[i] = uniform(random) if i == sure or uniform(random) < spread else parent[i]
        elif i >= space.continuous:
            here = view.origin[i] + parent[i] * view.width[i]
            step = (stepped(space, i, here, 0.5) - stepped(space, i, here, -0.5)) / view.width[i]
            trial[i] = parent[i] + trial[i] * (spread + step * (1 if i == sure else spread))
        else:
            trial[i] = parent[i] + trial[i] * spread


# The candidates: anywhere, then round the best points, and then round the best candidate.
cdef int DRAWS = 50
cdef int MUTATIONS = 100
cdef int PARENTS = 6
cdef int REFINEMENTS_PER_VARIABLE = 20
cdef int MOST_REFINEMENTS = 640
cdef double LEAST_SPREAD = 1e-3  # in the frame, as are the next two
cdef double MIDDLE_SPREAD = 0.1
cdef double MOST_SPREAD = 0.4
cdef double WIDER = 1.5  # these two keep the spread at which a fifth of the trials succeed
cdef double NARROWER = 0.9


cdef bint acquire(Acquisition* acquisition, View* view, double* x) noexcept nogil:
    cdef Random* random = acquisition.random
    cdef int64_t i, k, n = view.observations.n
    cdef double spread = MIDDLE_SPREAD
    acquisition.view, acquisition.score = view, -INFINITY
    for _ in range(DRAWS):
        for i in range(n):
            acquisition.trial[i] = uniform(random)
        improves(acquisition)
    for _ in range(MUTATIONS):
        k = <int64_t> (square(uniform(random)) * min(view.count, PARENTS))
        to_frame(view, acquisition.parent, point_of(view.observations, view.chosen[k].index))
        mutate(acquisition, acquisition.parent, log_uniform(random, LEAST_SPREAD, MOST_SPREAD))
        improves(acquisition)
    if acquisition.score == -INFINITY:
        return False
    for _ in range(min(REFINEMENTS_PER_VARIABLE * n, MOST_REFINEMENTS)):
        mutate(acquisition, acquisition.best, spread)
        spread = smaller(spread * (WIDER if improves(acquisition) else NARROWER), MOST_SPREAD)
    place(view, x, acquisition.best)
    return True
