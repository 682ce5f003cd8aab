# Lets a batch end without its slowest points, where answers are used as they come. They stay in
# flight, and take the place of the slowest points of a later batch.

from libc.stdint cimport int64_t

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.broker cimport Backlog, Broker
from hybridcg._core.evaluation.lane cimport Lane
from hybridcg._core.evaluation.window cimport Window

cdef void open_backlog(
    Backlog* backlog, Workspace* workspace, const Broker* broker, int64_t capacity
) noexcept nogil
# It may hold `size` points from now on, and hands on none of the present ones.
cdef void restart_backlog(Backlog* backlog, int64_t size) noexcept nogil
# Returns whether the lane's backlog could take all that it still waits for, and has.
cdef bint leave_stragglers(Lane* lane, Window* window) noexcept nogil
