# One iteration of the preconditioned descent: a direction, a line search, a new gradient.
# When to stop is decided in descent.pyx.

from libc.stdint cimport int64_t

from hybridcg._core.auto.curvature cimport Curvature
from hybridcg._core.auto.differences cimport Differences
from hybridcg._core.evaluator cimport Evaluator, is_blocked
from hybridcg._core.ray cimport Ray
from hybridcg._core.workspace cimport Workspace


cdef struct Stepper:
    Evaluator* evaluator
    Curvature curvature
    Differences differences
    Ray ray
    bint exact  # the objective's own gradient is in use

    double* scale  # how far each variable may be expected to move
    double first_length  # of a step with no curvature to go by, in scales

    double* x
    double value
    double* gradient
    double* direction
    double slope  # along the direction
    double gain  # the decrease of the last step
    double length  # of the last step, in scales; 0 where it is not worth finding
    int wall_steps  # in a row that ended at a wall
    bint gradient_is_doubtful  # the last step that was long enough to tell disagreed with it


cdef void open_stepper(Stepper* stepper, Workspace* workspace, Evaluator* evaluator) noexcept nogil

# Finds the gradient at x, and the value too if that is infinite.
cdef void refresh_gradient(Stepper* stepper) noexcept nogil

# Restarts H from the scales, or from the curvature that central differences measured.
cdef void forget_curvature(Stepper* stepper) noexcept nogil

# Sets the direction and its slope, which is 0 if there is no way down.
cdef void choose_direction(Stepper* stepper) noexcept nogil

# Leaves a lower point in the ray, or returns False.
cdef bint search_line(Stepper* stepper) noexcept nogil

# Moves to the ray's point. Unless `is_last`, finds the gradient there and learns from it.
cdef void advance(Stepper* stepper, bint is_last) noexcept nogil

# The greatest move of any variable along the direction, in scales.
cdef double direction_length(const Stepper* stepper) noexcept nogil

# Whether the direction would change no variable beyond its last digits.
cdef bint step_is_negligible(const Stepper* stepper) noexcept nogil

# Of the projected gradient. False for a negative tolerance.
cdef bint gradient_is_within(const Stepper* stepper, double tolerance) noexcept nogil


cdef inline double unblocked(const Stepper* stepper, int64_t i, double move) noexcept nogil:
    """The move of variable i, reversed if a bound forbids it."""
    return -move if is_blocked(stepper.evaluator, i, stepper.x[i], move) else move


cdef inline bint is_held(const Stepper* stepper, int64_t i) noexcept nogil:
    return is_blocked(stepper.evaluator, i, stepper.x[i], -stepper.gradient[i])
