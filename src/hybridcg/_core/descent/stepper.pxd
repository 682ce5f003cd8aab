# The state of a descent between two steps, and the interface of the model that takes them.

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger, square
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.constrained.linearization cimport Linearization, set_tolerances
from hybridcg._core.descent.derivatives cimport Derivatives
from hybridcg._core.descent.differences.engine cimport Differences, noise_level, size_of_terms
from hybridcg._core.descent.lines.ray cimport Ray
from hybridcg._core.evaluation.gate cimport Evaluator, is_penalized
from hybridcg._core.evaluation.history cimport fall_to
from hybridcg._core.evaluation.merit cimport restart_merit
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.space cimport is_blocked, lower_bound, upper_bound


cdef enum Outcome:
    UNDECIDED
    STALLED  # and the model cannot tell why
    OUTDONE  # the next model will be quicker from here
    OUTGROWN  # x has come so far that the scales were no units
    AT_MINIMUM
    AT_IRREGULARITY  # no way down was found, but f is not smooth here
    AT_LEAST_VIOLATION  # infeasible, and no step makes it less so
    IN_KNOWN_BASIN
    ABANDONED
    AT_POLE
    ON_ENDLESS_PLATEAU
    GRADIENT_REFUTED
    CUT_SHORT  # the run stopped, a constraint got in the way, or f is not finite at the start


# What a model knows of the curvature of f.
cdef enum Knowledge:
    GUESSED  # only the scales, so the length of a full step means nothing
    MEASURED
    LEARNT  # from at least one step


cdef enum Aim:
    TO_PRECISION  # all that f has
    TO_EXPLORE  # a quick descent, whose last digits are not needed
    TO_CHECK  # the end of an earlier descent, by returning to it


# A model proposes steps and learns from them. It works on the stepper, whose `model_state` is its
# own. The hooks marked * may be NULL.
cdef struct Model:
    bint takes_constraints  # it serves once they bind, and only then
    bint comes_back  # after it has handed over, once the next model has gained much
    # Reserves its state. NULL if it does not suit this problem.
    void* (*open)(Stepper* stepper, Workspace* workspace) noexcept nogil
    # Starts a descent: nothing of the last one is kept.
    void (*begin)(Stepper* stepper) noexcept nogil
    # Finds the derivatives at x, and the value too if that is infinite.
    void (*differentiate)(Stepper* stepper) noexcept nogil
    # Drops what was learnt, for the scales or for what differences have measured.
    void (*forget)(Stepper* stepper) noexcept nogil
    # * Then measures the curvature in every direction, if it can afford to.
    void (*measure)(Stepper* stepper) noexcept nogil
    Knowledge (*knowledge)(const Stepper* stepper) noexcept nogil

    # Sets the direction and its slope, which is 0 if there is no way down.
    void (*propose)(Stepper* stepper) noexcept nogil
    # Whether that is not worth a search.
    bint (*is_done)(const Stepper* stepper) noexcept nogil
    # * Whether convergence is so fast and so far on that one more step will do.
    bint (*is_closing_in)(const Stepper* stepper) noexcept nogil
    # Leaves a lower point in the ray and sets `gain` and `length`, or returns False.
    bint (*search)(Stepper* stepper) noexcept nogil
    # Moves to that point. Unless `is_last`, finds the derivatives there and learns from them.
    void (*advance)(Stepper* stepper, bint is_last) noexcept nogil

    # Once it is done, or a search has `failed`: what only the model can know of the cause. STALLED
    # leaves it to recovery.pxd, and UNDECIDED says that it has applied a remedy. A model that ends
    # AT_IRREGULARITY hands over to the next. Before it ends a descent to precision, the stepper's
    # value must be the gate's, and `is_convex` set if the model can vouch for a bowl.
    Outcome (*diagnose)(Stepper* stepper, bint failed) noexcept nogil
    # * Has the last word on an end.
    Outcome (*conclude)(Stepper* stepper, Outcome outcome) noexcept nogil
    # * Adds what it knows of the end to the result, whichever model has led there.
    void (*describe)(Stepper* stepper, void* state, Derivatives* derivatives) noexcept nogil


cdef struct Stepper:
    Evaluator* evaluator
    Model model
    void* model_state
    Differences differences
    Linearization* linearization  # NULL without constraints
    Ray ray
    Aim aim
    bint exact  # the objective's own gradient is in use
    bint is_kinked  # that gradient was seen to jump
    bint is_convex  # the curvature was measured here, and is clearly positive in every direction
    bint has_retired  # the model, for the rest of the run; the next takes over
    double gtol  # negative for none

    double* scale  # how far each variable may be expected to move
    double first_length  # of a step with no curvature to go by, in scales
    double oversizing  # of a first estimate of H, for long steps into directions not yet tried

    double* start
    double* x
    double value
    double* gradient
    double* direction
    double slope  # along the direction
    double gain  # the decrease of the last step
    double length  # of the last step, in scales; 0 where it is not worth finding
    int wall_steps  # in a row that ended at a wall
    int walls  # runs of so many of those that they stalled the descent
    bint gradient_is_doubtful  # the last step that was long enough to tell disagreed with it
    double* anchor  # scratch, as is the next
    double* spare

    int64_t first_evaluation
    int64_t iterations
    int64_t quiet_steps  # in a row that gained nothing, or belied a forward difference
    double lowest_value
    double value_at_reset  # when the model was last restarted
    double value_at_measure  # when the noise was last measured
    double trifle  # a gain that is real, but would move x only beyond the digits that are sought


