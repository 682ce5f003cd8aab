from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp, larger, size_or_one, smaller
from hybridcg._core.base.random cimport Random, random_sign, uniform_between
from hybridcg._core.base.vectors cimport add_scaled, copy, fill, greatest
from hybridcg._core.descent.differences.engine cimport CENTRAL, Differences, least_step, size_of
from hybridcg._core.descent.stepper cimport (
    Stepper, clear_decrease, falls_along, has_not_fallen, is_held, margin, slack_of, unblocked,
)
from hybridcg._core.evaluation.evaluator cimport evaluate
from hybridcg._core.evaluation.gate cimport Incumbent, incumbent_of, is_penalized
from hybridcg._core.evaluation.space cimport is_blocked

# In sizes of the variables. The strides are short at first, since a dip is easily stepped over.
cdef double NEAR = 1e-3
cdef double FIRST_STRIDE = 0.07
cdef double FARTHEST = 100

cdef enum:
    BISECTIONS = 8
    MOST_WALKED_AXES = 32
    RANDOM_WALKS = 8


cdef inline bint step_is_long(const Stepper* stepper, int64_t i) noexcept nogil:
    cdef const Differences* differences = &stepper.differences
    return differences.step[i] >= NEAR * size_of(differences, stepper.x, i)


cdef bint is_on_plateau(const Stepper* stepper) noexcept nogil:
    if stepper.differences.scheme != CENTRAL:
        return False
    cdef int64_t i
    for i in range(stepper.evaluator.n):
        if not step_is_long(stepper, i):
            return False
    return True


cdef double FARTHER = 30  # central steps; f is still a parabola there, if it is one at all
cdef double LEAST_GROWTH = 150  # of the rise: between the 30 of a kink and the 900 of a bowl


cdef bint rises_as_from_kink(Stepper* stepper, Random* random) noexcept nogil:
    cdef int64_t i, n = stepper.evaluator.n
    cdef double* move = stepper.direction
    # A merit is straight beyond a limit, too.
    if stepper.differences.scheme != CENTRAL or is_penalized(stepper.evaluator):
        return False
    for i in range(n):
        move[i] = stepper.differences.step[i] * uniform_between(random, 0.5, 1)
        move[i] *= random_sign(random) * (not is_held(stepper, i))
        if is_blocked(stepper.evaluator.space, i, stepper.x[i] + FARTHER * move[i], move[i]):
            move[i] = 0
    add_scaled(n, stepper.ray.x, stepper.x, 1, move)
    cdef double rise = evaluate(stepper.evaluator, stepper.ray.x, NULL) - stepper.value
    add_scaled(n, stepper.ray.x, stepper.x, FARTHER, move)
    return rise > margin(stepper) and (
        evaluate(stepper.evaluator, stepper.ray.x, NULL) - stepper.value < LEAST_GROWTH * rise
    )


cdef inline bint slope_is_lost(const Stepper* stepper, double slope, double size) noexcept nogil:
    return fabs(slope) * NEAR * size <= margin(stepper)


cdef inline bint has_room_downhill(const Stepper* stepper, int64_t i, double size) noexcept nogil:
    """An interior point leaves variables just short of the bounds that hold them."""
    cdef double move = copysign(NEAR * size, -stepper.gradient[i])
    return not is_blocked(stepper.evaluator.space, i, stepper.x[i] + move, move)


cdef double STEADY_SLOPE = 0.5  # a relative change; at a minimum a probe changes it manifold


cdef int64_t probe_flat_sizes(
    Stepper* stepper, Random* random, double* sizes, double distance, int sides
) noexcept nogil:
    """A slope vanishes at any minimum, but comes back a little way off, on every side."""
    cdef int64_t i, count = 0, n = stepper.evaluator.n
    cdef double* probe = stepper.ray.x
    cdef double* slopes = stepper.direction
    cdef double move
    for _ in range(sides):
        for i in range(n):
            move = distance * larger(sizes[i], 0) * uniform_between(random, 0.5, 1)
            probe[i] = stepper.x[i] + unblocked(stepper, i, move)
        fill(n, slopes, 0)
        evaluate(stepper.evaluator, probe, slopes)
        for i in range(n):
            if sizes[i] > 0 and (
                slope_is_lost(stepper, slopes[i], sizes[i])
                or fabs(slopes[i] - stepper.gradient[i]) < STEADY_SLOPE * fabs(stepper.gradient[i])
            ):
                sizes[i] = -sizes[i]  # marked as flat
        distance = -distance
    for i in range(n):
        sizes[i] = larger(-sizes[i], 0)
        count += sizes[i] > 0
    return count


