from libc.math cimport INFINITY, fabs, sqrt

from hybridcg._core.archive cimport MINIMUM, Entry
from hybridcg._core.auto.differences cimport (
    ALIGNED, CENTRAL, FORWARD, Differences, noise_level, size_of, turn_central, turn_forward,
)
from hybridcg._core.auto.hessian cimport measure_hessian
from hybridcg._core.auto.noise cimport measure_noise
from hybridcg._core.auto.scaling cimport scale_by_start, scale_by_widths, size_by_start
from hybridcg._core.auto.stepper cimport (
    advance, choose_direction, direction_length, forget_curvature, open_stepper, refresh_gradient,
    search_line,
)
from hybridcg._core.auto.tune cimport T
from hybridcg._core.evaluator cimport evaluate, finish_iteration, is_blocked, running
from hybridcg._core.gradient_check cimport contradicts_gradient
from hybridcg._core.numeric cimport larger, smaller, square
from hybridcg._core.random cimport uniform_between
from hybridcg._core.vectors cimport add_scaled, copy, exceeds
from hybridcg._core.workspace cimport reserve_vector
from libc.stdio cimport printf

cdef enum:
    MOST_DIFFERENCED_VARIABLES = 1000  # above it, a given gradient is never replaced
    MOST_COMPARED_VARIABLES = 64
    KICK_ITERATIONS = 10


cdef struct Progress:
    int64_t iterations
    int64_t first_evaluation
    int64_t shape_updates
    int central_steps  # since the differences last turned central
    int quiet_steps  # in a row that gained nothing that f can show
    double earlier_gain
    double lowest_value
    double value_at_reset  # when H was last forgotten
    double value_at_measure  # when the noise was last measured


cdef void open_descent(
    Descent* descent, Workspace* workspace, Evaluator* evaluator, Random* random
) noexcept nogil:
    open_stepper(&descent.stepper, workspace, evaluator)
    descent.random = random
    descent.gtol = -1
    descent.start = reserve_vector(workspace, evaluator.n)
    descent.anchor = reserve_vector(workspace, evaluator.n)
    descent.shape, descent.shape_gain = NULL, 0
    if descent.stepper.curvature.matrix != NULL:
        descent.shape = reserve_vector(workspace, evaluator.n * evaluator.n)


cdef inline double margin(const Stepper* stepper) noexcept nogil:
    """The least decrease that is surely real."""
    return 10 * noise_level(&stepper.differences)


cdef inline bint has_lower_probe(const Stepper* stepper) noexcept nogil:
    return stepper.differences.scheme == CENTRAL and (
        stepper.differences.lowest_value < stepper.value - margin(stepper)
    )


cdef bint meets_gtol(const Descent* descent) noexcept nogil:
    cdef const Stepper* stepper = &descent.stepper
    cdef int64_t i
    if descent.gtol < 0:
        return False
    if stepper.evaluator.lower == NULL:
        return not exceeds(stepper.evaluator.n, stepper.gradient, descent.gtol)
    for i in range(stepper.evaluator.n):
        if fabs(stepper.gradient[i]) > descent.gtol and not is_blocked(
            stepper.evaluator, i, stepper.x[i], -stepper.gradient[i]
        ):
            return False
    return True


cdef bint step_is_negligible(const Stepper* stepper) noexcept nogil:
    cdef double move, size
    cdef int64_t i
    for i in range(stepper.evaluator.n):
        move, size = fabs(stepper.direction[i]), fabs(stepper.x[i])
        if move > T(27, 1e-11) * size and move + size > 1e-12 * stepper.differences.typical[i]:
            return False
    return True


cdef bint model_is_done(const Descent* descent, const Progress* progress) noexcept nogil:
    cdef const Stepper* stepper = &descent.stepper
    if stepper.slope == 0:
        return True
    if not stepper.curvature.is_sized:
        return False
    if not stepper.exact:
        return -stepper.slope <= margin(stepper) or step_is_negligible(stepper)
    # Slopes still guide the search when values no longer can.
    if descent.gtol >= 0:
        return progress.quiet_steps > 50 + stepper.evaluator.n or (
            progress.quiet_steps > 2 and step_is_negligible(stepper)
        )
    return -stepper.slope <= margin(stepper) or progress.quiet_steps > 3 or step_is_negligible(stepper)


