# Keeps the window of a concurrent search full. Each lane takes turns of the one schedule; another
# lane starts whenever there is room that no running one asks for. Exactly one runs at a time, in
# an order that follows from the answers alone, so what they share needs no lock.

from libc.stdint cimport int64_t

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.lane cimport Lane
from hybridcg._core.evaluation.window cimport Window
from hybridcg._core.search.run cimport Run
from hybridcg._core.search.schedule cimport Search


cdef struct Queue:
    Lane* first
    Lane* last


cdef struct Dispatcher:
    Run* run
    Window window
    Workspace workspace  # apart from the run's, since a search can do without one more lane
    Search* search
    Lane** lanes
    int64_t lane_count
    int64_t most_lanes
    Queue asking  # with points that have not gone out yet
    Queue idle
    int64_t repeats  # points in a row that the memo knew


# `strays` is the most that will be adopted. NULL if memory ran out.
cdef Dispatcher* open_dispatcher(Run* run, int64_t strays) noexcept nogil
# Sends out a point, with all variables, that no lane has asked for. Only before the first advance.
cdef void adopt_point(Dispatcher* dispatcher, const double* x) noexcept nogil
# Passes on the answers that are due, and sends out new points in their place.
cdef void advance_dispatcher(Dispatcher* dispatcher) noexcept nogil
# A run that ends by itself still takes the answers for its window, so that its end does not depend
# on which had been started.
cdef bint wants_answers(const Dispatcher* dispatcher) noexcept nogil
cdef void close_dispatcher(Dispatcher* dispatcher) noexcept nogil