cdef bint may_fall_further(const Stepper* stepper, int64_t i, double size) noexcept nogil:
    """The models for constraints also stop at a slope that is only small beside others. Beside a
    kink, a steady slope is no sign of that."""
    if not is_penalized(stepper.evaluator) or stepper.is_kinked:
        return False
    return has_room_downhill(stepper, i, size) and (
        stepper.exact or falls_along(stepper, i, clear_decrease(stepper))
    )


cdef int64_t find_flat_sizes(Stepper* stepper, Random* random, double* sizes) noexcept nogil:
    """Gives the size of each flat variable, 0 for the others, and returns how many are flat."""
    cdef int64_t i, count = 0
    cdef bint is_flat
    if not stepper.exact and stepper.differences.scheme != CENTRAL:
        fill(stepper.evaluator.n, sizes, 0)
        return 0
    for i in range(stepper.evaluator.n):
        sizes[i] = size_of(&stepper.differences, stepper.x, i)
        if stepper.exact:
            is_flat = slope_is_lost(stepper, stepper.gradient[i], sizes[i])
        else:
            is_flat = step_is_long(stepper, i)
        sizes[i] *= is_flat or may_fall_further(stepper, i, sizes[i])
        count += sizes[i] > 0
    cdef bint are_many = count > MOST_WALKED_AXES
    if stepper.exact and count > 0:
        count = probe_flat_sizes(stepper, random, sizes, NEAR, 1)
    # Among thousands, each has little slope. The walks should go to those that have none.
    if stepper.exact and are_many and count > 0:
        count = probe_flat_sizes(stepper, random, sizes, FIRST_STRIDE, 2)
    return count


cdef Surroundings look_at(Stepper* stepper, double distance, double tolerance) noexcept nogil:
    add_scaled(stepper.evaluator.n, stepper.ray.x, stepper.x, distance, stepper.direction)
    stepper.ray.value = evaluate(stepper.evaluator, stepper.ray.x, NULL)
    if fabs(stepper.ray.value - stepper.value) <= tolerance:
        return FEATURELESS
    return LOWER_GROUND if stepper.ray.value < stepper.value else NOTHING_LOWER


cdef bint is_past_bounds(Stepper* stepper, double distance) noexcept nogil:
    """Whether going further along the direction would only repeat the point on the bounds."""
    cdef int64_t i, n = stepper.evaluator.n
    cdef double* point = stepper.ray.x
    add_scaled(n, point, stepper.x, distance, stepper.direction)
    for i in range(n):
        if stepper.direction[i] != 0 and not is_blocked(
            stepper.evaluator.space, i, point[i], stepper.direction[i]
        ):
            return False
    return True


cdef double FLAT_ROUNDINGS = 100  # rounding is only guessed, and a walk takes many values
cdef double FLAT_CHANGE = 1e-12  # relative; far from x, rounding is not what was measured there
cdef double STRIDE_GROWTH = 1.5  # reaches FARTHEST in some sixteen strides
cdef double FAR_GROWTH = 10  # beyond it
cdef double GENTLE_RISE = 7  # in tolerances; a parabola gives no more in one stride


