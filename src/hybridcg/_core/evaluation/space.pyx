from libc.float cimport DBL_MAX
from libc.math cimport fabs, isfinite
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport smaller
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.evaluation.task cimport Task

cdef double HORIZON = 1e50  # in sizes of the start and the bounds; its square is far from overflow


cdef void drop_fixed_variables(Space* space, Workspace* workspace, const Task* task) noexcept nogil:
    cdef double* lower = reserve_vector(workspace, space.n)
    cdef double* upper = reserve_vector(workspace, space.n)
    space.free_index = <int64_t*> reserve(workspace, space.n, sizeof(int64_t))
    space.full_x = reserve_vector(workspace, task.n)
    if workspace.failed:
        return
    cdef int64_t i, count = 0
    for i in range(task.n):
        if task.lower[i] < task.upper[i]:
            space.free_index[count] = i
            count += 1
    copy(task.n, space.full_x, task.lower)
    gather(space, lower, task.lower)
    gather(space, upper, task.upper)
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
    space.n = space.full_n = task.n
    space.lower, space.upper = task.lower, task.upper
    space.horizon = find_horizon(task)
    cdef int64_t i
    for i in range(task.n if task.lower != NULL else 0):
        space.n -= task.lower[i] == task.upper[i]
    if space.n < task.n:
        drop_fixed_variables(space, workspace, task)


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
