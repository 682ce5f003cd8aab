"""The merit function and its weights are Powell's, as is the damping of the update. A step that the
curvature of the constraints spoils gets a second-order correction. Where the linearized constraints
cannot be met, steps only lessen the violation."""

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.cholesky cimport factorize
from hybridcg._core.base.numeric cimport clamp, larger, size_or_one, smaller
from hybridcg._core.base.vectors cimport add_scaled, all_finite, copy, dot, fill, kernels, swap
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.descent.differences.axes cimport size_of
from hybridcg._core.descent.differences.jacobian cimport (
    Linearization, accept_trial, linearize, needs_differences, open_linearization, try_point,
    values_of,
)
from hybridcg._core.descent.models.subproblem cimport (
    Subproblem, is_kept, open_subproblem, restore, solve_subproblem, squared_violation, step_inside,
)
from hybridcg._core.descent.state cimport Choice
from hybridcg._core.descent.stepper cimport (
    AT_IRREGULARITY, AT_LEAST_VIOLATION, AT_MINIMUM, GUESSED, LEARNT, UNDECIDED, Knowledge, Model,
    Outcome, Stepper, direction_length, gradient_is_within, is_held,
)
from hybridcg._core.evaluation.constraints cimport Constraints, excess_of, set_size
from hybridcg._core.evaluation.evaluator cimport running
from hybridcg._core.evaluation.gate cimport Evaluator
from hybridcg._core.evaluation.sample cimport Sample, rank_of
from hybridcg._core.evaluation.samples cimport reconsider, rerank_best
from hybridcg._core.evaluation.space cimport Space, land, lower_bound, upper_bound


cdef struct Sqp:
    Linearization linearization
    Subproblem subproblem
    double* hessian  # in scales, as are the next four
    double* factor
    double* old_gradient
    double* move
    double* product
    double* penalties
    double* shifted  # scratch for the values of the constraints
    double* kept_multipliers

    double radius  # of the box for a step, in scales
    double restoring_radius
    bint is_restoring
    bint must_restore  # the next step
    int slow_restorations
    int forced_restorations
    int quiet_steps  # in a row that gained nothing
    bint was_cut  # the last step, by its search
    bint avoids_edges  # f was undefined beyond a constraint
    int64_t updates
    double steepest  # the greatest slope of f so far, in scales
    double value_at_reset
    bint was_done  # when the Hessian was last reset
    double looseness  # the factor by which the tolerances have been widened


cdef inline Sqp* sqp_of(const Stepper* stepper) noexcept nogil:
    return <Sqp*> stepper.model_state


cdef inline Constraints* constraints_of(const Stepper* stepper) noexcept nogil:
    return &stepper.evaluator.annex.constraints


cdef double greatest(int64_t n, const double* vector) noexcept nogil:
    cdef double size = 0
    cdef int64_t i
    for i in range(n):
        size = larger(size, fabs(vector[i]))
    return size


cdef double FIRST_RADIUS = 1  # of a step, in the sizes of the variables


cdef void begin(Stepper* stepper) noexcept nogil:
    cdef Sqp* sqp = sqp_of(stepper)
    cdef int64_t count = constraints_of(stepper).count
    sqp.linearization.is_central, sqp.linearization.trusts_given = False, True
    sqp.radius = sqp.restoring_radius = FIRST_RADIUS
    sqp.looseness = 1
    sqp.is_restoring = sqp.must_restore = sqp.avoids_edges = sqp.was_done = False
    sqp.slow_restorations = sqp.forced_restorations = sqp.quiet_steps = sqp.updates = 0
    sqp.steepest, sqp.value_at_reset = 0, INFINITY
    fill(count, sqp.penalties, 0)
    fill(count, sqp.subproblem.units, 0)
    fill(count, sqp.subproblem.multipliers, 0)
    fill(stepper.evaluator.n, stepper.scale, 1)  # until they are chosen