cdef Surroundings walk(Stepper* stepper, double reach) noexcept nogil:
    cdef const Differences* differences = &stepper.differences
    cdef double tolerance = larger(margin(stepper), FLAT_CHANGE * fabs(stepper.value))
    tolerance = larger(tolerance, FLAT_ROUNDINGS * differences.rounding) + slack_of(stepper)
    # Noise hides a slope over as much longer a way as it is greater than rounding.
    cdef double farthest = FARTHEST * larger(
        reach, smaller(differences.measured_noise / differences.rounding, 1 / DBL_EPSILON)
    )
    cdef double flat = 0, far = FIRST_STRIDE, lowest = stepper.value, middle
    cdef Surroundings seen = FEATURELESS
    cdef bint is_sinking = False
    while seen == FEATURELESS:
        if (far > farthest and not is_sinking) or is_past_bounds(stepper, flat):
            return FEATURELESS
        seen = look_at(stepper, far, tolerance)
        # A fall that the slack of the constraints hides is followed for as long as it goes on.
        is_sinking = stepper.ray.value < lowest - (tolerance - slack_of(stepper))
        lowest = smaller(lowest, stepper.ray.value)
        if seen == FEATURELESS:
            flat, far = far, (STRIDE_GROWTH if far < FARTHEST else FAR_GROWTH) * far + FIRST_STRIDE
    if stepper.ray.value - stepper.value < GENTLE_RISE * tolerance:
        return seen
    # A dip may lie at the foot of a steep rise.
    for _ in range(BISECTIONS):
        if seen == LOWER_GROUND or flat == 0:
            break
        middle = 0.5 * (flat + far)
        seen = look_at(stepper, middle, tolerance)
        flat, far = (middle, far) if seen == FEATURELESS else (flat, middle)
    return max(seen, NOTHING_LOWER)


cdef Surroundings walk_both_ways(Stepper* stepper, double reach) noexcept nogil:
    cdef Surroundings seen = walk(stepper, reach)
    if seen == LOWER_GROUND:
        return seen
    add_scaled(stepper.evaluator.n, stepper.direction, stepper.direction, -2, stepper.direction)
    return max(seen, walk(stepper, reach))


# The size of a flat variable may be far below its units. So an axis is walked as if it had that of
# the largest variable, or one this many times its own if f has not fallen at all.
cdef double REACH_FROM_START = 1e7


cdef Surroundings look_outward(Stepper* stepper, Random* random, double* sizes) noexcept nogil:
    cdef int64_t i, axes = 0, n = stepper.evaluator.n
    cdef int64_t count = find_flat_sizes(stepper, random, sizes)
    cdef Surroundings seen = FEATURELESS if count == n else NOTHING_LOWER
    cdef Surroundings along
    cdef double largest = greatest(n, stepper.x)
    cdef double least_reach = REACH_FROM_START if has_not_fallen(stepper) else 1
    for i in range(n):
        if sizes[i] > 0 and axes < MOST_WALKED_AXES and seen != LOWER_GROUND:
            axes += 1
            fill(n, stepper.direction, 0)
            stepper.direction[i] = -sizes[i] if stepper.x[i] > 0 else sizes[i]
            along = walk_both_ways(stepper, larger(least_reach, largest / sizes[i]))
            seen = max(seen, along)
            if along != FEATURELESS:  # only marked, since the lines below still move it
                sizes[i] = -sizes[i]

    # Some edges are met only by moving several variables. The first line is through the origin,
    # since a start on a plateau is most often one of too great a size.
    cdef int k
    for k in range(1 + RANDOM_WALKS):
        if seen == LOWER_GROUND or count < 2:
            break
        for i in range(n):
            if k == 0:
                stepper.direction[i] = -stepper.x[i] if sizes[i] != 0 else 0
            else:
                stepper.direction[i] = sizes[i] * uniform_between(random, -1, 1)
        seen = max(seen, walk_both_ways(stepper, 1))
    for i in range(n):
        sizes[i] = larger(sizes[i], 0)
    return seen


cdef double value_at(Stepper* stepper, const Incumbent* best, double distance) noexcept nogil:
    add_scaled(stepper.evaluator.n, stepper.ray.x, best.x, distance, stepper.direction)
    return evaluate(stepper.evaluator, stepper.ray.x, NULL)


cdef double EVEN_RISE = 1.2  # a ratio of successive rises; a cusp as sharp as |x|^0.1 has more
cdef int DECADES = 7  # enough that no other shape rises evenly through them all


