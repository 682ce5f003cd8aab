from libc.stdint cimport int64_t
from libc.string cimport memset

from hybridcg._core.base.checks cimport CHECKED, require
from hybridcg._core.base.clock cimport now
from hybridcg._core.base.numeric cimport larger
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.evaluation.space cimport Space, gather
from hybridcg._core.evaluation.task cimport Objective

cdef enum:
    MOST_BATCH_POINTS = 4096
    MOST_BATCH_NUMBERS = 4194304

cdef double FIRST_PACE = 0.25  # of max_time for each point, so that the first batch is small


cdef void open_broker(
    Broker* broker, Workspace* workspace, const Space* space, Objective objective, double max_time
) noexcept nogil:
    """`broker` must be zeroed."""
    broker.space, broker.objective = space, objective
    broker.pace = FIRST_PACE * max_time
    if space.free_index != NULL:
        broker.full_gradient = reserve_vector(workspace, space.full_n)
    if objective.batch != NULL:
        broker.capacity = max(1, min(MOST_BATCH_POINTS, MOST_BATCH_NUMBERS // space.full_n))
        broker.rows = reserve_vector(workspace, broker.capacity * space.full_n)
        broker.was_called = <bint*> reserve(workspace, broker.capacity, sizeof(bint))


cdef int64_t batch_size(const Broker* broker, int64_t wanted, double seconds_left) noexcept nogil:
    cdef double time_allows = seconds_left / broker.pace
    if time_allows < wanted:
        wanted = min(wanted, <int64_t> larger(time_allows, 1) + 1)
    return min(wanted, broker.capacity)


cdef void call_batch(Broker* broker, int64_t count, double* values) noexcept nogil:
    cdef double began = now()
    if CHECKED:
        require(0 < count <= broker.capacity, "a batch fits its rows")
    memset(broker.was_called, 0, count * sizeof(bint))
    broker.objective.batch(
        broker.space.full_n, count, broker.rows, values, broker.was_called, broker.objective.data
    )
    broker.pace = (now() - began) / count
    cdef int64_t k
    for k in range(count if broker.space.free_index != NULL else 0):
        gather(broker.space, batch_row(broker, k), batch_row(broker, k))
