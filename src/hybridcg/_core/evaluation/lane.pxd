# A gate for one of several methods that run at once. The method runs in a fiber, and sees a serial
# world: its ledger starts each turn as a copy of the run's and learns only of the lane's own
# points, and its objective is a request that pauses the fiber until it has been answered.

from libc.stdint cimport int64_t

from hybridcg._core.base.fiber cimport Body
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.broker cimport Broker
from hybridcg._core.evaluation.gate cimport Evaluator
from hybridcg._core.evaluation.ledger cimport Ledger
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.space cimport Space
from hybridcg._core.evaluation.task cimport Event


cdef struct Request:
    int64_t count  # 0 between turns
    const double* points  # with all variables
    double* values
    Sample sample  # the arrays of the first point; only a single point has derivatives
    int64_t sent
    int64_t answered


cdef struct Lane:
    Space space
    Ledger ledger
    Broker broker
    Evaluator evaluator
    void* fiber
    Body take_turn
    void* data  # of that
    Request request
    const Event* event  # to be passed on, since Python cannot be called from a fiber
    int64_t iterations  # that the run's ledger has been told of
    int64_t began  # its turn, at this count of evaluations
    int64_t place  # among those that ask; the lowest goes first
    Lane* next  # in whichever queue it is


# NULL if memory ran out.
cdef Lane* open_lane(
    Workspace* workspace, const Evaluator* whole, Body take_turn, void* data
) noexcept nogil
# Runs it to its next request or to the end of its turn, and tells `whole` what it has found out.
cdef void run_lane(Lane* lane, Evaluator* whole) noexcept nogil
