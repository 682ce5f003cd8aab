"""The remedies, cheapest first: central differences, steps widened to the measured noise, and a
measured Hessian. Each is repeated only if f has fallen since its last use."""

from libc.stdint cimport int64_t

from hybridcg._core.auto.descent_state cimport (
    AT_IRREGULARITY, AT_MINIMUM, GRADIENT_REFUTED, UNDECIDED, gradient_is_refuted, has_lower_probe,
    margin,
)
from hybridcg._core.auto.differences cimport (
    ALIGNED, CENTRAL, Differences, is_noisy, noise_level, turn_central,
)
from hybridcg._core.auto.hessian cimport measure_hessian
from hybridcg._core.auto.noise cimport measure_noise
from hybridcg._core.auto.stepper cimport (
    Stepper, forget_curvature, refresh_gradient, step_is_negligible,
)

cdef enum:
    MOST_DIFFERENCED_VARIABLES = 1000  # above it, a given gradient is never replaced


cdef void restart_model(Descent* descent) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef int64_t n = stepper.evaluator.n
    cdef int64_t spent = stepper.evaluator.evaluations - descent.first_evaluation
    forget_curvature(stepper)
    # A descent that was quick for its size has met no narrow valley, and is spared the cost.
    if stepper.curvature.matrix != NULL and n > 1 and (stepper.exact or n * n <= 150 + spent):
        measure_hessian(stepper)
    descent.value_at_reset = stepper.value


cdef bint restart_if_lower(Descent* descent) noexcept nogil:
    cdef bint is_lower = descent.stepper.value < descent.value_at_reset - margin(&descent.stepper)
    if is_lower:
        restart_model(descent)
    return is_lower


cdef inline bint promises_much(const Stepper* stepper) noexcept nogil:
    return -stepper.slope > 100 * margin(stepper)


cdef Outcome recover_with_gradient(Descent* descent, bint failed) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    if restart_if_lower(descent):
        return UNDECIDED
    if not promises_much(stepper) or (not failed and step_is_negligible(stepper)):
        return AT_MINIMUM
    if gradient_is_refuted(descent):
        return GRADIENT_REFUTED
    if stepper.evaluator.n > MOST_DIFFERENCED_VARIABLES:
        return AT_IRREGULARITY
    # Differences can tell rounding from a kink, and both from a way down that was missed.
    stepper.exact = False
    turn_central(&stepper.differences, stepper.x, stepper.value)
    refresh_gradient(stepper)
    restart_model(descent)
    return UNDECIDED


cdef void sharpen_differences(Descent* descent) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    if stepper.differences.scheme == ALIGNED:
        descent.central_steps = 3
    else:
        turn_central(&stepper.differences, stepper.x, stepper.value)
    refresh_gradient(stepper)
    if not stepper.curvature.is_sized:
        forget_curvature(stepper)


cdef bint adapt_to_noise(Descent* descent) noexcept nogil:
    """Measure the noise, and return whether it is so unlike the assumed that the steps changed."""
    cdef Stepper* stepper = &descent.stepper
    cdef Differences* differences = &stepper.differences
    if not stepper.value < descent.value_at_measure - margin(stepper):
        return False
    cdef double assumed = noise_level(differences)
    descent.value_at_measure = stepper.value
    differences.measured_noise = measure_noise(
        differences, descent.random, stepper.x, stepper.value, stepper.direction, stepper.ray.x
    )
    if 0.1 * assumed <= noise_level(differences) <= 10 * assumed:
        return False
    turn_central(differences, stepper.x, stepper.value)
    refresh_gradient(stepper)
    if not 1e-3 * assumed < noise_level(differences) < 1e3 * assumed:
        restart_model(descent)
    return True


cdef Outcome recover(Descent* descent, bint failed) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    descent.quiet_steps = 0
    if stepper.exact:
        return recover_with_gradient(descent, failed)
    if stepper.differences.scheme != CENTRAL:
        sharpen_differences(descent)
        return UNDECIDED
    cdef bint is_odd = stepper.differences.met_a_step or stepper.differences.measured_noise > 0
    if (failed or is_odd) and adapt_to_noise(descent):
        return UNDECIDED
    if restart_if_lower(descent):
        return UNDECIDED
    if is_noisy(&stepper.differences) or (
        failed and (promises_much(stepper) or has_lower_probe(stepper))
    ):
        return AT_IRREGULARITY
    return AT_MINIMUM
