from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp, larger
from hybridcg._core.base.vectors cimport all_finite, copy, dot, greatest
from hybridcg._core.descent.constrained.linearization cimport (
    Linearization, allowed_violation, values_of,
)
from hybridcg._core.descent.constrained.sqp_state cimport (
    HIDDEN_ROUNDING, OPTIMALITY, RESTORATION, Sqp, avoid_edges, pose_subproblem, sqp_of,
)
from hybridcg._core.descent.constrained.subproblem cimport (
    Subproblem, solve_subproblem, squared_violation,
)
from hybridcg._core.descent.samples cimport try_point
from hybridcg._core.descent.stepper cimport Stepper, follow_with_tolerances
from hybridcg._core.evaluation.constraints cimport Constraints, excess_of
from hybridcg._core.evaluation.evaluator cimport running
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.space cimport Space, land


cdef double exact_penalty(const Stepper* stepper, const Sample* sample) noexcept nogil:
    cdef const Constraints* constraints = stepper.evaluator.constraints
    cdef const double* values = values_of(stepper.linearization, sample)
    cdef const double* weights = sqp_of(stepper).weights
    cdef double merit = sample.value
    cdef int64_t j
    for j in range(constraints.count):
        merit += weights[j] * excess_of(constraints, j, values[j])
    return merit if -INFINITY < merit < INFINITY else INFINITY


cdef double WEIGHT_MARGIN = 1.1  # over the multiplier, so that feasibility always pays


cdef double slope_of_penalty(Sqp* sqp, const double* values) noexcept nogil:
    cdef const Subproblem* subproblem = &sqp.subproblem
    cdef const Constraints* constraints = subproblem.constraints
    cdef int64_t j, n = subproblem.qp.n
    cdef double slope = dot(n, subproblem.gradient, subproblem.step), needed, reached
    for j in range(constraints.count):
        needed = WEIGHT_MARGIN * fabs(subproblem.multipliers[j])
        sqp.weights[j] = larger(needed, 0.5 * (needed + sqp.weights[j]))
        if sqp.weights[j] > 0:
            reached = values[j] + dot(n, subproblem.rows + j * n, subproblem.step)
            slope += sqp.weights[j] * (
                excess_of(constraints, j, reached) - excess_of(constraints, j, values[j])
            )
    return slope


cdef double MOST_STRAYING = 10  # in lengths of the step, by the constraint's slope


cdef bint strays(const Stepper* stepper, double length) noexcept nogil:
    """Whether the trial violates a constraint by far more than its linear model could explain.
    With a weight that is still too small, the merit may fall without limit that way."""
    cdef const Linearization* linearization = stepper.linearization
    cdef const Constraints* constraints = stepper.evaluator.constraints
    cdef const double* before = values_of(linearization, &linearization.samples.here)
    cdef const double* after = values_of(linearization, &linearization.samples.trial)
    cdef const double* units = sqp_of(stepper).subproblem.units
    cdef double growth
    cdef int64_t j
    for j in range(constraints.nonlinear_count):
        growth = excess_of(constraints, j, after[j]) - excess_of(constraints, j, before[j])
        if units[j] > 0 and growth > MOST_STRAYING * length * units[j] + constraints.tolerance[j]:
            return True
    return False


cdef bint nears_trap(const Stepper* stepper, const double* values) noexcept nogil:
    cdef const Subproblem* subproblem = &sqp_of(stepper).subproblem
    cdef double allowed = allowed_violation(stepper.linearization, subproblem.units)
    return allowed < INFINITY and squared_violation(subproblem, values, NULL) > allowed * allowed


cdef double merit_after(Stepper* stepper, double part) noexcept nogil:
    cdef Sqp* sqp = sqp_of(stepper)
    cdef const Subproblem* subproblem = &sqp.subproblem
    cdef const Space* space = stepper.evaluator.space
    cdef const Sample* trial = &stepper.linearization.samples.trial
    cdef double* point = stepper.ray.x
    cdef double move
    cdef int64_t i
    for i in range(stepper.evaluator.n):
        move = part * subproblem.step[i] * stepper.scale[i]
        point[i] = land(space, i, stepper.x[i], move)
    follow_with_tolerances(stepper, point)
    sqp.trial_value = try_point(&stepper.linearization.samples, point)
    if sqp.phase == RESTORATION:
        return squared_violation(subproblem, values_of(stepper.linearization, trial), NULL)
    if strays(stepper, part * greatest(stepper.evaluator.n, subproblem.step)) or (
        nears_trap(stepper, values_of(stepper.linearization, trial))
    ):
        return INFINITY
    return exact_penalty(stepper, trial)


