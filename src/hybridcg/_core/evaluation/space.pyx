from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, ceil, fabs, floor, isfinite, rint
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp, smaller
from hybridcg._core.base.vectors cimport all_finite, copy
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.evaluation.log_scale cimport (
    coordinate_of, list_given_numbers, number_at, on_grid,
)
from hybridcg._core.evaluation.task cimport Task, is_flagged, takes_whole_values

cdef double HORIZON = 1e50  # in sizes of the start and the bounds; its square is far from overflow


cdef inline double lowest_of(const Task* task, int64_t i) noexcept nogil:
    cdef double bound = task.lower[i] if task.lower != NULL else -INFINITY
    return ceil(bound) + 0.0 if takes_whole_values(task, i) else bound


cdef inline double highest_of(const Task* task, int64_t i) noexcept nogil:
    cdef double bound = task.upper[i] if task.upper != NULL else INFINITY
    return floor(bound) if takes_whole_values(task, i) else bound


cdef inline bint is_fixed(const Task* task, int64_t i) noexcept nogil:
    cdef double low = lowest_of(task, i), high = highest_of(task, i)
    return low == high or (is_flagged(task.is_log, i) and coordinate_of(low) == coordinate_of(high))


cdef void choose_variables(Space* space, Workspace* workspace, const Task* task) noexcept nogil:
    cdef double* lower = reserve_vector(workspace, space.n)
    cdef double* upper = reserve_vector(workspace, space.n)
    space.free_index = <int64_t*> reserve(workspace, space.n, sizeof(int64_t))
    space.places = <int64_t*> reserve(workspace, task.n, sizeof(int64_t))
    space.full_x = reserve_vector(workspace, task.n)
    if workspace.failed:
        return
    cdef int64_t i, k, kind
    cdef int64_t[3] next_place = [0, space.continuous, space.ordered]
    for i in range(task.n):
        space.full_x[i], space.places[i] = lowest_of(task, i), -1
        if is_fixed(task, i):
            continue
        kind = takes_whole_values(task, i) + is_flagged(task.is_choice, i)
        k = space.places[i] = next_place[kind]
        next_place[kind] += 1
        space.free_index[k], lower[k], upper[k] = i, lowest_of(task, i), highest_of(task, i)
        if is_flagged(task.is_log, i):
            lower[k], upper[k] = coordinate_of(lower[k]), coordinate_of(upper[k])
    space.lower, space.upper = lower, upper


cdef double find_horizon(const Task* task) noexcept nogil:
    if task.lower != NULL and all_finite(task.n, task.lower) and all_finite(task.n, task.upper):
        return INFINITY
    cdef const double* arrays[5]
    arrays[:] = [task.start, task.lower, task.upper, task.region_lower, task.region_upper]
    cdef double size = 1
    cdef int64_t i, k
    for k in range(5):
        if arrays[k] != NULL:
            for i in range(task.n):
                if fabs(arrays[k][i]) > size and isfinite(arrays[k][i]):
                    size = fabs(arrays[k][i])
    return smaller(HORIZON * size, DBL_MAX)


cdef void open_space(Space* space, Workspace* workspace, const Task* task) noexcept nogil:
    """`space` must be zeroed."""
    space.n = space.continuous = space.ordered = space.full_n = task.n
    space.task, space.lower, space.upper = task, task.lower, task.upper
    space.horizon = find_horizon(task)
    cdef int64_t i
    if task.lower == NULL and task.is_whole == NULL:
        return
    for i in range(task.n):
        if is_fixed(task, i):
            space.n -= 1
            space.ordered -= 1
            space.continuous -= 1
        else:
            space.ordered -= is_flagged(task.is_choice, i)
            space.continuous -= takes_whole_values(task, i)
            space.has_log_scales |= is_flagged(task.is_log, i)
    if space.continuous < task.n or space.has_log_scales:
        choose_variables(space, workspace, task)
    if space.has_log_scales:
        list_given_numbers(&space.given, workspace, task)


cdef double number_on_log_scale(const Space* space, int64_t i, double coordinate) noexcept nogil:
    cdef int64_t k = space.free_index[i]
    cdef double number = number_at(&space.given, coordinate)
    if i >= space.continuous:
        number = rint(number)
    return clamp(number, lowest_of(space.task, k), highest_of(space.task, k))


cdef double fitted_on_log_scale(const Space* space, int64_t i, double coordinate) noexcept nogil:
    if i < space.continuous:
        return on_grid(coordinate)
    return coordinate_of(number_on_log_scale(space, i, coordinate))


cdef double stepped(const Space* space, int64_t i, double coordinate, double step) noexcept nogil:
    if is_on_log_scale(space, i):
        return coordinate_of(number_on_log_scale(space, i, coordinate) + step)
    return coordinate + step


cdef void gather(const Space* space, double* out, const double* full) noexcept nogil:
    cdef int64_t i
    if space.free_index == NULL:
        copy(space.n, out, full)
        return
    for i in range(space.n):
        out[i] = full[space.free_index[i]]
        if is_on_log_scale(space, i):
            out[i] = coordinate_of(out[i])


cdef void scatter(const Space* space, double* full, const double* x) noexcept nogil:
    cdef int64_t i
    if space.free_index == NULL:
        copy(space.n, full, x)
        return
    if full != space.full_x:
        copy(space.full_n, full, space.full_x)
    for i in range(space.n):
        full[space.free_index[i]] = (
            number_on_log_scale(space, i, x[i]) if is_on_log_scale(space, i) else x[i]
        )
