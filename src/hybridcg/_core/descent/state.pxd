# The state of a descent, shared by its loop and by the verdicts on its end.

from libc.stdint cimport int64_t

from hybridcg._core.base.qp cimport Qp
from hybridcg._core.base.random cimport Random
from hybridcg._core.base.vectors cimport all_finite
from hybridcg._core.descent.differences.engine cimport CENTRAL
from hybridcg._core.descent.differences.gradient_check cimport contradicts_gradient
from hybridcg._core.descent.stepper cimport Outcome, Stepper, margin
from hybridcg._core.evaluation.evaluator cimport evaluate
from hybridcg._core.evaluation.gate cimport Evaluator, is_penalized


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
    int ways_down  # that it has found in this descent


cdef struct Descent:
    # The gate as a descent sees it: only the continuous variables, with the whole numbers held.
    Evaluator gate
    Stepper stepper
    void** states  # for each row of the table of models; NULL where it does not suit
    int row  # of the model in use
    bint has_handed_over  # an earlier model has ended at an irregularity
    double comeback  # below this value the first model has another turn; −infinity for none
    int rescalings_left  # while there are any, it ends once it has outgrown its scales
    Random* random
    Bundle bundle  # only with a gradient

    double* end  # the last checks' own scratch, as is the next
    double* sizes
    int falls  # how often a look inward has found lower ground
    bint has_jammed  # the sampler has found far lower ground after it
    double record  # the best value when those checks last objected
    int futile_rounds  # in a row, after which it was no lower

    # Under constraints that bind, the point that the last descent stands for, and its rank.
    double* bound_end
    double bound_rank


cdef inline bint has_lower_probe(const Stepper* stepper) noexcept nogil:
    return stepper.differences.scheme == CENTRAL and (
        stepper.differences.lowest_value < stepper.value - margin(stepper)
    )


cdef inline bint gradient_is_refuted(Descent* descent) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    cdef const double* terms = NULL
    if is_penalized(stepper.evaluator):  # the slopes of f cancel those of the constraints
        terms = stepper.linearization.gradient
    if not contradicts_gradient(
        stepper.evaluator, descent.random, stepper.x, stepper.value, stepper.gradient, terms,
        stepper.differences.typical, stepper.differences.measured_noise,
        stepper.ray.gradient, stepper.ray.x,
    ):
        return False
    # Differences stand in for a gradient that has overflowed, and their errors are not the user's.
    evaluate(stepper.evaluator, stepper.x, stepper.ray.gradient)
    return all_finite(stepper.evaluator.n, stepper.ray.gradient)
