from libc.math cimport sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcmp

from hybridcg._core.base.ranking cimport Ranked, sort_ranking
from hybridcg._core.base.vectors cimport copy, fill
from hybridcg._core.base.workspace cimport Workspace, reserve
from hybridcg._core.evaluation.observations cimport MOST_OBSERVATIONS, Observations, point_of
from hybridcg._core.evaluation.region cimport Region
from hybridcg._core.evaluation.sample cimport INFEASIBLE_RANK
from hybridcg._core.evaluation.space cimport project
from hybridcg._core.surrogate.quadratic cimport (
    Quadratic, add_point, find_minimum, fit_quadratic, misfit_of, open_quadratic,
)
from hybridcg._core.surrogate.view cimport rank_by_distance

cdef int MOST_VARIABLES = 16  # a fit then takes a millisecond


cdef void open_bowl(
    Bowl* bowl, Workspace* workspace, const Observations* observations, const Region* region
) noexcept nogil:
    cdef int64_t n = region.evaluator.space.ordered
    bowl.observations, bowl.region, bowl.nearest = observations, region, NULL
    if 0 < n <= MOST_VARIABLES:
        open_quadratic(&bowl.model, workspace, n)
        bowl.nearest = <Ranked*> reserve(workspace, MOST_OBSERVATIONS, sizeof(Ranked))


cdef double POINTS_PER_TERM = 1.5


cdef int64_t find_nearest(Bowl* bowl, const double* best) noexcept nogil:
    """Among those with its choices."""
    cdef const Observations* observations = bowl.observations
    cdef int64_t k, count = 0, n = bowl.model.n
    for k in range(observations.count):
        if observations.ranks[k] < INFEASIBLE_RANK and not memcmp(
            best + n, point_of(observations, k) + n, (observations.n - n) * sizeof(double)
        ):
            bowl.nearest[count].index = k
            count += 1
    rank_by_distance(observations, bowl.region, best, count, bowl.nearest)
    return min(count, <int64_t> (POINTS_PER_TERM * bowl.model.terms))


cdef double UNIT = 0.3  # of the scatter of the points; in so small a one the ridge counts little
cdef double RADIUS = 10  # in units, for each variable


cdef double pose_bowl(Bowl* bowl, const double* best, int64_t count) noexcept nogil:
    """Returns the rise to the median value."""
    cdef Quadratic* model = &bowl.model
    cdef Ranked* nearest = bowl.nearest
    cdef int64_t i, k, n = model.n
    cdef double scatter = 0
    model.count = 0
    for k in range(count):
        scatter += nearest[k].value / (count * n)
        nearest[k].value = bowl.observations.values[nearest[k].index]
        add_point(model, point_of(bowl.observations, nearest[k].index), nearest[k].value)
    copy(n, model.origin, best)
    fill(n * n, model.factor, 0)
    for i in range(n):
        model.units[i], model.factor[i * n + i] = UNIT * sqrt(scatter) * bowl.region.width[i], 1
    sort_ranking(count, nearest)
    return nearest[count // 2].value - nearest[0].value


# In rises. With too few points for all its terms, only a round bowl can be told from chance.
cdef double MOST_MISFIT = 0.01
cdef double MOST_EARLY_MISFIT = 1e-5


cdef bint find_bottom(Bowl* bowl, const double* best, double* x) noexcept nogil:
    cdef Quadratic* model = &bowl.model
    cdef int64_t n = bowl.region.evaluator.space.ordered
    cdef int64_t count = find_nearest(bowl, best) if bowl.nearest != NULL else 0
    if count < n + 3:  # one more than a round bowl has terms
        return False
    cdef double rise = pose_bowl(bowl, best, count)
    cdef double most = MOST_MISFIT if count > model.terms + n else MOST_EARLY_MISFIT
    if not (fit_quadratic(model, rise, RADIUS * sqrt(n)) and misfit_of(model, rise) < most):
        return False
    copy(bowl.observations.n, x, best)
    find_minimum(model, x)
    project(bowl.region.evaluator.space, n, x)
    return True
