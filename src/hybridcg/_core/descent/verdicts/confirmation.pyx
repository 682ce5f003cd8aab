from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport INT64_MAX, int64_t

from hybridcg._core.base.numeric cimport clamp, larger, smaller, square
from hybridcg._core.base.random cimport random_sign, uniform_between
from hybridcg._core.base.vectors cimport add_scaled, copy
from hybridcg._core.descent.differences.engine cimport CENTRAL
from hybridcg._core.descent.differences.noise cimport bends_smoothly
from hybridcg._core.descent.loop cimport descend_again
from hybridcg._core.descent.state cimport Descent, Goal, gradient_is_refuted, has_lower_probe
from hybridcg._core.descent.stepper cimport (
    ABANDONED, AT_IRREGULARITY, AT_LEAST_VIOLATION, AT_MINIMUM, AT_POLE, CUT_SHORT,
    GRADIENT_REFUTED, IN_KNOWN_BASIN, ON_ENDLESS_PLATEAU, UNDECIDED, Outcome, Stepper,
    gradient_is_within, has_not_fallen, is_held, margin, slack_of, unblocked, whole_fall,
)
from hybridcg._core.descent.verdicts.recovery cimport adapt_to_roughness
from hybridcg._core.descent.verdicts.survey cimport (
    DEEPER, FEATURELESS, LOWER_GROUND, NOTHING_LOWER, POLE, Surroundings, is_on_plateau,
    look_inward, look_outward, rises_as_from_kink, walk_both_ways,
)
from hybridcg._core.evaluation.evaluator cimport evaluate, is_blocked_by_constraint
from hybridcg._core.evaluation.gate cimport Evaluator, incumbent_of, is_penalized

cdef double SYMMETRIC = 1e-6  # relative; moves that agree so closely do not do so by chance
cdef double CROWD = 100  # among many more variables than this, some do
cdef int MOST_COMPARED_VARIABLES = 64


cdef bint a_variable_stood_still(const Descent* descent) noexcept nogil:
    cdef const Stepper* stepper = &descent.stepper
    cdef double least = SYMMETRIC * square(smaller(1, CROWD / stepper.evaluator.n))
    cdef int64_t i
    for i in range(stepper.evaluator.n):
        if fabs(stepper.x[i] - stepper.start[i]) <= least * stepper.scale[i]:
            if not is_held(stepper, i):
                return True
    return False


cdef bint two_variables_moved_alike(const Descent* descent) noexcept nogil:
    cdef const Stepper* stepper = &descent.stepper
    cdef const double* start = stepper.start
    cdef double move
    cdef int64_t i, j
    for i in range(min(stepper.evaluator.n, MOST_COMPARED_VARIABLES)):
        if is_held(stepper, i):
            continue
        move = fabs(stepper.x[i] - start[i])
        for j in range(i):
            if fabs(move - fabs(stepper.x[j] - start[j])) <= SYMMETRIC * move:
                return True
    return False


cdef bint shows_symmetry(const Descent* descent) noexcept nogil:
    """Whether the way from the start was one that a symmetry could have kept off the way down."""
    return a_variable_stood_still(descent) or two_variables_moved_alike(descent)


# A push from the end of a descent, and what became of it.
cdef struct Push:
    double* origin
    double value
    double level  # a lower value is a way down
    double* unit  # the length of the push in each variable; NULL if x need not come back
    double returned  # the value by which it counts as undone, if x is back too
    double nearness  # how far back x must be, in units
    int64_t last_iteration


cdef double distance_from(const Push* push, const Stepper* stepper) noexcept nogil:
    cdef double total = 0
    cdef int64_t i
    if push.unit == NULL:
        return 0
    for i in range(stepper.evaluator.n):
        if push.unit[i] > 0:
            total += square((stepper.x[i] - push.origin[i]) / push.unit[i])
    return sqrt(total)