cdef double LEAST_TERM = 1e-5  # of a variable's typical size, where it is nearer to zero than that


cdef void set_sizes(Stepper* stepper, const double* x) noexcept nogil:
    cdef Sqp* sqp = sqp_of(stepper)
    cdef int64_t i, j, n = stepper.evaluator.n
    cdef double terms
    for j in range(constraints_of(stepper).count):
        terms = 0
        for i in range(n):
            terms += fabs(sqp.linearization.rows[j * n + i]) * larger(
                fabs(x[i]), LEAST_TERM * stepper.differences.typical[i]
            )
        sqp.subproblem.sizes[j] = terms
        set_size(constraints_of(stepper), j, sqp.looseness * terms)


cdef double EDGE_INSET = 1e-10  # of a constraint's size, where f is undefined beyond it
cdef double KEPT_INSET = 1e-13  # likewise for a kept one: more than its rounding
cdef double PROBING_INSET = 4e-8  # in sizes of the variables: room for a forward difference


cdef void pose_subproblem(Stepper* stepper, double radius) noexcept nogil:
    cdef Sqp* sqp = sqp_of(stepper)
    cdef Subproblem* subproblem = &sqp.subproblem
    cdef const Constraints* constraints = constraints_of(stepper)
    cdef const Space* space = stepper.evaluator.space
    cdef int64_t i, j, n = stepper.evaluator.n
    for i in range(n):
        subproblem.least[i] = larger(
            -radius, (lower_bound(space, i) - stepper.x[i]) / stepper.scale[i]
        )
        subproblem.most[i] = smaller(
            radius, (upper_bound(space, i) - stepper.x[i]) / stepper.scale[i]
        )
    for j in range(constraints.count):
        subproblem.inset[j] = subproblem.sizes[j] * (
            KEPT_INSET if is_kept(constraints, j) else EDGE_INSET if sqp.avoids_edges else 0
        )


cdef void scale_derivatives(Stepper* stepper, int64_t first_row) noexcept nogil:
    cdef Sqp* sqp = sqp_of(stepper)
    cdef Subproblem* subproblem = &sqp.subproblem
    cdef int64_t i, j, n = stepper.evaluator.n
    cdef double* row
    for j in range(first_row, constraints_of(stepper).count):
        row = subproblem.rows + j * n
        for i in range(n):
            row[i] = sqp.linearization.rows[j * n + i] * stepper.scale[i]
        subproblem.units[j] = larger(subproblem.units[j], sqrt(dot(n, row, row)))
    for i in range(n if first_row == 0 else 0):
        subproblem.gradient[i] = sqp.linearization.gradient[i] * stepper.scale[i]


cdef void find_derivatives(Stepper* stepper) noexcept nogil:
    """Where kept constraints leave no room for probes, from a point just inside them."""
    cdef Sqp* sqp = sqp_of(stepper)
    cdef Linearization* linearization = &sqp.linearization
    cdef Subproblem* subproblem = &sqp.subproblem
    cdef const Constraints* constraints = constraints_of(stepper)
    cdef int64_t i, j, n = stepper.evaluator.n
    cdef double* base = sqp.product
    if constraints.linear.is_kept != NULL and needs_differences(linearization):
        scale_derivatives(stepper, constraints.nonlinear_count)
        fill(constraints.count, subproblem.sizes, 0)
        pose_subproblem(stepper, INFINITY)
        for j in range(constraints.nonlinear_count, constraints.count):
            for i in range(n):
                subproblem.inset[j] = larger(
                    subproblem.inset[j],
                    PROBING_INSET * fabs(linearization.rows[j * n + i])
                    * size_of(&stepper.differences, stepper.x, i),
                )
        if step_inside(subproblem, values_of(linearization, &linearization.here)):
            for i in range(n):
                base[i] = stepper.x[i] + subproblem.qp.solution[i] * stepper.scale[i]
            try_point(linearization, base)
            linearize(linearization, base, &linearization.trial)
            return
    linearize(linearization, stepper.x, NULL)


