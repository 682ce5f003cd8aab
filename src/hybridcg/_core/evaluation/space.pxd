# Between the user's x and the solver's, which has only the variables that the bounds leave free:
# first the continuous ones, then the whole numbers, and last of those the choices. Of a variable
# on a log scale the solver has the logarithm.

from libc.math cimport INFINITY, isfinite, rint
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.log_scale cimport GivenNumbers
from hybridcg._core.evaluation.task cimport Task


cdef struct Space:
    int64_t n  # free variables
    int64_t continuous
    int64_t ordered  # the others are choices
    const double* lower  # of the free variables; NULL without bounds
    const double* upper
    int64_t full_n
    # These three are NULL unless a variable is fixed, whole or on a log scale.
    int64_t* free_index
    int64_t* places  # of each variable among the free ones, or −1
    double* full_x  # holds the fixed values
    const Task* task
    bint has_log_scales
    GivenNumbers given
    double horizon  # a best point beyond it means that f falls without limit; infinite in a box


cdef void open_space(Space* space, Workspace* workspace, const Task* task) noexcept nogil

# From all variables to the free ones, and back.
cdef void gather(const Space* space, double* out, const double* full) noexcept nogil
cdef void scatter(const Space* space, double* full, const double* x) noexcept nogil

# The nearest coordinate that a variable on a log scale can have, from one within its bounds.
cdef double fitted_on_log_scale(const Space* space, int64_t i, double coordinate) noexcept nogil
# The coordinate of a whole number, after adding so much to it.
cdef double stepped(const Space* space, int64_t i, double coordinate, double step) noexcept nogil


cdef inline int64_t full_index(const Space* space, int64_t i) noexcept nogil:
    return space.free_index[i] if space.free_index != NULL else i


cdef inline bint is_on_log_scale(const Space* space, int64_t i) noexcept nogil:
    return space.has_log_scales and space.task.is_log[space.free_index[i]]


cdef inline double slope_of_scale(const Space* space, int64_t i, const double* full) noexcept nogil:
    """The derivative of the user's variable by the solver's, at a point with all variables."""
    return full[space.free_index[i]] if is_on_log_scale(space, i) else 1


cdef inline int64_t count_options(const Space* space, int64_t i) noexcept nogil:
    """Of a choice."""
    return <int64_t> (space.upper[i] - space.lower[i]) + 1


cdef inline double lower_bound(const Space* space, int64_t i) noexcept nogil:
    return space.lower[i] if space.lower != NULL else -INFINITY


cdef inline double upper_bound(const Space* space, int64_t i) noexcept nogil:
    return space.upper[i] if space.upper != NULL else INFINITY


cdef inline void project(const Space* space, int64_t n, double* x) noexcept nogil:
    """The first n variables."""
    cdef int64_t i
    if space.has_log_scales:
        for i in range(n):
            x[i] = fitted(space, i, x[i])
    elif space.lower != NULL:
        for i in range(n):
            x[i] = clamp(x[i], space.lower[i], space.upper[i])
        for i in range(space.continuous, n):
            x[i] = rint(x[i]) + 0.0  # never −0


cdef inline double fitted(const Space* space, int64_t i, double coordinate) noexcept nogil:
    """As `project` would leave it."""
    if space.lower == NULL:
        return coordinate
    coordinate = clamp(coordinate, space.lower[i], space.upper[i])
    if is_on_log_scale(space, i):
        return fitted_on_log_scale(space, i, coordinate)
    return coordinate if i < space.continuous else rint(coordinate) + 0.0


cdef inline bint contains(const Space* space, int64_t n, const double* x) noexcept nogil:
    cdef int64_t i
    for i in range(n):
        if not (isfinite(x[i]) and lower_bound(space, i) <= x[i] <= upper_bound(space, i)):
            return False
    return True


cdef inline bint is_blocked(
    const Space* space, int64_t i, double coordinate, double move
) noexcept nogil:
    """Whether variable i sits on a bound that forbids a move of this sign."""
    if space.lower == NULL:
        return False
    # The bounds come first: unlike the signs, they are easy to predict.
    return (
        (coordinate <= space.lower[i] and move < 0) or (coordinate >= space.upper[i] and move > 0)
    )


cdef inline double forward_coordinate(
    const Space* space, int64_t i, double coordinate, double step
) noexcept nogil:
    """Where to put a one-sided probe: ahead if there is room, else on the roomier side."""
    cdef double low = lower_bound(space, i), high = upper_bound(space, i)
    if coordinate + step > high and coordinate - low > high - coordinate:
        step = -step
    return clamp(coordinate + step, low, high)


cdef inline bint has_same_whole_numbers(
    const Space* space, const double* a, const double* b
) noexcept nogil:
    cdef int64_t i
    for i in range(space.continuous, space.n):
        if a[i] != b[i]:
            return False
    return True


cdef inline double land(const Space* space, int64_t i, double start, double move) noexcept nogil:
    """start + move, or the bound that it misses by no more than the move's rounding."""
    cdef double end = start + move, low = lower_bound(space, i), high = upper_bound(space, i)
    cdef double rounding = 1e-12 * (move if move > 0 else -move)
    if end - low < rounding or high - end < rounding:
        return low if end - low < high - end else high
    return end
