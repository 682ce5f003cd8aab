from libc.math cimport NAN, copysign, exp, fabs, isnan, log, sqrt
from libc.stdint cimport int64_t, uint64_t

from hybridcg._core.base.numeric cimport clamp, larger, size_or_one, smaller, square
from hybridcg._core.base.ranking cimport Ranked, sort_ranking
from hybridcg._core.base.spectrum cimport diagonalize, step_within
from hybridcg._core.base.vectors cimport add_scaled, all_finite, copy, dot, fill, greatest
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.evaluation.ledger cimport Ledger
from hybridcg._core.evaluation.observations cimport MOST_OBSERVATIONS, Observations, point_of
from hybridcg._core.evaluation.region cimport Region
from hybridcg._core.evaluation.sample cimport INFEASIBLE_RANK
from hybridcg._core.evaluation.space cimport (
    Space, has_same_whole_numbers, lower_bound, project, upper_bound,
)
from hybridcg._core.surrogate.taylor cimport Taylor, fit_taylor, open_taylor

cdef int MOST_VARIABLES = 16  # with more, it learns the curvature too slowly to pay


cdef Basin* open_basin(
    Workspace* workspace, const Observations* observations, const Region* region
) noexcept nogil:
    cdef int64_t n = region.evaluator.space.continuous
    cdef Basin* basin = NULL
    if 0 < n <= MOST_VARIABLES:
        basin = <Basin*> reserve(workspace, 1, sizeof(Basin))
    if basin == NULL:
        return NULL
    basin.observations, basin.region, basin.value = observations, region, NAN
    open_taylor(&basin.taylor, workspace, n)
    basin.centre = reserve_vector(workspace, observations.n)
    basin.frame, basin.inverse = reserve_vector(workspace, n * n), reserve_vector(workspace, n * n)
    basin.curvatures, basin.axes = reserve_vector(workspace, n), reserve_vector(workspace, n * n)
    basin.slopes, basin.step = reserve_vector(workspace, n), reserve_vector(workspace, n)
    basin.work = reserve_vector(workspace, n * n)
    basin.nearest = <Ranked*> reserve(workspace, MOST_OBSERVATIONS, sizeof(Ranked))
    return basin


cdef double to_frame(Basin* basin, double* u, const double* x) noexcept nogil:
    """Returns the squared length."""
    cdef int64_t k, n = basin.taylor.n
    add_scaled(n, basin.work, x, -1, basin.centre)
    for k in range(n):
        u[k] = dot(n, basin.inverse + k * n, basin.work)
    return dot(n, u, u)


cdef void from_frame(const Basin* basin, double* x, const double* u) noexcept nogil:
    cdef int64_t k, n = basin.taylor.n
    copy(basin.observations.n, x, basin.centre)
    for k in range(n):
        add_scaled(n, x, x, u[k], basin.frame + k * n)


cdef void stretch(Basin* basin, int64_t k, double factor) noexcept nogil:
    cdef int64_t i, n = basin.taylor.n
    basin.curvatures[k] *= square(factor)
    for i in range(n):
        basin.frame[k * n + i] *= factor
        basin.inverse[k * n + i] /= factor


cdef void resize(Basin* basin, double factor) noexcept nogil:
    cdef int64_t k
    for k in range(basin.taylor.n):
        stretch(basin, k, factor)


cdef double FIRST_RADIUS = 0.25  # in widths
cdef double SAME_BASIN = 3  # in radii; a best point from further off begins anew


cdef void follow_best(Basin* basin) noexcept nogil:
    cdef const Ledger* overall = basin.region.evaluator.overall
    cdef int64_t i, n = basin.taylor.n
    if overall.best_value >= basin.value:
        return
    if isnan(basin.value) or not to_frame(basin, basin.step, overall.best_x) < square(SAME_BASIN):
        fill(n * n, basin.frame, 0)
        fill(n * n, basin.inverse, 0)
        fill(n, basin.curvatures, 0)
        for i in range(n):
            basin.frame[i * n + i] = FIRST_RADIUS * basin.region.width[i]
            basin.inverse[i * n + i] = 1 / basin.frame[i * n + i]
        basin.unit = 0
    copy(basin.observations.n, basin.centre, overall.best_x)
    basin.value, basin.failures = overall.best_value, 0
    basin.has_failed = basin.is_exhausted = False


cdef double TWIN = 1e-4  # in radii; the rise to so near a point may be all rounding
cdef double CLIFF = 1e4  # times the median steepness; such a point is not of this basin