cdef int64_t entered_basin(const Stepper* stepper, const Archive* archive) noexcept nogil:
    """The known minimum that x is falling into, or −1.

    On any quadratic with its minimum at m, f(x) − f(m) = gᵀ(x − m)/2. That must hold, and the
    next step must head for m.
    """
    cdef const Entry* entry
    cdef double distance, remaining, height, gap, radius = square(T(28, 0.2))
    cdef int64_t k, i, n = stepper.evaluator.n
    for k in range(archive.count):
        entry = archive.entries + k
        if entry.value > stepper.value or k >= 64:
            break
        distance = remaining = height = 0
        for i in range(n):
            gap = stepper.x[i] - entry.x[i]
            height += 0.5 * stepper.gradient[i] * gap
            distance += square(gap / stepper.scale[i])
            remaining += square((gap + stepper.direction[i]) / stepper.scale[i])
            if distance > radius:
                break
        if (
            distance <= radius and entry.standing == MINIMUM
            and remaining < square(T(29, 0.6)) * distance
            and fabs(stepper.value - entry.value - height) < T(30, 0.3) * height
        ):
            return k
    return -1


cdef Outcome judge_prospects(
    Descent* descent, const Goal* goal, const Progress* progress
) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    if stepper.evaluator.evaluations >= goal.last_evaluation:
        return ABANDONED
    if not stepper.curvature.is_sized:
        return UNDECIDED
    descent.basin = entered_basin(stepper, goal.archive)
    if descent.basin >= 0:
        return IN_KNOWN_BASIN
    cdef double pace = larger(larger(T(31, 0.3) * stepper.gain, -0.5 * stepper.slope), T(32, 0.0) * progress.earlier_gain)
    if progress.iterations >= T(33, 2) and goal.patience * pace < larger(
        stepper.value - goal.threshold, smaller(goal.resolution, stepper.value - goal.record)
    ):
        return ABANDONED
    return UNDECIDED


cdef bint is_closing_in(const Stepper* stepper) noexcept nogil:
    """Whether convergence is so fast and so far on that one more step will do for a search."""
    return (
        stepper.curvature.updates > 0
        and -stepper.slope < T(34, 0.03) * stepper.gain
        and stepper.length < T(35, 1e-3)
        and direction_length(stepper) < T(36, 1e-5)
    )


cdef bint gradient_is_refuted(Descent* descent) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    return contradicts_gradient(
        stepper.evaluator, descent.random, stepper.x, stepper.value, stepper.gradient,
        stepper.differences.typical, stepper.ray.gradient, stepper.ray.x,
    )


cdef void restart_model(Stepper* stepper, Progress* progress) noexcept nogil:
    cdef int64_t n = stepper.evaluator.n
    cdef int64_t spent = stepper.evaluator.evaluations - progress.first_evaluation
    forget_curvature(stepper)
    if stepper.curvature.matrix != NULL and n > 1 and (stepper.exact or n * n <= 150 + spent):
        measure_hessian(stepper)
    progress.value_at_reset = stepper.value
    progress.quiet_steps = 0


cdef Outcome recover_exact(Descent* descent, Progress* progress, bint failed) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    if stepper.value < progress.value_at_reset - margin(stepper):
        restart_model(stepper, progress)
        return UNDECIDED
    if -stepper.slope <= 100 * margin(stepper) or (not failed and step_is_negligible(stepper)):
        return AT_MINIMUM
    if gradient_is_refuted(descent):
        return GRADIENT_REFUTED
    if stepper.evaluator.n > MOST_DIFFERENCED_VARIABLES:
        return AT_IRREGULARITY
    # Differences can tell rounding from a kink, and both from a way down that was missed.
    stepper.exact = False
    turn_central(&stepper.differences, stepper.x, stepper.value)
    refresh_gradient(stepper)
    restart_model(stepper, progress)
    return UNDECIDED