cdef Outcome judge_push(const Descent* descent, void* data) noexcept nogil:
    cdef const Push* push = <Push*> data
    cdef const Stepper* stepper = &descent.stepper
    # Off the constraints, the merit or the model's own value may be lower at a minimum too.
    cdef bint is_lower = incumbent_of(stepper.evaluator).value < push.level and (
        stepper.value < push.level or not is_penalized(stepper.evaluator)
    )
    if is_lower or stepper.iterations >= push.last_iteration:
        return ABANDONED
    if stepper.value <= push.returned and distance_from(push, stepper) <= push.nearness:
        return IN_KNOWN_BASIN
    return UNDECIDED


cdef double WEAK_HOLD = 1e-6  # of the whole fall, over a scale; errors of differences leave less


cdef inline bint is_firmly_held(const Stepper* stepper, int64_t i) noexcept nogil:
    """A saddle may lie on a bound."""
    cdef double rise = fabs(stepper.gradient[i]) * stepper.scale[i]
    return is_held(stepper, i) and rise > WEAK_HOLD * whole_fall(stepper)


cdef double PUSH_LENGTH = 1e-3  # in scales, before it is fitted to f
cdef double PUSH_IN_STEPS = 100  # the same in central steps, which are fitted already
cdef double LEAST_RISE = 30  # in margins, so that the way back shows
cdef double MOST_RISE = 1e-4  # of the whole fall and of |f|, so that it stays near
cdef int MOST_FITTINGS = 6


cdef void push_aside(Descent* descent, Push* push) noexcept nogil:
    """`push.unit` comes with 0 for the variables to move."""
    cdef Stepper* stepper = &descent.stepper
    cdef int64_t i, n = stepper.evaluator.n
    cdef double* move = stepper.direction
    cdef double least = LEAST_RISE * margin(stepper), rise, unit, factor = 1, length = 1
    cdef double most = larger(MOST_RISE * (whole_fall(stepper) + fabs(push.value)), 10 * least)
    for i in range(n):
        if is_firmly_held(stepper, i) or (push.unit != NULL and push.unit[i] > 0):
            unit = 0
        elif stepper.differences.scheme == CENTRAL:
            # The steps may have shown that a scale is far too small.
            unit = larger(stepper.scale[i], stepper.differences.typical[i])
            unit = smaller(PUSH_IN_STEPS * stepper.differences.step[i], unit)
        else:
            unit = PUSH_LENGTH * stepper.scale[i]
        move[i] = unit * uniform_between(descent.random, 0.5, 1) * random_sign(descent.random)
        move[i] = unblocked(stepper, i, move[i])
        if push.unit != NULL:
            push.unit[i] = unit
    for _ in range(MOST_FITTINGS):
        length *= factor
        add_scaled(n, stepper.x, push.origin, length, move)
        stepper.value = evaluate(stepper.evaluator, stepper.x, NULL)
        rise = stepper.value - push.value
        if stepper.value < push.level or least <= rise <= most or stepper.gtol >= 0:
            break
        factor = clamp(sqrt((0.3 * most if rise > most else 3 * least) / fabs(rise)), 1e-3, 10)
    if push.unit != NULL:
        for i in range(n):
            push.unit[i] *= length
    if stepper.iterations == 0:  # an inflection falls away on one side only
        add_scaled(n, stepper.ray.x, push.origin, -length, move)
        evaluate(stepper.evaluator, stepper.ray.x, NULL)


cdef double WALK_SIZE = 30  # in pushes, so that the first stride goes beyond the last of them


cdef void walk_on(Stepper* stepper, const Push* push) noexcept nogil:
    """From the origin through x, which the strongest push has left on level ground."""
    cdef int64_t i, n = stepper.evaluator.n
    for i in range(n):
        stepper.direction[i] = WALK_SIZE * (stepper.x[i] - push.origin[i])
    copy(n, stepper.x, push.origin)
    stepper.value = push.value
    walk_both_ways(stepper, 1)


cdef void forget_detour(Stepper* stepper, const Push* push) noexcept nogil:
    """A lower merit on the way back, at no feasible point, shows only that the penalty is weak."""
    cdef Evaluator* gate = stepper.evaluator
    if is_penalized(gate) and gate.merit.lowest < push.level <= gate.ledger.best_value:
        gate.merit.lowest = INFINITY
        evaluate(gate, push.origin, NULL)


