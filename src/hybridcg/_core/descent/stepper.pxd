# The state of a descent between two steps, and the interface of the model that takes them.

from libc.stdint cimport int64_t

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.differences.axes cimport Differences
from hybridcg._core.descent.lines.ray cimport Ray
from hybridcg._core.evaluation.gate cimport Evaluator
from hybridcg._core.evaluation.history cimport fall_to
from hybridcg._core.evaluation.space cimport is_blocked


cdef enum Outcome:
    UNDECIDED
    AT_MINIMUM
    AT_IRREGULARITY  # no way down was found, but f is not smooth here
    AT_LEAST_VIOLATION  # infeasible, and no step makes it less so
    IN_KNOWN_BASIN
    ABANDONED
    AT_POLE
    ON_ENDLESS_PLATEAU
    GRADIENT_REFUTED
    CUT_SHORT  # the run stopped, or f is not finite at the start


# What a model knows of the curvature of f.
cdef enum Knowledge:
    GUESSED  # only the scales, so the length of a full step means nothing
    MEASURED
    LEARNT  # from at least one step


# A model proposes steps and learns from them. It works on the stepper, whose `model_state` is its
# own. When to stop is not its business, unless it sees more of f than its value.
cdef struct Model:
    # Starts a descent: nothing of the last one is kept.
    void (*begin)(Stepper* stepper) noexcept nogil
    # Finds the derivatives at x, and the value too if that is infinite.
    void (*differentiate)(Stepper* stepper) noexcept nogil
    # Drops what was learnt, for the scales or for what differences have measured.
    void (*forget)(Stepper* stepper) noexcept nogil
    # Then measures the curvature in every direction, if it can afford to after `spent` evaluations.
    void (*measure)(Stepper* stepper, int64_t spent) noexcept nogil
    # Sets the direction and its slope, which is 0 if there is no way down.
    void (*propose)(Stepper* stepper) noexcept nogil
    # Leaves a lower point in the ray and sets `gain` and `length`, or returns False.
    bint (*search)(Stepper* stepper) noexcept nogil
    # Moves to that point. Unless `is_last`, finds the derivatives there and learns from them.
    void (*advance)(Stepper* stepper, bint is_last) noexcept nogil
    Knowledge (*knowledge)(const Stepper* stepper) noexcept nogil
    # Its best dense estimate of the inverse Hessian in this descent, or NULL.
    const double* (*inverse_hessian)(Stepper* stepper) noexcept nogil
    # These two replace the verdicts on a scalar; `measure` and `inverse_hessian` are then not used.
    # Whether the proposal is not worth a search.
    bint (*is_done)(const Stepper* stepper) noexcept nogil
    # After that, or after a search has `failed`: UNDECIDED if it has applied a remedy.
    Outcome (*recover)(Stepper* stepper, bint failed) noexcept nogil


cdef struct Stepper:
    Evaluator* evaluator
    Model model
    void* model_state
    Differences differences
    Ray ray
    bint exact  # the objective's own gradient is in use
    bint is_kinked  # that gradient was seen to jump
    bint is_convex  # the curvature was measured here, and is clearly positive in every direction
    bint is_bold  # a search wants it: long steps are welcome, and the last digits are not needed
    double gtol  # negative for none

    double* scale  # how far each variable may be expected to move
    double first_length  # of a step with no curvature to go by, in scales

    double* start
    double* x
    double value
    double* gradient
    double* direction
    double slope  # along the direction
    double gain  # the decrease of the last step
    double length  # of the last step, in scales; 0 where it is not worth finding
    int wall_steps  # in a row that ended at a wall
    bint gradient_is_doubtful  # the last step that was long enough to tell disagreed with it


# A model must be installed next.
cdef void open_stepper(Stepper* stepper, Workspace* workspace, Evaluator* evaluator) noexcept nogil

# The greatest move of any variable along the direction, in scales.
cdef double direction_length(const Stepper* stepper) noexcept nogil

# Whether the direction would change no variable beyond its last digits, nor f beyond its own.
cdef bint step_is_negligible(const Stepper* stepper) noexcept nogil

# Of the projected gradient. False for a negative tolerance.
cdef bint gradient_is_within(const Stepper* stepper, double tolerance) noexcept nogil


cdef inline double whole_fall(const Stepper* stepper) noexcept nogil:
    return fall_to(&stepper.evaluator.ledger.history, stepper.value)


cdef inline Knowledge knowledge_of(const Stepper* stepper) noexcept nogil:
    return stepper.model.knowledge(stepper)


cdef inline double unblocked(const Stepper* stepper, int64_t i, double move) noexcept nogil:
    """The move of variable i, reversed if a bound forbids it."""
    return -move if is_blocked(stepper.evaluator.space, i, stepper.x[i], move) else move


cdef inline bint is_held(const Stepper* stepper, int64_t i) noexcept nogil:
    return is_blocked(stepper.evaluator.space, i, stepper.x[i], -stepper.gradient[i])