cdef Outcome recover(Descent* descent, Progress* progress, bint failed) noexcept nogil:
    """The descent has stopped: try the next remedy, or name the place."""
    cdef Stepper* stepper = &descent.stepper
    cdef Differences* differences = &stepper.differences
    if stepper.exact:
        return recover_exact(descent, progress, failed)
    cdef bint was_aligned = differences.scheme == ALIGNED
    if differences.scheme != CENTRAL:
        if not was_aligned:
            turn_central(differences, stepper.x, stepper.value)
        refresh_gradient(stepper)
        if not stepper.curvature.is_sized:
            forget_curvature(stepper)
        progress.central_steps = -<int> T(133, 2) if was_aligned else 0
        progress.quiet_steps = 0
        return UNDECIDED

    cdef double assumed = noise_level(differences)
    if (failed or differences.measured_noise > 0) and (
        stepper.value < progress.value_at_measure - margin(stepper)
    ):
        progress.value_at_measure = stepper.value
        differences.measured_noise = measure_noise(
            differences, descent.random, stepper.x, stepper.value, stepper.direction, stepper.ray.x
        )
        if not 0.1 * assumed <= noise_level(differences) <= 10 * assumed:
            turn_central(differences, stepper.x, stepper.value)
            refresh_gradient(stepper)
            if not 1e-3 * assumed < noise_level(differences) < 1e3 * assumed:
                restart_model(stepper, progress)
            progress.quiet_steps = 0
            return UNDECIDED
    if stepper.value < progress.value_at_reset - margin(stepper):
        restart_model(stepper, progress)
        return UNDECIDED
    if differences.measured_noise > T(37, 1e3) * differences.rounding or (
        failed and (-stepper.slope > 100 * margin(stepper) or has_lower_probe(stepper))
    ):
        return AT_IRREGULARITY
    return AT_MINIMUM


cdef Outcome iterate(Descent* descent, Progress* progress, const Goal* goal) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef Outcome outcome
    # Differences that noise or rounding has cancelled must not pass for a small gradient.
    if (stepper.exact or stepper.differences.scheme == CENTRAL) and meets_gtol(descent):
        return AT_MINIMUM
    choose_direction(stepper)
    if T(0, 0) > 0:
        printf("ev %ld it %ld f %.12g slope %.3g len %.3g central %d noise %.3g/%.3g upd %ld x0 %.9g\n", stepper.evaluator.evaluations, progress.iterations, stepper.value, stepper.slope, stepper.length, stepper.differences.scheme, stepper.differences.rounding, stepper.differences.measured_noise, stepper.curvature.updates, stepper.x[0])
    if goal != NULL:
        outcome = judge_prospects(descent, goal, progress)
        if outcome != UNDECIDED:
            return outcome
    cdef bint is_last = goal != NULL and is_closing_in(stepper)
    cdef bint is_done = model_is_done(descent, progress) or meets_gtol(descent)
    progress.earlier_gain = stepper.gain
    cdef bint moved = not is_done and (stepper.exact or progress.quiet_steps < 2) and search_line(stepper)
    if not moved and not is_last:
        if goal != NULL and stepper.value > goal.threshold and stepper.curvature.updates > 0:
            return ABANDONED
        if descent.shape != NULL and stepper.curvature.updates > progress.shape_updates:
            copy(stepper.evaluator.n * stepper.evaluator.n, descent.shape, stepper.curvature.matrix)
            progress.shape_updates = stepper.curvature.updates
            descent.shape_gain = larger(larger(stepper.gain, -stepper.slope), margin(stepper))
        return recover(descent, progress, not is_done)
    if moved:
        if stepper.differences.scheme == CENTRAL and stepper.curvature.matrix != NULL:
            progress.central_steps += stepper.gain > T(134, 1e3) * margin(stepper)
            if progress.central_steps >= T(135, 1) and stepper.curvature.is_sized and stepper.differences.measured_noise < T(37, 1e3) * stepper.differences.rounding:
                stepper.differences.scheme = ALIGNED
        advance(stepper, is_last)
        progress.iterations += 1
        progress.quiet_steps += 1
        if stepper.value < progress.lowest_value - margin(stepper):
            progress.quiet_steps, progress.lowest_value = 0, stepper.value
        if not stepper.exact and stepper.differences.scheme == FORWARD and stepper.length < T(38, 1e-8):
            progress.quiet_steps = 2
        finish_iteration(stepper.evaluator)
    descent.is_checked = not is_last
    return AT_MINIMUM if is_last else UNDECIDED


cdef bint path_left_a_variable(const Descent* descent) noexcept nogil:
    cdef const Stepper* stepper = &descent.stepper
    cdef int64_t i
    for i in range(stepper.evaluator.n):
        if fabs(stepper.x[i] - descent.start[i]) <= 1e-6 * stepper.scale[i] and not is_blocked(
            stepper.evaluator, i, stepper.x[i], -stepper.gradient[i]
        ):
            return True
    return False