cdef void differentiate(Stepper* stepper) noexcept nogil:
    cdef Sqp* sqp = sqp_of(stepper)
    cdef Linearization* linearization = &sqp.linearization
    cdef int64_t i, j, n = stepper.evaluator.n
    stepper.value = try_point(linearization, stepper.x)
    accept_trial(linearization)
    if stepper.value == INFINITY:
        return
    find_derivatives(stepper)
    # The scales are chosen by how much each variable matters, and that may be to a constraint.
    cdef const double* row
    cdef double size
    fill(n, stepper.gradient, 0)
    for j in range(-1, constraints_of(stepper).count):
        row, size = linearization.rows + j * n if j >= 0 else linearization.gradient, DBL_MIN
        for i in range(n):
            size = larger(size, fabs(row[i]) * stepper.differences.typical[i])
        for i in range(n):
            stepper.gradient[i] = larger(stepper.gradient[i], fabs(row[i]) / size)
    fill(constraints_of(stepper).count, sqp.subproblem.units, 0)


cdef double FIRST_LENGTHS = 3  # the constraints cut a step short, so it may start longer
cdef double LEAST_FIRST_LENGTH = 0.01  # a shorter one would make the first Hessian too stiff
cdef double LEAST_SLOPE = 1e-6  # of the steepest met, so that a flat point keeps a scale


cdef void forget(Stepper* stepper) noexcept nogil:
    cdef Sqp* sqp = sqp_of(stepper)
    cdef int64_t i, n = stepper.evaluator.n
    scale_derivatives(stepper, 0)
    cdef double slope = larger(
        greatest(n, sqp.subproblem.gradient), LEAST_SLOPE * sqp.steepest
    )
    fill(n * n, sqp.hessian, 0)
    for i in range(n):
        sqp.hessian[i * n + i] = (
            size_or_one(slope) / (FIRST_LENGTHS * larger(stepper.first_length, LEAST_FIRST_LENGTH))
        )
    sqp.updates = 0


cdef double merit_of(const Sqp* sqp, const Sample* sample) noexcept nogil:
    cdef const Constraints* constraints = sqp.subproblem.constraints
    cdef const double* values = values_of(&sqp.linearization, sample)
    if sqp.is_restoring:
        return squared_violation(&sqp.subproblem, values, NULL)
    cdef double merit = sample.value
    cdef int64_t j
    for j in range(constraints.count):
        merit += sqp.penalties[j] * excess_of(constraints, j, values[j])
    return merit if -INFINITY < merit < INFINITY else INFINITY


cdef void find_lagrangian_gradient(const Sqp* sqp, double* out) noexcept nogil:
    cdef const Subproblem* subproblem = &sqp.subproblem
    cdef int64_t j, n = subproblem.qp.n
    copy(n, out, subproblem.gradient)
    for j in range(subproblem.constraints.count):
        if subproblem.multipliers[j] != 0:
            add_scaled(n, out, out, -subproblem.multipliers[j], subproblem.rows + j * n)


cdef double PENALTY_MARGIN = 1.1  # over the multiplier, so that feasibility always pays


cdef double slope_of_merit(Sqp* sqp, const double* values) noexcept nogil:
    """Also brings the penalties up to date."""
    cdef const Subproblem* subproblem = &sqp.subproblem
    cdef const Constraints* constraints = subproblem.constraints
    cdef int64_t j, n = subproblem.qp.n
    cdef double slope = dot(n, subproblem.gradient, subproblem.step), needed, reached
    for j in range(constraints.count):
        needed = PENALTY_MARGIN * fabs(subproblem.multipliers[j])
        sqp.penalties[j] = larger(needed, 0.5 * (needed + sqp.penalties[j]))
        if sqp.penalties[j] > 0:
            reached = values[j] + dot(n, subproblem.rows + j * n, subproblem.step)
            slope += sqp.penalties[j] * (
                excess_of(constraints, j, reached) - excess_of(constraints, j, values[j])
            )
    return slope


