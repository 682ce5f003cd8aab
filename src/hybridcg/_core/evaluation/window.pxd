# The points in flight. Answers may come in any order, but enter the ledger in the order in which
# their points went out, so that timing has no say in the run; unless it is unordered.

from libc.stdint cimport int64_t, uint64_t

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.gate cimport Evaluator
from hybridcg._core.evaluation.journal cimport Journal
from hybridcg._core.evaluation.sample cimport Sample


cdef struct Trial:
    const double* x  # with all variables; its owner lends it, and the sample's arrays
    Sample sample
    uint64_t key  # in the memo, if there is one
    void* owner
    double* value  # where the owner wants it
    bint is_answered
    bint ends_chunk  # the last of the points that went out together


cdef struct Window:
    Evaluator* evaluator  # the run's
    Journal* journal
    Trial* trials  # a ring
    int64_t capacity
    int64_t first  # the number of the oldest; they count from 0
    int64_t end
    bint is_unordered  # an answered trial has been entered already
    double* point  # scratch


cdef void open_window(
    Window* window, Workspace* workspace, Evaluator* evaluator, Journal* journal, int64_t capacity
) noexcept nogil
cdef void send_out(Window* window, Trial trial) noexcept nogil
cdef bint is_in_flight(const Window* window, uint64_t key) noexcept nogil
# Calls the objective for the oldest trial, and for as many others as one batch takes.
cdef void answer_oldest(Window* window) noexcept nogil
# Gives its answer to the ledger, the memo and its owner.
cdef void deliver_answer(Window* window, Trial* trial) noexcept nogil
# Enters the oldest trial, which has its answer, in the ledger, and takes it out.
cdef Trial* retire_oldest(Window* window) noexcept nogil
# Enters the answers that wait behind an open trial. The ledger is then fit only to be read.
cdef void enter_early_answers(Window* window) noexcept nogil


cdef inline Trial* trial_at(const Window* window, int64_t number) noexcept nogil:
    return window.trials + number % window.capacity


cdef inline bint is_awaited(const Window* window, int64_t number) noexcept nogil:
    return window.first <= number < window.end and not trial_at(window, number).is_answered