cdef bint path_was_symmetric(const Descent* descent) noexcept nogil:
    """Whether a variable stood still, or two moved alike: how descents come to end on saddles."""
    cdef const Stepper* stepper = &descent.stepper
    cdef double move
    cdef int64_t i, j
    for i in range(min(stepper.evaluator.n, MOST_COMPARED_VARIABLES)):
        if is_blocked(stepper.evaluator, i, stepper.x[i], -stepper.gradient[i]):
            continue
        move = fabs(stepper.x[i] - descent.start[i])
        for j in range(i):
            if fabs(move - fabs(stepper.x[j] - descent.start[j])) <= 1e-6 * move and (
                fabs(fabs(descent.start[i]) - fabs(descent.start[j])) <= 1e-12 * move
            ):
                return True
    return path_left_a_variable(descent)


cdef bint escapes_by_kick(Descent* descent, bint is_flat) noexcept nogil:
    """Push x aside and descend again: it returns to a minimum, but slides off a saddle."""
    cdef Stepper* stepper = &descent.stepper
    cdef int64_t i, n = stepper.evaluator.n
    cdef double value = stepper.value, level = value - margin(stepper), move
    copy(n, descent.anchor, stepper.x)
    for i in range(n):
        if not is_blocked(stepper.evaluator, i, stepper.x[i], -stepper.gradient[i]):
            move = 1e-3 * stepper.scale[i] * uniform_between(descent.random, -1, 1)
            stepper.x[i] += -move if is_blocked(stepper.evaluator, i, stepper.x[i], move) else move
    stepper.value = INFINITY
    stepper.gain = 0
    if is_flat:  # an inflection falls away on one side only
        add_scaled(n, stepper.ray.x, descent.anchor, -1, stepper.x)
        add_scaled(n, stepper.ray.x, stepper.ray.x, 1, descent.anchor)
        if evaluate(stepper.evaluator, stepper.ray.x, NULL) < level:
            copy(n, stepper.x, stepper.ray.x)
    refresh_gradient(stepper)
    cdef double returned = value + T(39, 1e-3) * (stepper.value - value)
    if stepper.curvature.updates == 0 and stepper.value < INFINITY:
        forget_curvature(stepper)
    for _ in range(KICK_ITERATIONS):
        if not returned < stepper.value < INFINITY:
            break
        choose_direction(stepper)
        if not search_line(stepper):
            break
        advance(stepper, level <= stepper.ray.value <= returned)
    if stepper.value < level:
        copy(n, descent.start, stepper.x)
        return True
    copy(n, stepper.x, descent.anchor)
    stepper.value = value
    return False


cdef Outcome confirm(Descent* descent, Progress* progress) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef bint symmetric = path_was_symmetric(descent)
    if stepper.exact and (stepper.gradient_is_doubtful or path_left_a_variable(descent)):
        if gradient_is_refuted(descent):
            return GRADIENT_REFUTED
    if not symmetric and not (descent.gtol < 0 and has_lower_probe(stepper)):
        return AT_MINIMUM
    cdef double value = stepper.value
    if not escapes_by_kick(descent, progress.iterations == 0):
        return AT_MINIMUM
    progress.quiet_steps = 0
    # Under a loose gtol a lower point nearby is no surprise; only a steepening slope is.
    if descent.gtol >= 0 and meets_gtol(descent):
        return AT_MINIMUM
    return UNDECIDED


cdef Outcome descend(
    Descent* descent, const double* start, double value, const double* width, double first_length,
    const Goal* goal,
) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef Evaluator* evaluator = stepper.evaluator
    if start != stepper.x:
        copy(evaluator.n, stepper.x, start)
    stepper.value = value
    stepper.exact = evaluator.objective.has_gradient
    stepper.first_length = first_length
    stepper.gain = stepper.length = descent.shape_gain = 0
    stepper.gradient_is_doubtful = False
    turn_forward(&stepper.differences)
    if width != NULL:
        scale_by_widths(stepper, width)
    else:
        size_by_start(stepper)
    refresh_gradient(stepper)
    if stepper.value == INFINITY or not running(evaluator):
        return CUT_SHORT
    if width == NULL:
        scale_by_start(stepper)
    copy(evaluator.n, descent.start, stepper.x)
    forget_curvature(stepper)

    cdef Progress progress = Progress(0, evaluator.evaluations, evaluator.n // 2, 0, 0, 0, stepper.value, INFINITY, INFINITY)
    cdef Outcome outcome = UNDECIDED
    while outcome == UNDECIDED and running(evaluator):
        descent.is_checked = True
        outcome = iterate(descent, &progress, goal)
        if outcome == AT_MINIMUM and descent.is_checked:
            outcome = confirm(descent, &progress)
    return outcome if running(evaluator) else CUT_SHORT
