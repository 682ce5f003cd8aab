from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport smaller
from hybridcg._core.base.vectors cimport copy, dot, swap
from hybridcg._core.descent.differences.engine cimport size_of
from hybridcg._core.descent.differences.residuals cimport size_of_residual_terms
from hybridcg._core.descent.fits.separable cimport (
    Separable, find_linear, keeps_shapes, shelve_linear, solve_linear, take_linear_columns,
    try_solution,
)
from hybridcg._core.descent.fits.state cimport GaussNewton, state_of
from hybridcg._core.descent.fits.triangle cimport least_triangle_pivot
from hybridcg._core.descent.samples cimport accept_trial, try_point
from hybridcg._core.descent.stepper cimport TO_CHECK, TO_EXPLORE, Stepper


cdef inline double sum_here(const GaussNewton* state) noexcept nogil:
    """Of the squares, whatever the loss."""
    return dot(state.jacobian.count, state.samples.here.outputs, state.samples.here.outputs)


cdef double solved_part(Stepper* stepper, GaussNewton* state) noexcept nogil:
    """Of that sum, which the best linear variables would leave. The point goes to the ray."""
    cdef const double* residuals = state.samples.here.outputs
    return solve_linear(&state.separable, stepper.x, residuals, stepper.ray.x) / sum_here(state)


# Such parts: one below which they were far off, and one above which the next step will do as well.
cdef double FAR_OFF = 0.3
cdef double HARDLY_OFF = 0.99


cdef void move_linear(Stepper* stepper, GaussNewton* state, double part) noexcept nogil:
    if part < HARDLY_OFF and stepper.value > try_solution(
        &state.separable, &state.samples, stepper.x, state.samples.here.outputs, stepper.ray.x
    ):
        swap(&stepper.x, &stepper.ray.x)
        accept_trial(&state.samples)
        stepper.value = state.samples.here.value


cdef void solve_at_start(Stepper* stepper) noexcept nogil:
    cdef GaussNewton* state = state_of(stepper)
    take_linear_columns(&state.separable, stepper.x, &state.samples.here)
    move_linear(stepper, state, solved_part(stepper, state))


cdef bint separates(Stepper* stepper, bint is_needed) noexcept nogil:
    cdef GaussNewton* state = state_of(stepper)
    if not (state.is_fresh and state.has_model and stepper.aim != TO_CHECK) or not find_linear(
        &state.separable, stepper.x, &state.samples.here
    ):
        return False
    cdef double part = solved_part(stepper, state)
    if not is_needed and part > FAR_OFF and state.separable.count < state.region.n:
        shelve_linear(&state.separable)
        state.has_shelved = True
        return False
    move_linear(stepper, state, part)
    return True


# A damping of about the curvature of each variable. Below it, looking for linear ones costs more
# calls than it saves.
cdef double POOR_START = 0.5
cdef double WILD_MOVE = 1.5  # in sizes, as of the place of a peak whose height is far too low
cdef double WITH_JACOBIAN = 10  # for both, since a look then costs as much as many steps
# A line over timestamps needs long probes even from a good start. Its terms are so many times the
# residuals, and its pivot has fewer than so many accuracies.
cdef double CANCELLING = 1e3
cdef double LOST_PIVOT = 10


cdef bint looks_far_off(const Stepper* stepper, const GaussNewton* state) noexcept nogil:
    cdef double most = WITH_JACOBIAN if state.samples.trusts_given else WILD_MOVE
    cdef int64_t i
    for i in range(state.region.n):
        if fabs(stepper.direction[i]) > most * size_of(&stepper.differences, stepper.x, i):
            return True
    return state.region.damping > (WITH_JACOBIAN if state.samples.trusts_given else POOR_START)


cdef bint needs_long_probes(const Stepper* stepper, GaussNewton* state) noexcept nogil:
    return state.separable.count > 0 or (
        state.steps == 0 and not state.samples.trusts_given
        and size_of_residual_terms(&state.jacobian, stepper.x, 0) > CANCELLING * sqrt(stepper.value)
        and least_triangle_pivot(&state.triangle, &state.jacobian) < LOST_PIVOT
    )


cdef bint separates_if_due(Stepper* stepper) noexcept nogil:
    cdef GaussNewton* state = state_of(stepper)
    if state.separable.looks_left == 0 or not state.has_model or state.region.normal != NULL:
        return False
    if needs_long_probes(stepper, state):
        return separates(stepper, True)
    return not state.has_shelved and looks_far_off(stepper, state) and (
        separates(stepper, stepper.aim == TO_EXPLORE)
    )


cdef double SOLVED_RATIO = 0.5  # of the predicted decrease; less shows a fault in the others' step


cdef double solve_at_trial(Stepper* stepper, double value) noexcept nogil:
    cdef GaussNewton* state = state_of(stepper)
    cdef Separable* separable = &state.separable
    cdef const double* residuals = state.samples.trial.outputs
    cdef double* solved = stepper.ray.gradient
    if value == INFINITY:
        return value
    take_linear_columns(separable, stepper.ray.x, &state.samples.trial)
    if not keeps_shapes(separable):
        return value
    if not solve_linear(separable, stepper.ray.x, residuals, solved) < smaller(
        sum_here(state) - SOLVED_RATIO * state.predicted,
        dot(state.jacobian.count, residuals, residuals),
    ):
        return value
    if try_solution(separable, &state.samples, stepper.ray.x, residuals, solved) < value:
        copy(state.region.n, stepper.ray.x, solved)
    else:
        try_point(&state.samples, stepper.ray.x)
    return smaller(state.samples.trial.value, value)