cdef double RETURNED = 1e-3  # of the rise that a push gave
# Of the length of a push, which has little along any one direction by chance; and of the next,
# which is this many times as long, along the part that was not undone.
cdef double NEARNESS = 1e-3
cdef double AIMED_NEARNESS = 0.1
cdef double STRONGER = 8
cdef int MOST_PUSHES = 4
cdef int GLANCE_ITERATIONS = 10  # a saddle with any curvature shows within them


cdef Outcome push_and_descend(Descent* descent, bint is_glance) noexcept nogil:
    """Push x aside and descend again: it returns to a minimum, but slides off a saddle. If it does
    neither, the saddle may be a flat one, so push harder."""
    cdef Stepper* stepper = &descent.stepper
    cdef const Evaluator* gate = stepper.evaluator
    cdef int64_t i, n = stepper.evaluator.n
    cdef double* unit = NULL
    if not is_glance:
        unit = descent.sizes
    cdef Push push = Push(
        origin=descent.end,
        value=stepper.value,
        level=smaller(
            stepper.value - margin(stepper), incumbent_of(gate).value - 0.3 * margin(stepper)
        ) - slack_of(stepper),
        unit=unit,
        returned=0,
        nearness=NEARNESS,
        last_iteration=stepper.iterations + GLANCE_ITERATIONS if is_glance else INT64_MAX,
    )
    cdef Goal goal = Goal(judge_push, &push, -INFINITY)
    cdef double left, length = 1
    cdef bint is_rough = False
    copy(n, push.origin, stepper.x)
    push_aside(descent, &push)
    for _ in range(MOST_PUSHES):
        if stepper.value == INFINITY or incumbent_of(gate).value < push.level:
            break
        push.returned = push.value + slack_of(stepper) + larger(
            RETURNED * (stepper.value - push.value), margin(stepper)
        )
        descend_again(descent, &goal)
        left = distance_from(&push, stepper)
        if not is_glance and (left <= push.nearness or stepper.value >= push.level):
            forget_detour(stepper, &push)
        if left <= push.nearness:
            break
        # On smooth ground it would have come back down, if not to the same place.
        is_rough = (
            length == 1 and not stepper.exact
            and stepper.value > push.value + 10 * (push.returned - push.value)
        )
        if is_rough:
            break
        length *= STRONGER
        push.nearness = AIMED_NEARNESS * length
        for i in range(n):
            stepper.x[i] -= push.origin[i]
            stepper.x[i] = (
                push.origin[i] + (length / left * stepper.x[i] if push.unit[i] > 0 else 0)
            )
        stepper.value = evaluate(stepper.evaluator, stepper.x, NULL)
    else:
        if stepper.gtol < 0:
            walk_on(stepper, &push)
    # Under a loose gtol a lower point nearby is no surprise; only a steeper slope there is.
    cdef bint has_slid = incumbent_of(gate).value < push.level and not (
        stepper.value < INFINITY and stepper.iterations > 0
        and gradient_is_within(stepper, stepper.gtol)
    )
    copy(n, stepper.x, push.origin)
    stepper.value = push.value
    return UNDECIDED if has_slid else AT_IRREGULARITY if is_rough else AT_MINIMUM


# Descents that each ended short of a pole-like point. Each gains many digits, so after these the
# well, if it is one, is narrower than any that has a meaning.
cdef int MOST_FALLS = 5


cdef Outcome confirm_depth(Descent* descent, Outcome outcome, const double* start) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    if outcome == CUT_SHORT or gradient_is_within(stepper, stepper.gtol):
        return outcome
    cdef Surroundings seen = look_inward(stepper, descent.random, start)
    descent.falls += seen == DEEPER
    if seen == POLE or descent.falls > MOST_FALLS:
        return AT_POLE
    if seen == DEEPER or (seen == LOWER_GROUND and outcome != GRADIENT_REFUTED):
        return UNDECIDED
    return outcome


