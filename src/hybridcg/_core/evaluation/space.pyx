from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, ceil, fabs, floor, isfinite
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport smaller
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.evaluation.task cimport Task

cdef double HORIZON = 1e50  # in sizes of the start and the bounds; its square is far from overflow


cdef inline bint is_whole(const Task* task, int64_t i) noexcept nogil:
    return task.is_whole != NULL and task.is_whole[i]


cdef inline double lowest_of(const Task* task, int64_t i) noexcept nogil:
    cdef double bound = task.lower[i] if task.lower != NULL else -INFINITY
    return ceil(bound) + 0.0 if is_whole(task, i) else bound


cdef inline double highest_of(const Task* task, int64_t i) noexcept nogil:
    cdef double bound = task.upper[i] if task.upper != NULL else INFINITY
    return floor(bound) if is_whole(task, i) else bound


cdef void choose_variables(Space* space, Workspace* workspace, const Task* task) noexcept nogil:
    cdef double* lower = reserve_vector(workspace, space.n)
    cdef double* upper = reserve_vector(workspace, space.n)
    space.free_index = <int64_t*> reserve(workspace, space.n, sizeof(int64_t))
    space.full_x = reserve_vector(workspace, task.n)
    if workspace.failed:
        return
    cdef int64_t i, k
    cdef int64_t[2] next_place = [0, space.continuous]
    for i in range(task.n):
        space.full_x[i] = lowest_of(task, i)
        if lowest_of(task, i) < highest_of(task, i):
            k = next_place[<int> is_whole(task, i)]
            next_place[<int> is_whole(task, i)] += 1
            space.free_index[k], lower[k], upper[k] = i, lowest_of(task, i), highest_of(task, i)
    space.lower, space.upper = lower, upper


cdef double find_horizon(const Task* task) noexcept nogil:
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
    space.n = space.continuous = space.full_n = task.n
    space.lower, space.upper = task.lower, task.upper
    space.horizon = find_horizon(task)
    cdef int64_t i
    cdef bint is_fixed
    if task.lower == NULL and task.is_whole == NULL:
        return
    for i in range(task.n):
        is_fixed = lowest_of(task, i) == highest_of(task, i)
        space.n -= is_fixed
        space.continuous -= is_fixed or is_whole(task, i)
    if space.continuous < task.n:
        choose_variables(space, workspace, task)


cdef void gather(const Space* space, double* out, const double* full) noexcept nogil:
    cdef int64_t i
    if space.free_index == NULL:
        copy(space.n, out, full)
    else:
        for i in range(space.n):
            out[i] = full[space.free_index[i]]


cdef void scatter(const Space* space, double* full, const double* x) noexcept nogil:
    cdef int64_t i
    if space.free_index == NULL:
        copy(space.n, full, x)
        return
    if full != space.full_x:
        copy(space.full_n, full, space.full_x)
    for i in range(space.n):
        full[space.free_index[i]] = x[i]
