"""A stall has one of three causes, which are ruled out in turn, cheapest first: the derivatives are
too rough, the noise is not what was assumed, or the model has gone wrong. A remedy is repeated only
if f has fallen since its last use."""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.descent.differences.axes cimport (
    agrees_with_forward, calibrate_rounding, turn_central, turn_forward,
)
from hybridcg._core.descent.differences.engine cimport (
    ALIGNED, CENTRAL, FORWARD, Differences, expect_rounding_of_value, is_noisy, noise_level,
    size_of_terms,
)
from hybridcg._core.descent.differences.noise cimport Roughness, measure_roughness
from hybridcg._core.descent.state cimport Descent, Goal, gradient_is_refuted, has_lower_probe
from hybridcg._core.descent.stepper cimport (
    ABANDONED, AT_IRREGULARITY, AT_MINIMUM, GRADIENT_REFUTED, GUESSED, LEARNT, STALLED, UNDECIDED,
    Outcome, Stepper, clear_decrease, direction_length, is_held, knowledge_of, margin,
    step_is_negligible, whole_fall,
)
from hybridcg._core.descent.verdicts.kinks cimport combine_gradients, turn_kinked
from hybridcg._core.evaluation.gate cimport is_penalized
from hybridcg._core.evaluation.task cimport STEPS
from hybridcg._core.evaluation.trace cimport trace


cdef void restart_model(Descent* descent) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef int64_t began = stepper.first_evaluation
    stepper.model.forget(stepper)
    if stepper.model.measure != NULL:
        stepper.model.measure(stepper)
    stepper.value_at_reset = stepper.value
    trace(stepper.evaluator, STEPS, "descent", "restarted its model", began, stepper.value)


cdef int PROBATION = 3  # good steps on central differences after aligned ones have failed


cdef void sharpen_differences(Descent* descent) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef Differences* differences = &stepper.differences
    if differences.scheme == ALIGNED:
        differences.probation = PROBATION
        stepper.model.differentiate(stepper)
    elif is_penalized(stepper.evaluator) and stepper.value_at_measure == INFINITY:
        adapt_to_roughness(descent)  # the smooth terms of a merit would hide the rounding of f
    else:
        copy(stepper.evaluator.n, stepper.spare, stepper.gradient)
        turn_central(differences, stepper.x, stepper.value)
        stepper.model.differentiate(stepper)
        if not agrees_with_forward(
            differences, stepper.x, stepper.value, stepper.gradient, stepper.spare
        ):
            turn_forward(differences)  # steps that were fitted to noise are worthless
            expect_rounding_of_value(differences, stepper.value)
            adapt_to_roughness(descent)
    if knowledge_of(stepper) == GUESSED:
        stepper.model.forget(stepper)


cdef double SAME_NOISE = 10  # a ratio; the steps go with its cube root, so less changes little
cdef double OTHER_NOISE = 1e3  # a ratio beyond which what differences taught the model was noise


cdef bint adapt_to_roughness(Descent* descent) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef Differences* differences = &stepper.differences
    if not stepper.value < stepper.value_at_measure - margin(stepper):
        return False
    cdef double assumed = noise_level(differences)
    cdef Roughness roughness = measure_roughness(
        differences, descent.random, stepper.x, stepper.value, stepper.anchor, stepper.spare
    )
    stepper.value_at_measure = stepper.value
    differences.measured_noise = differences.pure_noise = roughness.noise
    if stepper.exact and roughness.kink > 0 and not stepper.is_kinked:
        turn_kinked(stepper)
        return True
    if not stepper.exact:  # longer steps see a kink's trend
        differences.measured_noise = larger(roughness.noise, roughness.kink)
    cdef double ratio = noise_level(differences) / assumed
    ratio = larger(ratio, 1 / ratio)
    if stepper.exact:
        return ratio > SAME_NOISE
    cdef bint was_forward = differences.scheme == FORWARD
    if was_forward or ratio > SAME_NOISE:
        turn_central(differences, stepper.x, stepper.value)
        stepper.model.differentiate(stepper)
    calibrate_rounding(differences, stepper.x, stepper.value)
    if noise_level(differences) * OTHER_NOISE < assumed and is_penalized(stepper.evaluator):
        stepper.model.differentiate(stepper)
    if ratio > OTHER_NOISE and (is_noisy(differences) or not was_forward):
        restart_model(descent)
    return ratio > SAME_NOISE or noise_level(differences) * SAME_NOISE < assumed