cdef double LONGEST_CORRECTION = 0.7  # of the step; a longer one is no second-order term


cdef bint correct_step(Stepper* stepper) noexcept nogil:
    """Solve again, with the constraints shifted by what the linear model missed at the trial."""
    cdef Sqp* sqp = sqp_of(stepper)
    cdef Subproblem* subproblem = &sqp.subproblem
    cdef const Constraints* constraints = subproblem.constraints
    cdef const Sample* trial = &stepper.linearization.samples.trial
    cdef const double* values = values_of(stepper.linearization, trial)
    cdef int64_t i, j, n = stepper.evaluator.n
    cdef double change = 0, length = greatest(n, subproblem.step)
    cdef bint is_undefined = not isfinite(trial.value)
    if (
        not all_finite(constraints.count, values)
        or not squared_violation(subproblem, values, NULL) > 0
    ):
        return False
    if is_undefined:
        avoid_edges(sqp)
    pose_subproblem(stepper, sqp.radius)
    for j in range(constraints.count):
        sqp.shifted[j] = values[j] - dot(n, subproblem.rows + j * n, subproblem.step)
        if is_undefined:
            subproblem.inset[j] += 0.5 * excess_of(constraints, j, values[j])
    copy(n, sqp.kept_step, subproblem.step)
    copy(constraints.count, sqp.kept_multipliers, subproblem.multipliers)
    if not solve_subproblem(subproblem, sqp.hessian.factor, sqp.shifted, False):
        return False
    copy(constraints.count, subproblem.multipliers, sqp.kept_multipliers)
    for i in range(n):
        change = larger(change, fabs(subproblem.step[i] - sqp.kept_step[i]))
    if 0 < change < LONGEST_CORRECTION * length:
        return True
    copy(n, subproblem.step, sqp.kept_step)
    return False


cdef double SUFFICIENT_DECREASE = 1e-4
cdef double GOOD_DECREASE = 0.3  # of the predicted one; a step that gains less is corrected
cdef int MOST_CORRECTIONS = 2
cdef int MOST_TRIALS = 12
cdef double DEEPEST_CUT = 0.1


cdef double size_of_merit(const Stepper* stepper) noexcept nogil:
    cdef const Sqp* sqp = sqp_of(stepper)
    cdef double size = fabs(sqp.merit)
    cdef int64_t i
    if sqp.phase == OPTIMALITY:
        for i in range(stepper.evaluator.n):
            size += fabs(stepper.linearization.gradient[i] * stepper.x[i])
    return size


cdef bint search_penalty(Stepper* stepper) noexcept nogil:
    cdef Sqp* sqp = sqp_of(stepper)
    cdef double* step = sqp.subproblem.step
    cdef int64_t n = stepper.evaluator.n
    cdef double level = sqp.merit + 2 * DBL_EPSILON * size_of_merit(stepper)
    if sqp.trusts_gradient:
        level += HIDDEN_ROUNDING * fabs(sqp.merit)
    cdef double part = 1, merit = merit_after(stepper, 1), corrected, uncorrected = merit
    copy(n, sqp.move, step)
    for _ in range(MOST_CORRECTIONS):
        if sqp.phase == RESTORATION or merit <= level + GOOD_DECREASE * stepper.slope or (
            not correct_step(stepper)
        ):
            break
        corrected = merit_after(stepper, 1)
        if not corrected <= merit:
            copy(n, step, sqp.kept_step)
            if merit <= level + SUFFICIENT_DECREASE * stepper.slope:
                merit = merit_after(stepper, 1)
            break
        merit = corrected
    if not merit <= level + SUFFICIENT_DECREASE * stepper.slope:
        copy(n, step, sqp.move)
        merit = uncorrected
    for _ in range(MOST_TRIALS):
        if merit <= level + SUFFICIENT_DECREASE * part * stepper.slope:
            stepper.gain, stepper.length = sqp.merit - merit, part * greatest(n, step)
            sqp.part = part
            return True
        part *= clamp(
            -0.5 * part * stepper.slope / (merit - sqp.merit - part * stepper.slope),
            DEEPEST_CUT, 0.5,
        )
        if -part * stepper.slope <= level - sqp.merit or not running(stepper.evaluator):
            break
        merit = merit_after(stepper, part)
    return False
