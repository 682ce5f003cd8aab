from libc.math cimport INFINITY, fabs, hypot, ldexp, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp, larger, smaller
from hybridcg._core.base.qp cimport (
    QP_EXHAUSTED, QP_INCONSISTENT, Qp, QpOutcome, note_row, open_qp, solve_qp, start_qp,
)
from hybridcg._core.base.random cimport Random, random_sign
from hybridcg._core.base.vectors cimport add_scaled, all_finite, dot
from hybridcg._core.base.workspace cimport Workspace, reserve_vector
from hybridcg._core.descent.differences.engine cimport noise_level
from hybridcg._core.descent.lines.ray cimport Ray, aim_ray, settle_ray
from hybridcg._core.descent.state cimport Bundle
from hybridcg._core.descent.stepper cimport (
    AT_IRREGULARITY, AT_MINIMUM, UNDECIDED, Outcome, Stepper, whole_fall,
)
from hybridcg._core.evaluation.evaluator cimport evaluate
from hybridcg._core.evaluation.space cimport Space, is_blocked
from hybridcg._core.evaluation.task cimport STEPS
from hybridcg._core.evaluation.trace cimport trace

cdef enum:
    MOST_BUNDLE_NUMBERS = 4194304
    # The work grows with the cube of the rows, and too few of them will seldom do anyway.
    MOST_FULL_VARIABLES = 500
    FEW_ROWS = 64
    SPARE_ROWS = 8  # beyond two for each variable