cdef Outcome judge_kink(Descent* descent) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef double value = stepper.value
    cdef Outcome outcome = combine_gradients(&descent.bundle, stepper, descent.random)
    if outcome == UNDECIDED:
        stepper.gain = value - stepper.ray.value
        stepper.length = stepper.ray.step * direction_length(stepper)
        stepper.model.advance(stepper, True)
        restart_model(descent)
    return outcome


# Of |f| and of the whole fall: noise above both is not the rounding of double precision.
cdef double REAL_NOISE = 1e-12
cdef double REAL_NOISE_IN_FALLS = 1e-14


cdef double STEEP = 0.01  # of the mean slope of the descent; at a smooth minimum far less is left
# In scales. A descent that began on a kink has come no way, and noise may hide the kink.
cdef double LEAST_NOISY_WAY = 0.01


cdef bint is_still_steep(const Descent* descent) noexcept nogil:
    """A model that has jammed on a kink predicts nothing, whatever the gradient."""
    cdef const Stepper* stepper = &descent.stepper
    cdef double fall = 0, way, least = 0
    cdef int64_t i
    # Too small a bundle could not clear a smooth minimum of the doubt.
    if is_noisy(&stepper.differences) and descent.bundle.capacity > stepper.evaluator.n:
        least = LEAST_NOISY_WAY
    for i in range(stepper.evaluator.n):
        if not is_held(stepper, i):
            way = larger(fabs(stepper.x[i] - stepper.start[i]), least * stepper.scale[i])
            fall += fabs(stepper.gradient[i]) * way
    return fall > STEEP * whole_fall(stepper) + clear_decrease(stepper)


cdef double LOST_STEP = 1e-13  # in scales
cdef double NOTABLE_GAIN = 1e-4  # of the whole fall


cdef inline bint has_outrun_scales(const Stepper* stepper) noexcept nogil:
    """As on the way into a pole or a narrow well, which the checks tell apart."""
    return 0 < stepper.length < LOST_STEP and (
        stepper.gain > NOTABLE_GAIN * whole_fall(stepper) + clear_decrease(stepper)
    )


cdef inline bint noise_is_stale(const Stepper* stepper) noexcept nogil:
    """That of rounding shrinks with f."""
    return stepper.differences.measured_noise > 0 and (
        SAME_NOISE * fabs(stepper.value) < fabs(stepper.value_at_measure) < INFINITY
    )


cdef Outcome recover(Descent* descent, const Goal* goal, bint failed) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef Differences* differences = &stepper.differences
    cdef Outcome outcome = stepper.model.diagnose(stepper, failed)
    stepper.quiet_steps = 0
    if outcome != STALLED:
        return outcome
    if goal != NULL and stepper.value > goal.threshold and knowledge_of(stepper) == LEARNT:
        return ABANDONED
    if has_outrun_scales(stepper):
        return AT_IRREGULARITY
    if not stepper.exact and differences.scheme != CENTRAL:
        sharpen_differences(descent)
        return UNDECIDED

    cdef bint predicts_much = -stepper.slope > clear_decrease(stepper)
    cdef bint is_odd = differences.measured_noise > 0
    if stepper.exact:
        is_odd = predicts_much and (failed or not step_is_negligible(stepper))
    else:
        is_odd |= failed or differences.met_a_step or has_lower_probe(stepper)
    if (is_odd or noise_is_stale(stepper)) and adapt_to_roughness(descent):
        return UNDECIDED
    if stepper.is_kinked:
        return judge_kink(descent)
    if stepper.value < stepper.value_at_reset - margin(stepper):
        restart_model(descent)
        return UNDECIDED

    if stepper.exact and (is_odd or is_still_steep(descent)):
        # Neither noise nor the model is at fault, which leaves the gradient, or kinks all around.
        if gradient_is_refuted(descent):
            return GRADIENT_REFUTED
        return judge_kink(descent)
    # A kink's curvature would explain any noise as rounding, so this asks the values alone.
    cdef bint is_rough = is_noisy(differences) or differences.pure_noise > larger(
        REAL_NOISE * size_of_terms(differences, stepper.value),
        REAL_NOISE_IN_FALLS * whole_fall(stepper),
    )
    if not stepper.exact and (is_rough or (failed and (predicts_much or has_lower_probe(stepper)))):
        return AT_IRREGULARITY
    return AT_MINIMUM