cdef Outcome check_end(
    Descent* descent, Outcome outcome, const double* start, Thoroughness thoroughness
) noexcept nogil:
    cdef bint is_glance = thoroughness != FOR_EVERYTHING
    cdef Stepper* stepper = &descent.stepper
    outcome = confirm_depth(descent, outcome, start)
    if outcome not in (AT_MINIMUM, AT_IRREGULARITY):
        return outcome
    cdef bint stood_still = a_variable_stood_still(descent)
    if stepper.exact and (stood_still or stepper.gradient_is_doubtful):
        if gradient_is_refuted(descent):
            return GRADIENT_REFUTED

    if thoroughness == FOR_POLES:
        return outcome

    cdef Surroundings seen = NOTHING_LOWER
    if not is_glance:
        seen = look_outward(stepper, descent.random, descent.sizes)
    if seen == LOWER_GROUND:
        return UNDECIDED
    # A run that has seen nothing but one value knows nothing of where a minimum is.
    if seen == FEATURELESS and has_not_fallen(stepper):
        return ON_ENDLESS_PLATEAU
    if outcome == AT_IRREGULARITY or (
        not is_glance and (is_on_plateau(stepper) or rises_as_from_kink(stepper, descent.random))
    ):
        return AT_IRREGULARITY

    # A descent ends on a saddle only if some symmetry kept it off the way down. That may be in
    # rotated coordinates, so a descent to full precision trusts only a measured curvature.
    cdef bint is_suspect = shows_symmetry(descent)
    if not is_glance:
        is_suspect = stood_still or not stepper.is_convex or has_lower_probe(stepper)
    # A kink rises on both sides, but along that of a constraint f may still have a saddle.
    if is_suspect and (stood_still or not stepper.is_kinked or is_penalized(stepper.evaluator)):
        return push_and_descend(descent, is_glance)
    return AT_MINIMUM


cdef double HARMLESS_NOISE = 1e-14  # of the whole fall


cdef inline bint is_plainly_smooth(Descent* descent) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    return bends_smoothly(
        &stepper.differences, descent.random, stepper.x, stepper.value,
        larger(margin(stepper), HARMLESS_NOISE * whole_fall(stepper)), stepper.anchor,
        stepper.spare, stepper.ray.gradient,
    )


cdef Outcome check_in_noise(
    Descent* descent, Outcome outcome, const double* start, Thoroughness thoroughness
) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    # Without a measured bowl, the looks around must tell a rise from noise, which a descent that
    # follows a given gradient may never have noticed.
    if (
        thoroughness == FOR_EVERYTHING and outcome == AT_MINIMUM and stepper.exact
        and not stepper.is_convex and stepper.value_at_measure == INFINITY
        and not is_plainly_smooth(descent)
    ):
        adapt_to_roughness(descent)
    cdef bint was_measured = stepper.value_at_measure < INFINITY
    cdef Outcome verdict = check_end(descent, outcome, start, thoroughness)
    if was_measured or verdict in (AT_MINIMUM, AT_IRREGULARITY, AT_POLE, CUT_SHORT):
        return verdict
    # Unknown noise would explain any objection, so it is measured before one is believed.
    stepper.value_at_measure = INFINITY
    cdef double assumed = margin(stepper)
    adapt_to_roughness(descent)
    if margin(stepper) <= assumed or (
        incumbent_of(stepper.evaluator).value < stepper.value - margin(stepper)
    ):
        return verdict
    stepper.model.differentiate(stepper)
    return check_end(descent, outcome, start, thoroughness)


cdef Outcome confirm(
    Descent* descent, Outcome outcome, const double* start, Thoroughness thoroughness
) noexcept nogil:
    if outcome == AT_LEAST_VIOLATION or descent.gate.n == 0:
        return outcome
    outcome = check_in_noise(descent, outcome, start, thoroughness)
    return UNDECIDED if is_blocked_by_constraint(&descent.gate) else outcome
