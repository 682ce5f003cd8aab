from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from hybridcg._core.base.random cimport Random
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport Workspace, reserve_vector
from hybridcg._core.descent.derivatives cimport Derivatives, keep_multipliers
from hybridcg._core.descent.differences.axes cimport turn_forward
from hybridcg._core.descent.lagrangian cimport descend_by_lagrangian, open_lagrangian
from hybridcg._core.descent.loop cimport run_model
from hybridcg._core.descent.models.gauss_newton cimport copy_fit, measure_fit, open_gauss_newton
from hybridcg._core.descent.models.quasi_newton cimport open_quasi_newton
from hybridcg._core.descent.models.sqp cimport close_sqp, constraint_row, open_sqp
from hybridcg._core.descent.state cimport Descent, Goal, choose, same_value
from hybridcg._core.descent.stepper cimport (
    AT_IRREGULARITY, AT_LEAST_VIOLATION, AT_MINIMUM, CUT_SHORT, Outcome, Stepper, open_stepper,
)
from hybridcg._core.descent.uncertainty cimport hold_direction
from hybridcg._core.descent.verdicts.kinks cimport open_bundle
from hybridcg._core.evaluation.evaluator cimport evaluate, running
from hybridcg._core.evaluation.gate cimport Evaluator, is_constrained
from hybridcg._core.evaluation.sample cimport INFEASIBLE_RANK
from hybridcg._core.evaluation.space cimport Space, project


cdef void open_descent(
    Descent* descent, Workspace* workspace, Evaluator* evaluator, Random* random
) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef int64_t n = evaluator.space.continuous
    descent.gate = evaluator[0]
    descent.gate.n = n
    descent.whole_numbers = reserve_vector(workspace, evaluator.n)
    descent.gate.tail = descent.whole_numbers + n if descent.whole_numbers != NULL else NULL
    descent.random, descent.falls = random, 0
    descent.anchor, descent.spare = reserve_vector(workspace, n), reserve_vector(workspace, n)
    descent.end, descent.sizes = reserve_vector(workspace, n), reserve_vector(workspace, n)
    open_stepper(stepper, workspace, &descent.gate)
    if evaluator.has_gradient:
        open_bundle(&descent.bundle, workspace, n)
    descent.scalar = open_quasi_newton(stepper, workspace)
    descent.squares.state = descent.constrained.state = NULL
    if evaluator.broker.outputs.residual_count > 0:
        descent.squares = open_gauss_newton(stepper, workspace)
    if is_constrained(evaluator):
        descent.multipliers = reserve_vector(workspace, evaluator.annex.constraints.count)
        descent.constrained = open_sqp(stepper, workspace)
        descent.lagrangian = open_lagrangian(descent, workspace)


cdef Outcome descend_constrained(
    Descent* descent, const double* start, const double* width, double first_length,
    const Goal* goal,
) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef Outcome outcome
    if descent.constrained.state == NULL:
        return descend_by_lagrangian(descent, start, width, first_length, goal != NULL)
    choose(descent, &descent.constrained)
    outcome = run_model(descent, start, INFINITY, width, first_length, goal)
    close_sqp(stepper, descent.multipliers)
    # The sampler copes with rough ground too, but not along an equality.
    if outcome == AT_IRREGULARITY and goal == NULL and descent.gate.annex.constraints.has_equality:
        return descend_by_lagrangian(descent, stepper.x, width, first_length, False)
    return outcome


cdef Outcome descend(
    Descent* descent, const double* start, double value, const double* width, double first_length,
    const Goal* goal,
) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef const Space* space = descent.gate.space
    cdef Outcome outcome
    descent.is_confirmed = True
    if space.continuous < space.n:
        copy(space.n, descent.whole_numbers, start)
        project(space, space.n, descent.whole_numbers)
    if space.continuous == 0:
        turn_forward(&stepper.differences)
        stepper.value = evaluate(&descent.gate, stepper.x, NULL)
        if stepper.value == INFINITY:
            return CUT_SHORT
        return AT_MINIMUM if stepper.value < INFEASIBLE_RANK else AT_LEAST_VIOLATION
    if is_constrained(&descent.gate):
        return descend_constrained(descent, start, width, first_length, goal)
    if descent.squares.state != NULL:
        choose(descent, &descent.squares)
        outcome = run_model(descent, start, INFINITY, width, first_length, goal)
        if outcome != AT_IRREGULARITY or goal != NULL:
            return outcome
        # What Gauss-Newton cannot judge, such as a plateau or a saddle, the scalar's checks can.
        copy(space.continuous, descent.end, stepper.x)
        start, value = descent.end, stepper.value
    descent.is_confirmed = False
    choose(descent, &descent.scalar)
    return run_model(descent, start, value, width, first_length, goal)


cdef void copy_end(const Descent* descent, double* x) noexcept nogil:
    cdef int64_t n = descent.gate.n
    copy(n, x, descent.stepper.x)
    copy(descent.gate.space.n - n, x + n, descent.gate.tail)


cdef void keep_fit(Derivatives* derivatives, Descent* descent) noexcept nogil:
    cdef int64_t j
    copy_fit(descent.squares.state, &derivatives.fit)
    for j in range(descent.gate.annex.constraints.count if descent.constrained.state else 0):
        if descent.multipliers[j] != 0 or (
            descent.gate.annex.constraints.lower[j] == descent.gate.annex.constraints.upper[j]
        ):
            hold_direction(&derivatives.fit, constraint_row(descent.constrained.state, j))


cdef void keep_derivatives(Derivatives* derivatives, Descent* descent) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef int64_t n = descent.gate.n
    if n == 0 or stepper.value >= INFEASIBLE_RANK and is_constrained(&descent.gate):
        return
    # First, since another lane may keep its own while this one waits.
    if descent.squares.state != NULL and stepper.model_state != descent.squares.state:
        measure_fit(stepper, descent.squares.state)
    derivatives.value, derivatives.tolerance = stepper.value, same_value(stepper)
    derivatives.has_inverse = derivatives.fit.is_known = False
    copy(n, derivatives.gradient, stepper.gradient)
    cdef const double* inverse = NULL
    if is_constrained(&descent.gate):
        keep_multipliers(derivatives, &descent.gate.annex.constraints, descent.multipliers)
    elif stepper.model.inverse_hessian != NULL:
        inverse = stepper.model.inverse_hessian(stepper)
    if inverse != NULL and derivatives.inverse_hessian != NULL:
        derivatives.has_inverse = True
        copy(n * n, derivatives.inverse_hessian, inverse)
    if descent.squares.state != NULL and running(&descent.gate):
        keep_fit(derivatives, descent)