cdef bint gather_points(Basin* basin) noexcept nogil:
    """The nearest, with their rises in a new unit. Returns False if they are few or level."""
    cdef const Observations* observations = basin.observations
    cdef const Space* space = basin.region.evaluator.space
    cdef Taylor* taylor = &basin.taylor
    cdef Ranked* nearest = basin.nearest
    cdef int64_t i, k, count = 0, n = taylor.n
    cdef double gap, steepest
    for k in range(observations.count):
        if observations.ranks[k] < INFEASIBLE_RANK and (
            has_same_whole_numbers(space, basin.centre, point_of(observations, k))
        ):
            nearest[count] = Ranked(to_frame(basin, basin.step, point_of(observations, k)), k)
            count += nearest[count].value > square(TWIN)
    sort_ranking(count, nearest)
    count = min(count, taylor.capacity)
    for k in range(count):
        gap = nearest[k].value
        nearest[k].value = (observations.ranks[nearest[k].index] - basin.value) / (gap + sqrt(gap))
    sort_ranking(count, nearest)
    steepest = CLIFF * nearest[count // 2].value if count > 0 else 0
    while steepest > 0 and nearest[count - 1].value > steepest:
        count -= 1
    for k in range(count):
        to_frame(basin, taylor.offsets + k * n, point_of(observations, nearest[k].index))
        taylor.rises[k] = observations.ranks[nearest[k].index] - basin.value
    cdef double unit = greatest(count, taylor.rises)
    if not (count > n and unit > 0):
        return False
    for k in range(count):
        taylor.rises[k] /= unit
    for i in range(n):
        basin.curvatures[i] *= basin.unit / unit
    taylor.count, basin.unit = count, unit
    return True


cdef bint find_step(Basin* basin, const double* hessian, const double* slopes) noexcept nogil:
    cdef int64_t k, n = basin.taylor.n
    cdef double* along = basin.work
    copy(n * n, basin.axes, hessian)
    if not diagonalize(n, basin.axes, basin.curvatures):
        return False
    for k in range(n):
        basin.step[k] = dot(n, basin.axes + k * n, slopes)
    step_within(n, along, basin.step, basin.curvatures, 1)
    fill(n, basin.step, 0)
    for k in range(n):
        add_scaled(n, basin.step, basin.step, along[k], basin.axes + k * n)
    return all_finite(n, basin.step)


cdef double PENALTY = 1e6  # times the size of the model, on the distance from a bound that is held


cdef bint step_within_bounds(Basin* basin, double* x) noexcept nogil:
    """A bound that a step would cross is held by a penalty, and the step is found again."""
    cdef const Space* space = basin.region.evaluator.space
    cdef Taylor* taylor = &basin.taylor
    cdef int64_t i, k, n = taylor.n
    cdef double* hessian = taylor.precision
    cdef double* normal = basin.work
    cdef double inside, weight, size = greatest(n, taylor.slopes) + greatest(n * n, taylor.hessian)
    cdef uint64_t held = 0, before
    copy(n * n, hessian, taylor.hessian)
    copy(n, basin.slopes, taylor.slopes)
    while find_step(basin, hessian, basin.slopes):
        from_frame(basin, x, basin.step)
        before = held
        for i in range(n):
            inside = clamp(x[i], lower_bound(space, i), upper_bound(space, i))
            if inside == x[i] or held >> i & 1:
                x[i] = inside
                continue
            held |= <uint64_t> 1 << i
            for k in range(n):
                normal[k] = basin.frame[k * n + i] * basin.region.inverse_width[i]
            weight = PENALTY * size / dot(n, normal, normal)
            for k in range(n):
                add_scaled(n, hessian + k * n, hessian + k * n, weight * normal[k], normal)
            weight *= (basin.centre[i] - inside) * basin.region.inverse_width[i]
            add_scaled(n, basin.slopes, basin.slopes, weight, normal)
        if held == before:
            return True
    return False


cdef double KEPT_PART = 0.5  # of a step for the geometry, after the bounds have cut it


cdef void step_for_geometry(Basin* basin, double* x) noexcept nogil:
    """Downhill, unless a bound is in the way."""
    cdef const Taylor* taylor = &basin.taylor
    cdef int64_t n = taylor.n
    cdef double kept, sign = -copysign(1, dot(n, taylor.slopes, taylor.blind_direction))
    for _ in range(2):
        fill(n, basin.step, 0)
        add_scaled(n, basin.step, basin.step, sign, taylor.blind_direction)
        from_frame(basin, x, basin.step)
        project(basin.region.evaluator.space, n, x)
        to_frame(basin, basin.step, x)
        kept = sign * dot(n, basin.step, taylor.blind_direction)
        if kept > KEPT_PART:
            return
        sign = -sign


cdef void turn_rows(Basin* basin, double* rows) noexcept nogil:
    cdef int64_t j, k, n = basin.taylor.n
    copy(n * n, basin.work, rows)
    fill(n * n, rows, 0)
    for k in range(n):
        for j in range(n):
            add_scaled(n, rows + k * n, rows + k * n, basin.axes[k * n + j], basin.work + j * n)


cdef double SHAPE_RATE = 0.3  # of the way to the shape of the Hessian, in n steps
cdef double LEAST_CURVATURE = 3e-3  # of the greatest; less is within the error of the fit


cdef void reshape(Basin* basin) noexcept nogil:
    """Turns the frame to the axes of the Hessian, and stretches it at a constant volume."""
    cdef int64_t k, n = basin.taylor.n
    cdef double* logarithms = basin.slopes
    cdef double mean = 0
    copy(n * n, basin.axes, basin.taylor.hessian)
    diagonalize(n, basin.axes, basin.curvatures)
    turn_rows(basin, basin.frame)
    turn_rows(basin, basin.inverse)
    cdef double steepest = size_or_one(greatest(n, basin.curvatures))
    for k in range(n):
        logarithms[k] = log(larger(fabs(basin.curvatures[k]) / steepest, LEAST_CURVATURE))
        mean += logarithms[k] / n
    for k in range(n):
        stretch(basin, k, exp(0.5 * SHAPE_RATE / n * (mean - logarithms[k])))


cdef double MOST_DOUBT = 0.42  # with more, a failure is blamed on the points and not on the radius
cdef double SHORT_STEP = 0.05  # in radii; it says that the model sees no gain


cdef bint step_in_basin(Basin* basin, double* x) noexcept nogil:
    cdef Taylor* taylor = &basin.taylor
    cdef int64_t k, n = taylor.n
    follow_best(basin)
    if basin.is_exhausted or not (
        gather_points(basin) and fit_taylor(taylor, basin.curvatures)
        and step_within_bounds(basin, x)
    ):
        return False
    project(basin.region.evaluator.space, n, x)
    basin.move, basin.length = TO_MINIMUM, sqrt(to_frame(basin, basin.step, x))
    basin.predicted_decrease = -basin.unit * dot(n, taylor.slopes, basin.step)
    for k in range(n):
        basin.predicted_decrease -= (
            0.5 * basin.unit * basin.step[k] * dot(n, taylor.hessian + k * n, basin.step)
        )
    if (basin.has_failed or basin.length < SHORT_STEP) and taylor.doubt > MOST_DOUBT:
        basin.move = FOR_GEOMETRY
        step_for_geometry(basin, x)
    reshape(basin)
    return True


# The ratios of the gain to the predicted decrease that count as a failure and as a success.
cdef double POOR = 0.1
cdef double GOOD = 0.7
cdef double EDGE = 0.9  # in radii
cdef double SHRINK = 0.6
cdef double GROWTH = 2.2
cdef double RADIUS_IN_STEPS = 4  # at the most, after one that did not reach the edge
cdef double LEAST_RADIUS = 1e-9  # in widths
cdef double GREATEST_RADIUS = 1  # likewise
cdef int PATIENCE = 8  # failures in a row
cdef int PATIENCE_PER_VARIABLE = 2  # and these more, since the points may need renewing


cdef double widest_reach(const Basin* basin) noexcept nogil:
    cdef int64_t k, n = basin.taylor.n
    cdef double reach = 0
    for k in range(n * n):
        reach = larger(reach, fabs(basin.frame[k]) * basin.region.inverse_width[k % n])
    return reach


cdef void learn_from_step(Basin* basin, const double* x, double rank) noexcept nogil:
    cdef double gain = basin.value - rank, factor = 1, reach = widest_reach(basin)
    basin.has_failed = basin.move == TO_MINIMUM and not (
        gain > 0 and gain > POOR * basin.predicted_decrease
    )
    if rank >= INFEASIBLE_RANK or (basin.has_failed and basin.taylor.doubt <= MOST_DOUBT):
        factor = SHRINK
    elif basin.move == TO_MINIMUM and not basin.has_failed:
        factor = clamp(RADIUS_IN_STEPS * basin.length, SHRINK, 1)
        if gain > GOOD * basin.predicted_decrease and basin.length > EDGE:
            factor = GROWTH
    resize(basin, smaller(factor, GREATEST_RADIUS / reach))
    basin.failures += 1
    if gain > 0:
        copy(basin.observations.n, basin.centre, x)
        basin.value, basin.failures = rank, 0
    basin.is_exhausted = reach < LEAST_RADIUS or (
        basin.failures > PATIENCE + PATIENCE_PER_VARIABLE * basin.taylor.n
    )