cdef void open_bundle(Bundle* bundle, Workspace* workspace, int64_t n) noexcept nogil:
    bundle.capacity = 2 * n + SPARE_ROWS
    if n > MOST_FULL_VARIABLES:
        bundle.capacity = max(4, min(FEW_ROWS, MOST_BUNDLE_NUMBERS // n))
    bundle.gradients = reserve_vector(workspace, bundle.capacity * n)
    open_qp(&bundle.qp, workspace, n, bundle.capacity, min(n, bundle.capacity - 1))
    bundle.qp.rows, bundle.qp.slack_is_error = bundle.gradients, False


# Halving an interval splits a smooth change of slope evenly, and leaves a jump whole.
cdef double EVEN_SPLIT = 0.65
cdef double WHOLE_SPLIT = 0.95
cdef int WHOLE_SPLITS = 3  # in a row; a steep exponential gives one or two
cdef int MOST_HALVINGS = 14


cdef bint step_crosses_kink(Stepper* stepper, bint is_thorough) noexcept nogil:
    cdef double* point = stepper.anchor
    cdef double* gradient = stepper.spare
    cdef int64_t n = stepper.evaluator.n
    cdef double low = 0, high = stepper.ray.step, low_slope = stepper.slope, middle, slope, part
    cdef double high_slope = dot(n, stepper.ray.gradient, stepper.direction)
    cdef int evens = 0, wholes = 0
    for _ in range(MOST_HALVINGS):
        middle = 0.5 * (low + high)
        add_scaled(n, point, stepper.x, middle, stepper.direction)
        evaluate(stepper.evaluator, point, gradient)
        slope = dot(n, gradient, stepper.direction)
        part = (slope - low_slope) / (high_slope - low_slope)
        if part > 0.5:
            high, high_slope = middle, slope
        else:
            low, low_slope, part = middle, slope, 1 - part
        evens = 0 if part > EVEN_SPLIT else evens + 1
        wholes = wholes + 1 if fabs(part - 1) < 1 - WHOLE_SPLIT else 0
        if (evens == 2 and not is_thorough) or wholes == WHOLE_SPLITS:
            break
    return wholes == WHOLE_SPLITS


cdef void turn_kinked(Stepper* stepper) noexcept nogil:
    stepper.is_kinked = True
    stepper.model.forget(stepper)
    trace(
        stepper.evaluator, STEPS, "descent", "met a kink", stepper.first_evaluation, stepper.value
    )


cdef double SMALL_COMBINATION = 1e-6  # of the gradient at x
cdef double CUT = 0.5  # of the slope that the combination predicts; a new gradient has less
# The change in f over the distance at which gradients are first gathered, and the gain that counts
# as a way down. Each is a part of the whole fall, within a range of the noise: an offset of x makes
# that great.
cdef double NEARBY = 1e-11
cdef double WAY_DOWN = 1e-10
cdef double MOST_NEARBY = 1e4
cdef double MOST_WAY_DOWN = 1e6
cdef double WIDENING = 4  # of the distance, when f still falls there
cdef int PROBES_PER_ROW = 3


cdef double part_of_fall(
    const Bundle* bundle, const Stepper* stepper, double part, double most
) noexcept nogil:
    """It doubles with each way down, or the descent might creep on by the last digits of x."""
    cdef double least = noise_level(&stepper.differences)
    return smaller(
        ldexp(larger(part * whole_fall(stepper), least), bundle.ways_down), most * least
    )


cdef void start_bundle(Bundle* bundle, const Stepper* stepper) noexcept nogil:
    """The shortest d along which every gradient has a slope of −1 or less is the shortest convex
    combination, reversed and divided by its squared length."""
    cdef Qp* qp = &bundle.qp
    cdef const Space* space = stepper.evaluator.space
    cdef int64_t i
    for i in range(qp.n):
        qp.lower[i] = 0 if is_blocked(space, i, stepper.x[i], -1) else -INFINITY
        qp.upper[i] = 0 if is_blocked(space, i, stepper.x[i], 1) else INFINITY
        qp.slack[i] = 0
    qp.row_count = 0
    start_qp(qp, NULL)


cdef void add_gradient(
    Bundle* bundle, const Stepper* stepper, const double* gradient, double unit, int64_t turn
) noexcept nogil:
    cdef Qp* qp = &bundle.qp
    cdef int64_t i, n = qp.n, row = qp.row_count
    if row == bundle.capacity:
        row = turn % bundle.capacity
        while qp.side[n + row] != 0:
            row = (row + 1) % bundle.capacity
    qp.row_count = max(qp.row_count, row + 1)
    for i in range(n):
        bundle.gradients[row * n + i] = gradient[i] * stepper.scale[i] / unit
    qp.lower[n + row], qp.upper[n + row], qp.slack[n + row] = -INFINITY, -1, 0.1 * CUT
    note_row(qp, row)


cdef double MOST_RESCALING = 1e3  # at one time; a slope may be small because f is smooth there


cdef void rescale_by_slopes(Stepper* stepper) noexcept nogil:
    """On a kink the slopes keep their sizes, so they tell the units of the variables."""
    cdef double steepest = 0, slope
    cdef int64_t i
    for i in range(stepper.evaluator.n):
        steepest = larger(steepest, fabs(stepper.gradient[i]) * stepper.scale[i])
    for i in range(stepper.evaluator.n):
        slope = fabs(stepper.gradient[i]) * stepper.scale[i]
        if slope > 0:
            stepper.scale[i] *= clamp(steepest / (MOST_RESCALING * slope), 1, MOST_RESCALING)


cdef void follow_down(Stepper* stepper, double step) noexcept nogil:
    cdef Ray* ray = &stepper.ray
    cdef double lowest = ray.value
    aim_ray(ray, stepper.x, stepper.direction, True)
    while ray.line.value(ray, WIDENING * step) < lowest:
        step, lowest = WIDENING * step, ray.value
    settle_ray(ray, step, lowest)


cdef Outcome combine_gradients(Bundle* bundle, Stepper* stepper, Random* random) noexcept nogil:
    cdef Qp* qp = &bundle.qp
    cdef Ray* ray = &stepper.ray
    cdef int64_t i, turn, n = qp.n
    cdef double unit = 0, length, radius
    cdef QpOutcome outcome
    rescale_by_slopes(stepper)
    for i in range(n):
        unit = hypot(unit, stepper.gradient[i] * stepper.scale[i])
    if unit == 0:
        return AT_MINIMUM
    radius = part_of_fall(bundle, stepper, NEARBY, MOST_NEARBY) / unit
    cdef double way_down = part_of_fall(bundle, stepper, WAY_DOWN, MOST_WAY_DOWN)
    start_bundle(bundle, stepper)
    add_gradient(bundle, stepper, stepper.gradient, unit, 0)
    # Where the kinks are symmetric, the gradients on two opposite sides are enough.
    for i in range(n):
        stepper.direction[i] = random_sign(random) * stepper.scale[i]
    for turn in range(-1, 2, 2):
        add_scaled(n, ray.x, stepper.x, turn * radius, stepper.direction)
        evaluate(stepper.evaluator, ray.x, ray.gradient)
        if all_finite(n, ray.gradient):
            add_gradient(bundle, stepper, ray.gradient, unit, 0)
    for turn in range(PROBES_PER_ROW * bundle.capacity + MOST_HALVINGS):
        outcome = solve_qp(qp)
        length = sqrt(dot(n, qp.solution, qp.solution))
        if outcome == QP_INCONSISTENT or length * SMALL_COMBINATION > 1:
            return AT_MINIMUM
        if outcome == QP_EXHAUSTED:
            break
        for i in range(n):
            stepper.direction[i] = qp.solution[i] * stepper.scale[i]
        add_scaled(n, ray.x, stepper.x, radius / length, stepper.direction)
        ray.value = evaluate(stepper.evaluator, ray.x, ray.gradient)
        if not all_finite(n, ray.gradient):
            break
        if ray.value < stepper.value - way_down:
            bundle.ways_down += 1
            follow_down(stepper, radius / length)
            return UNDECIDED
        if dot(n, ray.gradient, stepper.direction) < -CUT * unit:
            radius *= WIDENING
        else:
            add_gradient(bundle, stepper, ray.gradient, unit, turn)
    return AT_IRREGULARITY