cdef bint rises_as_from_pole(
    Stepper* stepper, const Incumbent* best, double distance, double value
) noexcept nogil:
    # Away from a minimum, even a cusp, each tenfold step raises f more than the one before. Away
    # from a logarithm's pole the rises are equal, and from any stronger pole they shrink.
    cdef double rise, last_rise = INFINITY
    for _ in range(DECADES):
        distance *= 10
        rise = value_at(stepper, best, distance) - value
        if not 0 < rise < EVEN_RISE * last_rise:
            return False
        if fabs(distance) > 1 and value - best.value > margin(stepper):
            break
        value, last_rise = value + rise, rise
    return True


cdef double distance_of_last_digit(const Stepper* stepper, const Incumbent* best) noexcept nogil:
    """Along the direction, for the variable whose last digit is coarsest."""
    cdef double distance = 0
    cdef int64_t i
    for i in range(stepper.evaluator.n):
        if stepper.direction[i] != 0:
            distance = larger(distance, least_step(best.x[i]) / fabs(stepper.direction[i]))
    return distance


cdef double UNRESOLVED = 1e-3  # of the whole fall: f has not levelled off by the last digit of x
cdef double NOISE_MARGIN = 3  # in the difference between two values at one point
cdef int MOST_ZOOMS = 40  # tenfold


cdef Surroundings zoom_in(
    Stepper* stepper, const Incumbent* best, Random* random, double distance, double height,
    double notable,
) noexcept nogil:
    """From a distance at which f has risen by `height`."""
    cdef double ahead, behind, noise = NOISE_MARGIN * fabs(value_at(stepper, best, 0) - best.value)
    cdef int64_t i
    notable += noise
    for _ in range(MOST_ZOOMS):
        distance *= 0.1
        ahead = value_at(stepper, best, distance) - best.value
        behind = value_at(stepper, best, -distance) - best.value
        if smaller(ahead, behind) < -notable:
            return DEEPER
        if smaller(ahead, behind) <= notable:
            break
    else:
        return POLE
    for i in range(stepper.evaluator.n):
        stepper.direction[i] = least_step(best.x[i]) * random_sign(random)
    ahead = smaller(
        fabs(value_at(stepper, best, 1) - best.value),
        fabs(value_at(stepper, best, -1) - best.value),
    )
    # A run that began at the bottom of a well has had no fall to show its depth.
    return POLE if ahead > UNRESOLVED * larger(best.fall, height) + noise else NOTHING_LOWER


cdef double NEAREST = 1e-9  # of the way from the start; a descent gets nearer than this
cdef double NOTABLE_RISE = 1e-7  # of the whole fall; a kink regains a hundredth of it at NEAREST
cdef int RAYS = 3  # back towards the start, and both ways along a random line


cdef Surroundings look_inward(Stepper* stepper, Random* random, const double* start) noexcept nogil:
    cdef int64_t i, n = stepper.evaluator.n
    # Not the end of the descent, which near a pole may have bounced away from it.
    cdef Incumbent lowest = incumbent_of(stepper.evaluator)
    cdef const Incumbent* best = &lowest
    copy(n, stepper.ray.gradient, lowest.x)
    lowest.x = stepper.ray.gradient
    # So near an ordinary minimum, f has regained nothing of its whole fall. The margin is of no
    # use here, since a pole passes for noise.
    cdef double notable = larger(NOTABLE_RISE * best.fall, FLAT_CHANGE * fabs(best.value))
    notable += slack_of(stepper)
    cdef double value, height, distance
    cdef int ray
    add_scaled(n, stepper.direction, start, -1, best.x)
    for ray in range(RAYS):
        if ray == 1:
            for i in range(n):
                stepper.direction[i] = larger(size_or_one(start[i]), fabs(best.x[i]))
                stepper.direction[i] *= uniform_between(random, -1, 1)
        distance = clamp(10 * distance_of_last_digit(stepper, best), NEAREST, NEAR)
        distance *= -1 if ray == 2 else 1
        value = value_at(stepper, best, distance)
        height = value - best.value
        if fabs(height) <= notable:
            break
        if height < -margin(stepper):
            return LOWER_GROUND
        if height > 0 and rises_as_from_pole(stepper, best, distance, value):
            return zoom_in(stepper, best, random, distance, height, notable)
    return NOTHING_LOWER