cdef double NEARLY_MET = 0.01  # of the squared violation, left by the best linear step
# Of the rows, by kind. Dependent constraints differ by this much.
cdef double FORWARD_ACCURACY = 3e-7
cdef double CENTRAL_ACCURACY = 1e-9
cdef double GIVEN_ACCURACY = 1e-13


cdef bint find_optimizing_step(Stepper* stepper, const double* values) noexcept nogil:
    cdef Sqp* sqp = sqp_of(stepper)
    cdef Subproblem* subproblem = &sqp.subproblem
    cdef int64_t n = stepper.evaluator.n
    if not isfinite(sqp.linearization.here.value):
        return False
    if not factorize(n, sqp.factor, sqp.hessian, 0):
        forget(stepper)
        factorize(n, sqp.factor, sqp.hessian, 0)
    pose_subproblem(stepper, sqp.radius)
    if not solve_subproblem(subproblem, sqp.factor, values, False):
        restore(subproblem, values)
        if squared_violation(subproblem, values, subproblem.step) > NEARLY_MET * squared_violation(
            subproblem, values, NULL
        ) and sqp.linearization.here.violation > 0:
            return False
        if not solve_subproblem(subproblem, sqp.factor, values, True):
            return False
    stepper.slope = slope_of_merit(sqp, values)
    return stepper.slope < 0 or sqp.linearization.here.violation == 0


cdef void share_units(Stepper* stepper) noexcept nogil:
    """So that the ledger's least violating point is the one that restoration seeks."""
    cdef Constraints* constraints = constraints_of(stepper)
    cdef const double* units = sqp_of(stepper).subproblem.units
    cdef int64_t j
    if constraints.has_units[0] and stepper.is_bold:
        return
    for j in range(constraints.count):
        if 0 < units[j] < INFINITY:
            constraints.unit[j] = units[j]
    constraints.has_units[0] = True
    rerank_best(stepper.evaluator)


cdef void propose(Stepper* stepper) noexcept nogil:
    cdef Sqp* sqp = sqp_of(stepper)
    cdef Linearization* linearization = &sqp.linearization
    cdef Subproblem* subproblem = &sqp.subproblem
    cdef const double* values = values_of(linearization, &linearization.here)
    cdef int64_t i, n = stepper.evaluator.n
    scale_derivatives(stepper, 0)
    sqp.steepest = larger(sqp.steepest, greatest(n, subproblem.gradient))
    set_sizes(stepper, stepper.x)
    share_units(stepper)
    reconsider(stepper.evaluator, stepper.x, &linearization.here)
    subproblem.qp.accuracy = GIVEN_ACCURACY
    if needs_differences(linearization) and subproblem.constraints.nonlinear_count > 0:
        subproblem.qp.accuracy = CENTRAL_ACCURACY if linearization.is_central else FORWARD_ACCURACY
    sqp.avoids_edges |= not isfinite(linearization.here.value)

    sqp.is_restoring = sqp.must_restore or not find_optimizing_step(stepper, values)
    sqp.must_restore = False
    if sqp.is_restoring:
        pose_subproblem(stepper, sqp.restoring_radius)
        restore(subproblem, values)
        stepper.slope = squared_violation(subproblem, values, subproblem.step)
        stepper.slope -= squared_violation(subproblem, values, NULL)
    if not -INFINITY < stepper.slope < 0:
        stepper.slope = 0
    stepper.value = merit_of(sqp, &linearization.here)
    find_lagrangian_gradient(sqp, sqp.old_gradient)
    for i in range(n):
        stepper.direction[i] = subproblem.step[i] * stepper.scale[i]
        stepper.gradient[i] = sqp.old_gradient[i] / stepper.scale[i]


