"""A descent ends on a saddle only if some symmetry kept it off the way down, so only descents that
show one pay for the check."""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from hybridcg._core.base.random cimport uniform_between
from hybridcg._core.base.vectors cimport add_scaled, copy
from hybridcg._core.descent.state cimport (
    AT_MINIMUM, GRADIENT_REFUTED, UNDECIDED, Descent, Outcome, gradient_is_refuted, has_lower_probe,
    margin,
)
from hybridcg._core.descent.stepper cimport (
    LEARNT, Stepper, gradient_is_within, is_held, knowledge_of, unblocked,
)
from hybridcg._core.evaluation.evaluator cimport evaluate

cdef double KICK_LENGTH = 1e-3  # in scales

cdef enum:
    MOST_COMPARED_VARIABLES = 64
    KICK_ITERATIONS = 10


cdef double SYMMETRIC = 1e-6  # relative; moves that agree so closely do not do so by chance


cdef bint a_variable_stood_still(const Descent* descent) noexcept nogil:
    cdef const Stepper* stepper = &descent.stepper
    cdef int64_t i
    for i in range(stepper.evaluator.n):
        if fabs(stepper.x[i] - descent.start[i]) <= SYMMETRIC * stepper.scale[i]:
            if not is_held(stepper, i):
                return True
    return False


cdef bint two_variables_moved_alike(const Descent* descent) noexcept nogil:
    cdef const Stepper* stepper = &descent.stepper
    cdef const double* start = descent.start
    cdef double move
    cdef int64_t i, j
    for i in range(min(stepper.evaluator.n, MOST_COMPARED_VARIABLES)):
        move = fabs(stepper.x[i] - start[i])
        for j in range(0 if is_held(stepper, i) else i):
            if fabs(move - fabs(stepper.x[j] - start[j])) <= SYMMETRIC * move:
                return True
    return False


cdef void kick(Descent* descent, double level) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef int64_t i, n = stepper.evaluator.n
    cdef double move
    for i in range(n):
        if not is_held(stepper, i):
            move = KICK_LENGTH * stepper.scale[i] * uniform_between(descent.random, -1, 1)
            stepper.x[i] += unblocked(stepper, i, move)
    if descent.iterations == 0:  # an inflection falls away on one side only
        add_scaled(n, stepper.ray.x, descent.anchor, -1, stepper.x)
        add_scaled(n, stepper.ray.x, stepper.ray.x, 1, descent.anchor)
        if evaluate(stepper.evaluator, stepper.ray.x, NULL) < level:
            copy(n, stepper.x, stepper.ray.x)
    stepper.value = INFINITY
    stepper.gain = 0
    stepper.model.differentiate(stepper)
    if knowledge_of(stepper) != LEARNT and stepper.value < INFINITY:
        stepper.model.forget(stepper)


cdef double RETURNED = 1e-3  # of the rise that the kick gave; a way down would show before this


cdef bint escapes_by_kick(Descent* descent) noexcept nogil:
    """Push x aside and descend again: it returns to a minimum, but slides off a saddle."""
    cdef Stepper* stepper = &descent.stepper
    cdef int64_t n = stepper.evaluator.n
    cdef double value = stepper.value, level = value - margin(stepper)
    copy(n, descent.anchor, stepper.x)
    kick(descent, level)
    cdef double returned = value + RETURNED * (stepper.value - value)
    for _ in range(KICK_ITERATIONS):
        if not returned < stepper.value < INFINITY:
            break
        stepper.model.propose(stepper)
        if not stepper.model.search(stepper):
            break
        stepper.model.advance(stepper, level <= stepper.ray.value <= returned)
    if stepper.value < level:
        copy(n, descent.start, stepper.x)
        return True
    copy(n, stepper.x, descent.anchor)
    stepper.value = value
    return False


cdef Outcome confirm(Descent* descent) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef bint stood_still = a_variable_stood_still(descent)
    if stepper.exact and (stood_still or stepper.gradient_is_doubtful):
        if gradient_is_refuted(descent):
            return GRADIENT_REFUTED
    cdef bint is_suspect = (
        stood_still
        or two_variables_moved_alike(descent)
        or (descent.gtol < 0 and has_lower_probe(stepper))
    )
    # Under a loose gtol a lower point nearby is no surprise; only a steeper slope there is.
    if not is_suspect or not escapes_by_kick(descent) or gradient_is_within(stepper, descent.gtol):
        return AT_MINIMUM
    descent.quiet_steps = 0
    return UNDECIDED