# A model must be installed next.
cdef void open_stepper(Stepper* stepper, Workspace* workspace, Evaluator* evaluator) noexcept nogil

# The greatest move of any variable along the direction, in scales.
cdef double direction_length(const Stepper* stepper) noexcept nogil
# The same for the way from the start.
cdef double way_come(const Stepper* stepper) noexcept nogil

# Whether the direction would change no variable beyond its last digits, nor f beyond its own.
cdef bint step_is_negligible(const Stepper* stepper) noexcept nogil

# Of the projected gradient. False for a negative tolerance.
cdef bint gradient_is_within(const Stepper* stepper, double tolerance) noexcept nogil


cdef inline double whole_fall(const Stepper* stepper) noexcept nogil:
    if is_penalized(stepper.evaluator):
        return stepper.evaluator.merit.highest - stepper.value
    return fall_to(&stepper.evaluator.ledger.history, stepper.value)


cdef inline void restart_progress(Stepper* stepper) noexcept nogil:
    """For a value that cannot be compared with the earlier ones."""
    stepper.gain = stepper.trifle = stepper.wall_steps = stepper.walls = stepper.quiet_steps = 0
    stepper.lowest_value = stepper.value
    stepper.value_at_reset = stepper.value_at_measure = INFINITY


cdef enum:
    DEVIATIONS = 10  # of the noise, whose estimate may be a few times too low


cdef inline double margin(const Stepper* stepper) noexcept nogil:
    """The least decrease that is surely real, and worth having."""
    return larger(DEVIATIONS * noise_level(&stepper.differences), stepper.trifle)


cdef inline double clear_decrease(const Stepper* stepper) noexcept nogil:
    """One that no error of a model or of differences explains."""
    cdef double MARGINS = 100
    return MARGINS * margin(stepper)


cdef inline bint falls_along(const Stepper* stepper, int64_t i, double least) noexcept nogil:
    """By the parabola that central differences have measured on that axis."""
    return square(stepper.gradient[i]) > least * stepper.differences.curvature[i]


cdef inline bint has_not_fallen(const Stepper* stepper) noexcept nogil:
    return whole_fall(stepper) <= margin(stepper)


cdef inline double resolution(const Stepper* stepper) noexcept nogil:
    """The same for two values alone. Kinks blur differences, and so widen only the margin."""
    cdef const Differences* differences = &stepper.differences
    return DEVIATIONS * larger(
        differences.pure_noise, DBL_EPSILON * size_of_terms(differences, stepper.value)
    )


cdef inline double slack_of(const Stepper* stepper) noexcept nogil:
    """What the tolerances of the constraints are worth in f."""
    return stepper.evaluator.merit.slack if is_penalized(stepper.evaluator) else 0


cdef inline double agreement(double value) noexcept nogil:
    """By how much two descents to one minimum may differ."""
    cdef double RELATIVE = 1e-9
    return RELATIVE * fabs(value)


cdef inline double same_value(const Stepper* stepper) noexcept nogil:
    """A point no further below the end of a descent belongs to the same minimum."""
    cdef double ROUNDINGS = 1e4  # what a probe may gain on a finished descent
    return slack_of(stepper) + larger(
        margin(stepper), larger(ROUNDINGS * stepper.differences.rounding, agreement(stepper.value))
    )


cdef inline Knowledge knowledge_of(const Stepper* stepper) noexcept nogil:
    return stepper.model.knowledge(stepper)


cdef inline double box_width(const Stepper* stepper, int64_t i) noexcept nogil:
    return upper_bound(stepper.evaluator.space, i) - lower_bound(stepper.evaluator.space, i)


cdef inline double unblocked(const Stepper* stepper, int64_t i, double move) noexcept nogil:
    """The move of variable i, reversed if it would cross the nearer bound."""
    cdef double above = upper_bound(stepper.evaluator.space, i) - stepper.x[i]
    cdef double below = stepper.x[i] - lower_bound(stepper.evaluator.space, i)
    cdef double ahead = above if move > 0 else below
    return -move if ahead < fabs(move) and ahead < larger(above, below) else move


cdef inline bint is_held(const Stepper* stepper, int64_t i) noexcept nogil:
    return is_blocked(stepper.evaluator.space, i, stepper.x[i], -stepper.gradient[i])


# For the models that take constraints.


cdef inline Sample* here_of(const Stepper* stepper) noexcept nogil:
    return &stepper.linearization.samples.here


cdef inline void return_to_start(Stepper* stepper, double highest) noexcept nogil:
    """For a model that may have gone far astray, so that the next owes nothing to it."""
    copy(stepper.evaluator.n, stepper.x, stepper.start)
    restart_merit(stepper.evaluator.merit, True, highest)


cdef inline void follow_with_tolerances(Stepper* stepper, const double* x) noexcept nogil:
    """A check keeps those of the end that it checks, wherever it strays."""
    if stepper.aim != TO_CHECK:
        set_tolerances(stepper.linearization, x)