cdef double merit_after(Stepper* stepper, double part) noexcept nogil:
    cdef Sqp* sqp = sqp_of(stepper)
    cdef const Subproblem* subproblem = &sqp.subproblem
    cdef const Space* space = stepper.evaluator.space
    cdef double* point = stepper.ray.x
    cdef double move
    cdef int64_t i
    for i in range(stepper.evaluator.n):
        move = part * subproblem.step[i] * stepper.scale[i]
        point[i] = land(space, i, stepper.x[i], move)
    set_sizes(stepper, point)
    try_point(&sqp.linearization, point)
    return merit_of(sqp, &sqp.linearization.trial)


cdef bint correct_step(Stepper* stepper) noexcept nogil:
    """Solve again, with the constraints shifted by what the linear model missed at the trial."""
    cdef Sqp* sqp = sqp_of(stepper)
    cdef Subproblem* subproblem = &sqp.subproblem
    cdef const Constraints* constraints = subproblem.constraints
    cdef const Sample* trial = &sqp.linearization.trial
    cdef const double* values = values_of(&sqp.linearization, trial)
    cdef int64_t i, j, n = stepper.evaluator.n
    cdef double change = 0, length = greatest(n, subproblem.step)
    cdef bint is_undefined = not isfinite(trial.value)
    if (
        not all_finite(constraints.count, values)
        or not squared_violation(subproblem, values, NULL) > 0
    ):
        return False
    sqp.avoids_edges |= is_undefined
    pose_subproblem(stepper, sqp.radius)
    for j in range(constraints.count):
        sqp.shifted[j] = values[j] - dot(n, subproblem.rows + j * n, subproblem.step)
        if is_undefined:
            subproblem.inset[j] += 0.5 * excess_of(constraints, j, values[j])
    copy(n, sqp.product, subproblem.step)
    copy(constraints.count, sqp.kept_multipliers, subproblem.multipliers)
    if not solve_subproblem(subproblem, sqp.factor, sqp.shifted, False):
        return False
    copy(constraints.count, subproblem.multipliers, sqp.kept_multipliers)
    for i in range(n):
        change = larger(change, fabs(subproblem.step[i] - sqp.product[i]))
    if 0 < change < LONGEST_CORRECTION * length:
        return True
    copy(n, subproblem.step, sqp.product)
    return False


cdef double LONGEST_CORRECTION = 0.7  # of the step; a longer one is no second-order term
cdef double SUFFICIENT_DECREASE = 1e-4
cdef double GOOD_DECREASE = 0.3  # of the promise; a step that gains less is corrected
cdef int MOST_CORRECTIONS = 2
cdef int MOST_TRIALS = 12
cdef double DEEPEST_CUT = 0.1


cdef double size_of_merit(const Stepper* stepper) noexcept nogil:
    """What its rounding is relative to."""
    cdef const Sqp* sqp = sqp_of(stepper)
    cdef double size = fabs(stepper.value)
    cdef int64_t i
    for i in range(0 if sqp.is_restoring else stepper.evaluator.n):
        size += fabs(sqp.linearization.gradient[i] * stepper.x[i])
    return size


