# The state of a descent, shared by its loop (descent), the reasons to give it up (prospects),
# the remedies for a stall (recovery) and the last checks of its end (confirmation).

from libc.stdint cimport int64_t

from hybridcg._core.archive cimport Archive
from hybridcg._core.auto.differences cimport CENTRAL, noise_level
from hybridcg._core.auto.stepper cimport Stepper
from hybridcg._core.gradient_check cimport contradicts_gradient
from hybridcg._core.random cimport Random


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
    const Archive* archive  # the basins not to enter again
    double threshold  # give up when this value looks out of reach
    double patience  # by how many times the recent gains it must be out of reach
    double record  # the best value so far
    double resolution  # how closely an end that cannot beat the record is needed
    int64_t last_evaluation  # give up at this count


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

    int64_t basin  # the archive entry of IN_KNOWN_BASIN
    bint is_checked  # the end passed every check, not only those of a quick descent


cdef inline double margin(const Stepper* stepper) noexcept nogil:
    """The least decrease that is surely real."""
    return 10 * noise_level(&stepper.differences)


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
