# The one gate to the objective. It counts, enforces budgets and bounds, keeps the best point and
# decides the exits that do not depend on the method.
#
# Methods see only the free variables, and only values that are finite or +infinity (NaN arrives
# as +infinity). Once the run has stopped every request returns +infinity without a call, so a
# method needs to test `running` only in loops that would not end by themselves.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from hybridcg._core.history cimport History
from hybridcg._core.numeric cimport clamp
from hybridcg._core.status cimport RUNNING, Status
from hybridcg._core.task cimport Objective, Observer, Settings, Task
from hybridcg._core.workspace cimport Workspace


cdef struct Evaluator:
    Objective objective
    Observer observer
    Status status

    int64_t n  # free variables
    const double* lower  # NULL without bounds
    const double* upper
    int64_t full_n
    int64_t* free_index  # NULL unless a variable is fixed
    double* full_x
    double* full_gradient

    int64_t evaluations
    int64_t gradients
    int64_t iterations
    double* best_x
    double best_value
    double first_value  # as returned, for a run that never sees a finite one
    History history

    int64_t max_evals
    int64_t max_iter
    double target
    double deadline
    double horizon  # a best point beyond it means that f falls without limit
    bint is_near  # the point being evaluated is known to be within the horizon
    int64_t refusals  # requests in a row with a non-finite coordinate

    int64_t patience  # the stall rule's least window; 0 turns the rule off
    int64_t first_evaluation  # the count at which this call began
    int64_t stall_limit
    double progress_value
    double least_gain  # that counts as progress, however small f is; a method may set it

    double last_reading
    double next_tick
    int clock_stride
    int until_clock

    double* batch_points
    bint* batch_called
    int64_t batch_capacity
    double batch_pace  # seconds for each point


# The point x with one coordinate replaced.
cdef struct Probe:
    int64_t index
    double coordinate


cdef void open_evaluator(
    Evaluator* evaluator, Workspace* workspace, const Task* task, const Settings* settings
) noexcept nogil

# Starts the budgets from the present counts, which a resumed run has restored by now.
cdef void start_budgets(Evaluator* evaluator, const Settings* settings) noexcept nogil

# These move a point that lies outside the bounds onto them, in place. `gradient` may be NULL.
cdef double evaluate(Evaluator* evaluator, double* x, double* gradient) noexcept nogil
cdef void evaluate_points(
    Evaluator* evaluator, int64_t count, double* points, double* values
) noexcept nogil

# x must be finite and within the bounds; it is unchanged on return.
cdef void evaluate_probes(
    Evaluator* evaluator, double* x, int64_t count, Probe* probes, double* values
) noexcept nogil

cdef void finish_iteration(Evaluator* evaluator) noexcept nogil

# Between all variables and the free ones.
cdef void gather(const Evaluator* evaluator, double* out, const double* full) noexcept nogil
cdef void scatter(const Evaluator* evaluator, double* full, const double* x) noexcept nogil


cdef inline bint running(const Evaluator* evaluator) noexcept nogil:
    return evaluator.status == RUNNING


cdef inline void stop(Evaluator* evaluator, Status status) noexcept nogil:
    """The first reason stands."""
    if evaluator.status == RUNNING:
        evaluator.status = status


cdef inline double lower_bound(const Evaluator* evaluator, int64_t i) noexcept nogil:
    return evaluator.lower[i] if evaluator.lower != NULL else -INFINITY


cdef inline double upper_bound(const Evaluator* evaluator, int64_t i) noexcept nogil:
    return evaluator.upper[i] if evaluator.upper != NULL else INFINITY


cdef inline void project(const Evaluator* evaluator, double* x) noexcept nogil:
    cdef int64_t i
    if evaluator.lower != NULL:
        for i in range(evaluator.n):
            x[i] = clamp(x[i], evaluator.lower[i], evaluator.upper[i])


cdef inline bint is_blocked(
    const Evaluator* evaluator, int64_t i, double coordinate, double move
) noexcept nogil:
    """Whether variable i sits on a bound that forbids a move of this sign."""
    if evaluator.lower == NULL:
        return False
    # The bounds come first: unlike the signs, they are easy to predict.
    return (
        (coordinate <= evaluator.lower[i] and move < 0)
        or (coordinate >= evaluator.upper[i] and move > 0)
    )


cdef inline double forward_coordinate(
    const Evaluator* evaluator, int64_t i, double coordinate, double step
) noexcept nogil:
    """Where to put a one-sided probe: ahead if there is room, else on the roomier side."""
    cdef double low = lower_bound(evaluator, i), high = upper_bound(evaluator, i)
    if coordinate + step > high and coordinate - low > high - coordinate:
        step = -step
    return clamp(coordinate + step, low, high)


cdef inline double evaluate_probe(
    Evaluator* evaluator, double* x, int64_t index, double coordinate
) noexcept nogil:
    cdef Probe probe = Probe(index, coordinate)
    cdef double value
    evaluate_probes(evaluator, x, 1, &probe, &value)
    return value