cdef bint search(Stepper* stepper) noexcept nogil:
    cdef Sqp* sqp = sqp_of(stepper)
    cdef double* step = sqp.subproblem.step
    cdef int64_t n = stepper.evaluator.n
    cdef double level = stepper.value + 2 * DBL_EPSILON * size_of_merit(stepper)
    cdef double part = 1, merit = merit_after(stepper, 1), corrected, uncorrected = merit
    copy(n, sqp.move, step)
    for _ in range(0 if sqp.is_restoring else MOST_CORRECTIONS):
        if merit <= level + GOOD_DECREASE * stepper.slope or not correct_step(stepper):
            break
        corrected = merit_after(stepper, 1)
        if not corrected <= merit:
            copy(n, step, sqp.product)
            if merit <= level + SUFFICIENT_DECREASE * stepper.slope:
                merit = merit_after(stepper, 1)
            break
        merit = corrected
    if not merit <= level + SUFFICIENT_DECREASE * stepper.slope:
        copy(n, step, sqp.move)
        merit = uncorrected
    for _ in range(MOST_TRIALS):
        if merit <= level + SUFFICIENT_DECREASE * part * stepper.slope:
            stepper.gain, stepper.length = stepper.value - merit, part * greatest(n, step)
            sqp.was_cut = part < 1
            return True
        part *= clamp(
            -0.5 * part * stepper.slope / (merit - stepper.value - part * stepper.slope),
            DEEPEST_CUT, 0.5,
        )
        if -part * stepper.slope <= level - stepper.value or not running(stepper.evaluator):
            break
        merit = merit_after(stepper, part)
    return False


cdef double DAMPING = 0.2  # Powell's: the least part of the curvature along a step that is kept
cdef double MOST_SOFTENING = 0.5  # of the whole Hessian, when a step finds it too stiff
# The first Hessian is a guess, so the first step may rescale it further.
cdef double FIRST_SOFTENING = 0.1
cdef double FIRST_STIFFENING = 1e6


cdef void update_hessian(Sqp* sqp, int64_t n, const double* move, double* change) noexcept nogil:
    cdef double* product = sqp.product
    cdef int64_t i
    kernels.multiply(n, product, sqp.hessian, move)
    cdef double expected = dot(n, move, product), found = dot(n, move, change), keep, part
    if not (0 < expected < INFINITY and isfinite(found)):
        return
    keep = clamp(found / expected, MOST_SOFTENING, 1)
    if sqp.updates == 0:
        keep = clamp(found / expected, FIRST_SOFTENING, FIRST_STIFFENING)
    if found <= 0:
        keep = 1
    if found < DAMPING * keep * expected:
        part = (1 - DAMPING) * keep * expected / (keep * expected - found)
        kernels.blend_dot(n, change, part, change, (1 - part) * keep, product, move)
        found = DAMPING * keep * expected
    for i in range(n):
        sqp.old_gradient[i] = -0.5 * keep * product[i] / expected
    kernels.add_outer(n, sqp.hessian, keep, product, sqp.old_gradient)
    for i in range(n):
        product[i] = 0.5 * change[i] / found
    kernels.add_outer(n, sqp.hessian, 1, change, product)
    sqp.updates += 1


cdef double RADIUS_GROWTH = 4  # over the last step
cdef double SLOW_RESTORATION = 0.01  # a relative gain in the squared violation


cdef void advance(Stepper* stepper, bint is_last) noexcept nogil:
    cdef Sqp* sqp = sqp_of(stepper)
    cdef int64_t i, n = stepper.evaluator.n
    cdef double* change = stepper.ray.gradient
    for i in range(n):
        sqp.move[i] = (stepper.ray.x[i] - stepper.x[i]) / stepper.scale[i]
    swap(&stepper.x, &stepper.ray.x)
    accept_trial(&sqp.linearization)
    sqp.radius = larger(FIRST_RADIUS, RADIUS_GROWTH * stepper.length)
    sqp.quiet_steps = (
        sqp.quiet_steps + 1 if stepper.gain <= QUIET_GAIN * size_of_merit(stepper) else 0
    )
    if sqp.is_restoring:
        sqp.restoring_radius = stepper.length * (1 if sqp.was_cut else RADIUS_GROWTH)
        sqp.slow_restorations += 1 if stepper.gain < SLOW_RESTORATION * stepper.value else 0
    elif not sqp.was_cut:
        sqp.restoring_radius = sqp.radius
    find_derivatives(stepper)
    if not sqp.is_restoring and running(stepper.evaluator):
        scale_derivatives(stepper, 0)
        find_lagrangian_gradient(sqp, change)
        add_scaled(n, change, change, -1, sqp.old_gradient)
        update_hessian(sqp, n, sqp.move, change)


