from libc.stdint cimport int64_t

from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.evaluation.broker cimport Backlog, Broker, Straggler
from hybridcg._core.evaluation.lane cimport Lane, Request
from hybridcg._core.evaluation.window cimport Trial, Window, is_awaited, trial_at

cdef int ROWS_PER_GAP = 4  # while it fills; a gap ranks last, so many would blur a ranking


cdef void open_backlog(
    Backlog* backlog, Workspace* workspace, const Broker* broker, int64_t capacity
) noexcept nogil:
    cdef int64_t k, length = broker.space.full_n + broker.width
    cdef double* numbers = reserve_vector(workspace, capacity * length)
    backlog.stragglers = <Straggler*> reserve(workspace, capacity, sizeof(Straggler))
    backlog.size, backlog.capacity = 0, 0 if workspace.failed else capacity
    for k in range(backlog.capacity):
        backlog.stragglers[k] = Straggler(-1, False, 0, numbers + k * length)


cdef void restart_backlog(Backlog* backlog, int64_t size) noexcept nogil:
    cdef int64_t k
    backlog.size = min(size, backlog.capacity)
    for k in range(backlog.capacity):
        backlog.stragglers[k].is_wanted = False


cdef void swap(int64_t n, double* first, double* second) noexcept nogil:
    cdef int64_t i
    for i in range(n):
        first[i], second[i] = second[i], first[i]


cdef void trade(Broker* broker, Trial* trial, int64_t number, Straggler* straggler) noexcept nogil:
    cdef int64_t n = broker.space.full_n
    swap(n, <double*> trial.x, straggler.x)
    swap(broker.width, trial.sample.outputs, straggler.x + n)
    trial.value[0] = straggler.value
    broker.was_called[trial.value - broker.values] = straggler.is_wanted
    trial.x, trial.value, trial.owner = straggler.x, &straggler.value, NULL
    if broker.width > 0:
        trial.sample.outputs = straggler.x + n
    straggler.number, straggler.is_wanted = number, True


cdef Straggler* free_place(Backlog* backlog, const Window* window) noexcept nogil:
    """One with an answer to hand on, if there is any."""
    cdef Straggler* found = NULL
    cdef int64_t k
    for k in range(backlog.size):
        if not is_awaited(window, backlog.stragglers[k].number):
            found = backlog.stragglers + k
            if found.is_wanted:
                break
    return found


cdef bint leave_stragglers(Lane* lane, Window* window) noexcept nogil:
    cdef Backlog* backlog = lane.broker.backlog
    cdef const Request* request = &lane.request
    if backlog == NULL or request.sent < request.count:
        return False
    cdef int64_t k, number, ready = 0, empty = 0
    for k in range(backlog.size):
        if not is_awaited(window, backlog.stragglers[k].number):
            ready += backlog.stragglers[k].is_wanted
            empty += not backlog.stragglers[k].is_wanted
    if request.count - request.answered > ready + min(empty, request.count // ROWS_PER_GAP):
        return False
    for number in range(window.first, window.end):
        if trial_at(window, number).owner == lane and is_awaited(window, number):
            trade(&lane.broker, trial_at(window, number), number, free_place(backlog, window))
    return True
