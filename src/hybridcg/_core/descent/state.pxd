# The state of a descent, shared by its loop and by the verdicts on its end.

from libc.stdint cimport int64_t

from hybridcg._core.base.random cimport Random
from hybridcg._core.descent.differences.axes cimport CENTRAL, noise_level
from hybridcg._core.descent.differences.gradient_check cimport contradicts_gradient
from hybridcg._core.descent.stepper cimport Stepper


cdef enum Outcome:
    UNDECIDED
    AT_MINIMUM
    AT_IRREGULARITY  # no way down was found, but f is not smooth here
    IN_KNOWN_BASIN
    ABANDONED
    GRADIENT_REFUTED
    CUT_SHORT  # the run stopped, or f is not finite at the start


# What a global search wants of a descent.
cdef struct Goal:
    # IN_KNOWN_BASIN, ABANDONED or UNDECIDED, each time that a direction has been chosen.
    Outcome (*judge)(const Descent* descent, void* data) noexcept nogil
    void* data
    double threshold  # an end above it is not worth a remedy


cdef struct Descent:
    Stepper stepper
    Random* random
    double gtol  # negative for none
    double* start
    double* anchor

    int64_t first_evaluation
    int64_t iterations
    int64_t quiet_steps  # in a row that gained nothing, or belied a forward difference
    int central_steps  # good steps still to be taken before central differences are given up
    double lowest_value
    double value_at_reset  # when H was last restarted
    double value_at_measure  # when the noise was last measured

    bint is_checked  # the end passed every check, not only those of a quick descent


cdef inline double margin(const Stepper* stepper) noexcept nogil:
    """The least decrease that is surely real."""
    cdef double DEVIATIONS = 10  # of the noise, whose estimate may be a few times too low
    return DEVIATIONS * noise_level(&stepper.differences)


cdef inline bint has_lower_probe(const Stepper* stepper) noexcept nogil:
    return stepper.differences.scheme == CENTRAL and (
        stepper.differences.lowest_value < stepper.value - margin(stepper)
    )


cdef inline bint gradient_is_refuted(Descent* descent) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    return contradicts_gradient(
        stepper.evaluator, descent.random, stepper.x, stepper.value, stepper.gradient,
        stepper.differences.typical, stepper.ray.gradient, stepper.ray.x,
    )
