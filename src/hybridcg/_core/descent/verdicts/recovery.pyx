"""The remedies, cheapest first: central differences, steps widened to the measured noise, and a
measured Hessian. Each is repeated only if f has fallen since its last use."""

from libc.stdint cimport int64_t

from hybridcg._core.descent.differences.axes cimport (
    ALIGNED, CENTRAL, Differences, is_noisy, noise_level, turn_central,
)
from hybridcg._core.descent.differences.noise cimport measure_noise
from hybridcg._core.descent.state cimport (
    AT_IRREGULARITY, AT_MINIMUM, GRADIENT_REFUTED, UNDECIDED, Descent, Outcome, gradient_is_refuted,
    has_lower_probe, margin,
)
from hybridcg._core.descent.stepper cimport GUESSED, Stepper, knowledge_of, step_is_negligible
from hybridcg._core.evaluation.task cimport STEPS
from hybridcg._core.evaluation.trace cimport trace

cdef enum:
    MOST_DIFFERENCED_VARIABLES = 1000  # above it, a given gradient is never replaced


cdef void restart_model(Descent* descent) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef int64_t began = descent.first_evaluation
    cdef int64_t spent = stepper.evaluator.ledger.evaluations - began
    stepper.model.forget(stepper)
    stepper.model.measure(stepper, spent)
    trace(stepper.evaluator, STEPS, "descent", "stalled; model restarted", began, stepper.value)
    descent.value_at_reset = stepper.value


cdef bint restart_if_lower(Descent* descent) noexcept nogil:
    cdef bint is_lower = descent.stepper.value < descent.value_at_reset - margin(&descent.stepper)
    if is_lower:
        restart_model(descent)
    return is_lower


cdef double MUCH = 100  # in margins; a promise that no error of the model explains


cdef inline bint promises_much(const Stepper* stepper) noexcept nogil:
    return -stepper.slope > MUCH * margin(stepper)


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
    stepper.model.differentiate(stepper)
    restart_model(descent)
    return UNDECIDED


cdef int PROBATION = 3  # good steps on central differences after aligned ones have failed


cdef void sharpen_differences(Descent* descent) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    if stepper.differences.scheme == ALIGNED:
        descent.central_steps = PROBATION
    else:
        turn_central(&stepper.differences, stepper.x, stepper.value)
    stepper.model.differentiate(stepper)
    if knowledge_of(stepper) == GUESSED:
        stepper.model.forget(stepper)


cdef double SAME_NOISE = 10  # a ratio; the steps go with its cube root, so less changes little
cdef double OTHER_NOISE = 1e3  # a ratio beyond which what the model has learnt was noise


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
    if 1 / SAME_NOISE * assumed <= noise_level(differences) <= SAME_NOISE * assumed:
        return False
    turn_central(differences, stepper.x, stepper.value)
    stepper.model.differentiate(stepper)
    if not 1 / OTHER_NOISE * assumed < noise_level(differences) < OTHER_NOISE * assumed:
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
