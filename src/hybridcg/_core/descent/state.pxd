# The state of a descent, shared by its loop and by the verdicts on its end.

from libc.math cimport fabs
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger
from hybridcg._core.base.qp cimport Qp
from hybridcg._core.base.random cimport Random
from hybridcg._core.descent.differences.axes cimport CENTRAL, noise_level
from hybridcg._core.descent.differences.gradient_check cimport contradicts_gradient
from hybridcg._core.descent.differences.noise cimport Roughness
from hybridcg._core.descent.stepper cimport Model, Outcome, Stepper
from hybridcg._core.evaluation.gate cimport Evaluator


# What a global search wants of a descent.
cdef struct Goal:
    # IN_KNOWN_BASIN, ABANDONED or UNDECIDED, each time that a direction has been chosen.
    Outcome (*judge)(const Descent* descent, void* data) noexcept nogil
    void* data
    double threshold  # an end above it is not worth a remedy


# The gradients that are gathered around a kink.
cdef struct Bundle:
    Qp qp
    double* gradients  # in scales, one row each
    int64_t capacity


cdef struct Choice:
    Model model
    void* state  # NULL if it is not available


cdef struct Descent:
    # The gate as a descent sees it: only the continuous variables, with the whole numbers held.
    Evaluator gate
    double* whole_numbers
    Stepper stepper
    Choice scalar  # the quasi-Newton model
    Choice squares  # Gauss-Newton, if there are residuals and it is not too large
    Choice constrained  # SQP, likewise
    void* lagrangian
    double* multipliers  # at the end of the last descent
    bint is_confirmed  # by its model, so that the checks for a scalar are not needed
    Random* random
    double* anchor  # scratch, as is the next
    double* spare
    double* end  # the last checks' own scratch, as is the next
    double* sizes
    int falls  # how often a look inward has found lower ground
    Bundle bundle  # only with a gradient

    int64_t first_evaluation
    int64_t iterations
    int64_t quiet_steps  # in a row that gained nothing, or belied a forward difference
    double doubt  # the recent share of steps that disagreed with a given gradient
    int64_t next_kink_test  # an iteration
    Roughness roughness  # as last measured
    int central_steps  # good steps still to be taken before central differences are given up
    double lowest_value
    double value_at_reset  # when H was last restarted
    double value_at_measure  # when the noise was last measured

    bint is_checked  # the end was reached to the precision of f, not by a quick descent's rule


cdef inline void choose(Descent* descent, const Choice* choice) noexcept nogil:
    descent.stepper.model, descent.stepper.model_state = choice.model, choice.state


cdef inline double margin(const Stepper* stepper) noexcept nogil:
    """The least decrease that is surely real."""
    cdef double DEVIATIONS = 10  # of the noise, whose estimate may be a few times too low
    return DEVIATIONS * noise_level(&stepper.differences)


cdef inline double same_value(const Stepper* stepper) noexcept nogil:
    """A point no further below the end of a descent belongs to the same minimum."""
    cdef double ROUNDINGS = 1e4, RELATIVE = 1e-9  # what a probe may gain on a finished descent
    return larger(
        margin(stepper),
        larger(ROUNDINGS * stepper.differences.rounding, RELATIVE * fabs(stepper.value)),
    )


cdef inline bint has_lower_probe(const Stepper* stepper) noexcept nogil:
    return stepper.differences.scheme == CENTRAL and (
        stepper.differences.lowest_value < stepper.value - margin(stepper)
    )


cdef inline bint gradient_is_refuted(Descent* descent) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    return contradicts_gradient(
        stepper.evaluator, descent.random, stepper.x, stepper.value, stepper.gradient,
        stepper.differences.typical, stepper.differences.measured_noise,
        stepper.ray.gradient, stepper.ray.x,
    )