cdef Knowledge knowledge(const Stepper* stepper) noexcept nogil:
    cdef const Sqp* sqp = sqp_of(stepper)
    return LEARNT if sqp.updates > 0 and not sqp.is_restoring else GUESSED


# Of the size of the merit: a promise that is not worth a step, to a search and to a local run.
cdef double QUICK_PROMISE = 1e-11
cdef double LEAST_PROMISE = 1e-15
cdef double QUIET_GAIN = 1e-13
cdef int MOST_QUIET_STEPS = 3
cdef int MOST_SLOW_RESTORATIONS = 8
cdef double LEAST_RESTORATION = 1e-10  # a relative promise for the squared violation
cdef double NEGLIGIBLE_STEP = 1e-13  # in scales


cdef bint is_done(const Stepper* stepper) noexcept nogil:
    cdef const Sqp* sqp = sqp_of(stepper)
    if sqp.is_restoring:
        return (
            -stepper.slope <= LEAST_RESTORATION * stepper.value
            or sqp.slow_restorations > MOST_SLOW_RESTORATIONS
        )
    if sqp.quiet_steps > MOST_QUIET_STEPS:
        return True
    return sqp.linearization.here.violation == 0 and (
        -stepper.slope
        <= (QUICK_PROMISE if stepper.is_bold else LEAST_PROMISE) * size_of_merit(stepper)
        or direction_length(stepper) <= NEGLIGIBLE_STEP
        or (sqp.updates > 0 and stepper.gtol >= 0 and -stepper.slope <= stepper.gtol * stepper.gtol
            and gradient_is_within(stepper, stepper.gtol))
    )


cdef double stationarity(const Stepper* stepper) noexcept nogil:
    """The gradient of the Lagrangian, as a part of that of f."""
    cdef const Sqp* sqp = sqp_of(stepper)
    cdef double left = 0
    cdef int64_t i, n = stepper.evaluator.n
    for i in range(n):
        if not is_held(stepper, i):
            left = larger(left, fabs(sqp.old_gradient[i]))
    return left / greatest(n, sqp.subproblem.gradient) if left > 0 else 0


cdef double ROUGH = 1e-3  # a jump across a central step, as a part of the steepest slope


cdef bint is_rough(const Stepper* stepper) noexcept nogil:
    cdef const Sqp* sqp = sqp_of(stepper)
    cdef const Subproblem* subproblem = &sqp.subproblem
    cdef int64_t j
    for j in range(subproblem.constraints.nonlinear_count):
        if (
            subproblem.multipliers[j] != 0
            and sqp.linearization.row_jumps[j] > ROUGH * subproblem.units[j]
        ):
            return True
    return sqp.linearization.is_blind or sqp.linearization.jump > ROUGH * larger(
        sqp.steepest, fabs(stepper.value)
    )


cdef bint sharpen(Stepper* stepper) noexcept nogil:
    cdef Linearization* linearization = &sqp_of(stepper).linearization
    if linearization.is_central or not linearization.trusts_given:
        return False
    # Probes that must keep to constraints have no room to be central.
    linearization.is_central = constraints_of(stepper).linear.is_kept == NULL
    linearization.trusts_given = False
    find_derivatives(stepper)
    return True


cdef double LOOSENESS = 10  # of the tolerances, for a descent that can get no nearer


cdef Outcome recover_feasibility(Stepper* stepper) noexcept nogil:
    cdef Sqp* sqp = sqp_of(stepper)
    if not sqp.is_restoring and sqp.forced_restorations < MOST_SLOW_RESTORATIONS:
        sqp.must_restore, sqp.restoring_radius = True, sqp.radius
        sqp.forced_restorations += 1
        forget(stepper)
        return UNDECIDED
    if sqp.looseness == 1:
        sqp.looseness = LOOSENESS
        return UNDECIDED
    sqp.slow_restorations = 0
    return UNDECIDED if not stepper.is_bold and sharpen(stepper) else AT_LEAST_VIOLATION


