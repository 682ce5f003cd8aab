from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, log, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp, larger, smaller, square
from hybridcg._core.base.vectors cimport dot, greatest
from hybridcg._core.descent.differences.engine cimport noise_level
from hybridcg._core.descent.interior.barrier cimport correct_step
from hybridcg._core.descent.interior.state cimport (
    FILTER_SIZE, RESTORATION, Interior, Limit, Standing, interior_of, residual_at,
)
from hybridcg._core.descent.samples cimport try_point
from hybridcg._core.descent.stepper cimport Stepper, here_of
from hybridcg._core.evaluation.evaluator cimport running
from hybridcg._core.evaluation.sample cimport Sample, rank_of

cdef double ROUNDING = 16 * DBL_EPSILON  # of the terms of a constraint, or of f


cdef Standing standing_of(const Stepper* stepper, const Sample* sample, double part) noexcept nogil:
    """Residuals that rounding explains do not count."""
    cdef const Interior* state = interior_of(stepper)
    cdef double squares = 0, logarithms = 0, rounding, miss
    cdef const Limit* limit
    cdef int64_t j, k
    for j in range(stepper.evaluator.constraints.count):
        rounding = ROUNDING * (stepper.linearization.sizes[j] + fabs(state.slacks[j]))
        miss = larger(0, fabs(residual_at(stepper, sample, j, part)) - rounding / state.units[j])
        squares += square(miss)
    for k in range(state.limit_count):
        limit = state.limits + k
        logarithms += log(limit.distance + part * limit.sign * state.step[limit.index])
    if state.phase == RESTORATION:
        return Standing(sqrt(squares), 0.5 * squares, logarithms)
    return Standing(sqrt(squares), sample.value, logarithms)


cdef double violation_here(const Stepper* stepper) noexcept nogil:
    cdef const Interior* state = interior_of(stepper)
    return sqrt(dot(stepper.evaluator.constraints.count, state.residuals, state.residuals))


cdef inline double rise(const Interior* state, Standing trial, Standing base) noexcept nogil:
    """Of the barrier function."""
    return trial.value - base.value - state.barrier * (trial.logarithms - base.logarithms)


cdef double MARGIN = 1e-5  # of a violation, or of what it is worth


cdef inline bint improves_on(
    const Interior* state, Standing trial, Standing base, double price, double noise
) noexcept nogil:
    return trial.violation < (1 - MARGIN) * base.violation or (
        rise(state, trial, base) <= noise - MARGIN * price * base.violation
    )


cdef double ARMIJO = 1e-4
cdef double MOST_RISE = 100  # in outlooks; the first Hessian is a guess
cdef double DOMINANCE = 10  # of the predicted decrease over the violation's worth


cdef inline bint needs_decrease(
    const Interior* state, Standing here, double part, double price
) noexcept nogil:
    return state.phase == RESTORATION or -part * state.slope > DOMINANCE * price * here.violation


cdef bint accepts(
    const Stepper* stepper, Standing here, Standing trial, double part, double price
) noexcept nogil:
    cdef const Interior* state = interior_of(stepper)
    cdef double noise = ROUNDING * (fabs(here.value) + state.barrier * fabs(here.logarithms))
    cdef int64_t k
    if state.phase != RESTORATION:
        noise += noise_level(&stepper.differences)
        if not (trial.violation <= state.greatest_violation and trial.value < INFINITY):
            return False
        # f has curved far more than the model allows for.
        if rise(state, trial, here) - noise > part * (
            fabs(state.slope) + MOST_RISE * state.outlook
        ):
            return False
        for k in range(min(state.filter_count, FILTER_SIZE)):
            if not improves_on(state, trial, state.filter[k], price, noise):
                return False
    if needs_decrease(state, here, part, price):
        return rise(state, trial, here) <= ARMIJO * part * state.slope + noise
    return improves_on(state, trial, here, price, noise)


cdef Standing try_part(Stepper* stepper, double part) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    cdef const Sample* trial = &stepper.linearization.samples.trial
    cdef int64_t i
    for i in range(stepper.evaluator.n):
        stepper.ray.x[i] = stepper.x[i] + part * state.step[i] * stepper.scale[i]
    state.trial_value = try_point(&stepper.linearization.samples, stepper.ray.x)
    if not (trial.value < INFINITY and rank_of(trial) < INFINITY):
        return Standing(INFINITY, INFINITY, 0)
    return standing_of(stepper, trial, part)


cdef void bend_step(Stepper* stepper, double part) noexcept nogil:
    """The second-order correction: the residuals at the trial show how the constraints curve."""
    cdef Interior* state = interior_of(stepper)
    cdef int64_t j
    for j in range(stepper.evaluator.constraints.count):
        state.scratch[j] = (
            residual_at(stepper, &stepper.linearization.samples.trial, j, part) / part
            + state.residuals[j]
        )
    correct_step(stepper, state.scratch)


cdef double LONGEST_STEP = 10  # in scales, or in the last step if that was longer
cdef int MOST_TRIALS = 12
cdef double DEEPEST_CUT = 0.1
cdef double SHALLOWEST_CUT = 0.5
cdef double SHALLOWEST_LATER_CUT = 0.25  # a step that fails twice is often far too long


cdef bint search_with_filter(Stepper* stepper) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    cdef int64_t j, n = stepper.evaluator.n
    cdef Standing trial, here = standing_of(stepper, here_of(stepper), 0)
    cdef double price = 0, bend, cut, reach = LONGEST_STEP * larger(1, stepper.length)
    cdef double longest = state.longest_part
    cdef double taken, part = smaller(longest, reach / greatest(n, state.step))
    cdef int attempt
    for j in range(stepper.evaluator.constraints.count):
        price += square(state.multipliers[j] + state.multiplier_steps[j])
    price = sqrt(price)
    for attempt in range(MOST_TRIALS):
        trial, taken = try_part(stepper, part), part
        if accepts(stepper, here, trial, part, price):
            break
        if not running(stepper.evaluator):
            return False
        bend = (rise(state, trial, here) - part * state.slope) / part
        if attempt == 0 and state.phase != RESTORATION and (
            here.violation < trial.violation < INFINITY
        ):
            bend_step(stepper, part)
            taken = smaller(state.longest_part, part)
            trial = try_part(stepper, taken)
            if accepts(stepper, here, trial, part, price):
                break
            correct_step(stepper, state.residuals)
        cut = SHALLOWEST_CUT if attempt == 0 else SHALLOWEST_LATER_CUT
        if state.slope < 0 < bend:
            cut = clamp(-0.5 * state.slope / bend, DEEPEST_CUT, cut)
        part *= cut
    else:
        return False
    if not needs_decrease(state, here, part, price):
        state.filter[state.filter_count % FILTER_SIZE] = here
        state.filter_count += 1
    state.part, state.taken = part / longest, taken
    stepper.length = taken * greatest(n, state.step)
    stepper.gain = larger(0, -rise(state, trial, here))
    if state.phase != RESTORATION:
        stepper.gain += price * larger(0, here.violation - trial.violation)
    return True
