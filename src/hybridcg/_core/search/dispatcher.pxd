# Keeps the window of a concurrent search full. Each lane takes turns of the one schedule; another
# lane starts whenever there is room that no running one asks for. Exactly one runs at a time, in
# an order that follows from the answers alone, so what they share needs no lock.

from libc.stdint cimport int64_t

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.lane cimport Lane
from hybridcg._core.evaluation.window cimport Trial, Window
from hybridcg._core.search.run cimport Run
from hybridcg._core.search.schedule cimport Search

cdef enum:
    # Without order, a trial is overdue once each place has had this many later answers. With
    # lognormal times and σ = 0.8, one in five thousand is.
    OVERDUE = 12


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

    # Only where answers are used as they come.
    int64_t wanted_end  # of the window; points go out on demand
    int64_t waiting  # trials in the window that have no answer yet
    Trial loose  # scratch for one outside it


# `strays` is the most that will be adopted. If it `insists`, lanes of random points make up for
# what the search cannot give. NULL if memory ran out.
cdef Dispatcher* open_dispatcher(Run* run, int64_t strays, bint insists) noexcept nogil
# Sends out a point, with all variables, that no lane has asked for. Only before the first advance.
cdef void adopt_point(Dispatcher* dispatcher, const double* x) noexcept nogil
# Passes on the answers that are due, and sends out new points in their place.
cdef void advance_dispatcher(Dispatcher* dispatcher) noexcept nogil
# A run that ends by itself still takes the answers for its window, so that its end does not depend
# on which had been started.
cdef bint wants_answers(const Dispatcher* dispatcher) noexcept nogil
cdef void close_dispatcher(Dispatcher* dispatcher) noexcept nogil

# In place of advancing it, where answers are used as they come. An overdue trial leaves the
# window, and its lane takes the point for undefined. Its answer may still come, as a loose one.
cdef bint send_one(Dispatcher* dispatcher) noexcept nogil
cdef Trial* loose_trial(Dispatcher* dispatcher, const double* x) noexcept nogil
cdef void use_answer(Dispatcher* dispatcher, Trial* trial) noexcept nogil