cdef double STATIONARY = 1e-5  # see `stationarity`; forward differences leave a hundredth
cdef double SMALL_PROMISE = 1e-9  # of the size of the merit; errors of differences explain it


cdef Outcome recover(Stepper* stepper, bint failed) noexcept nogil:
    cdef Sqp* sqp = sqp_of(stepper)
    sqp.quiet_steps = 0
    if sqp.linearization.here.violation > 0:
        return recover_feasibility(stepper)
    if sqp.is_restoring:
        return AT_IRREGULARITY
    cdef double size = size_of_merit(stepper)
    cdef bint has_ended = not failed or -stepper.slope <= SMALL_PROMISE * size
    cdef bint is_stationary = has_ended and (
        stationarity(stepper) <= STATIONARY or gradient_is_within(stepper, stepper.gtol)
    )
    if is_stationary and (stepper.is_bold or not needs_differences(&sqp.linearization)):
        return AT_MINIMUM
    if not stepper.is_bold and sharpen(stepper):
        return UNDECIDED
    # A Hessian that has grown too stiff also promises little.
    if not is_stationary and stepper.value < sqp.value_at_reset - SMALL_PROMISE * size:
        sqp.value_at_reset, sqp.was_done = stepper.value, has_ended
        forget(stepper)
        return UNDECIDED
    return AT_MINIMUM if (has_ended or sqp.was_done) and not is_rough(stepper) else AT_IRREGULARITY


cdef void close_sqp(Stepper* stepper, double* multipliers) noexcept nogil:
    cdef Sqp* sqp = sqp_of(stepper)
    stepper.value = rank_of(&sqp.linearization.here)
    copy(constraints_of(stepper).count, multipliers, sqp.subproblem.multipliers)
    if stepper.value < INFINITY:
        copy(stepper.evaluator.n, stepper.gradient, sqp.linearization.gradient)


cdef const double* constraint_row(const void* state, int64_t j) noexcept nogil:
    cdef const Sqp* sqp = <const Sqp*> state
    return sqp.linearization.rows + j * sqp.subproblem.qp.n


cdef Choice open_sqp(Stepper* stepper, Workspace* workspace) noexcept nogil:
    cdef Evaluator* evaluator = stepper.evaluator
    cdef const Constraints* constraints = constraints_of(stepper)
    cdef int64_t n = evaluator.n, most = MOST_SQP_VARIABLES_WITH_DIFFERENCES
    if evaluator.has_gradient and constraints.linear.is_kept == NULL:
        most = MOST_SQP_VARIABLES
    cdef Sqp* sqp = NULL
    if n <= most and n * constraints.count <= MOST_SQP_NUMBERS:
        sqp = <Sqp*> reserve(workspace, 1, sizeof(Sqp))
    if sqp != NULL:
        open_linearization(&sqp.linearization, workspace, evaluator, &stepper.differences, True)
        open_subproblem(&sqp.subproblem, workspace, n, constraints)
        sqp.hessian, sqp.factor = reserve_vector(workspace, n * n), reserve_vector(workspace, n * n)
        sqp.old_gradient = reserve_vector(workspace, n)
        sqp.move, sqp.product = reserve_vector(workspace, n), reserve_vector(workspace, n)
        sqp.penalties = reserve_vector(workspace, constraints.count)
        sqp.shifted = reserve_vector(workspace, constraints.count)
        sqp.kept_multipliers = reserve_vector(workspace, constraints.count)
    cdef Model model = Model(
        begin=begin, differentiate=differentiate, forget=forget, measure=NULL, propose=propose,
        search=search, advance=advance, knowledge=knowledge, inverse_hessian=NULL, is_done=is_done,
        recover=recover,
    )
    return Choice(model, sqp)
