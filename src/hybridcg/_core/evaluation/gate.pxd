# The state of the one gate to the objective; evaluator.pxd has its interface.

from libc.float cimport DBL_MAX
from libc.math cimport fabs
from libc.stdint cimport int64_t, uint64_t

from hybridcg._core.base.numeric cimport clamp
from hybridcg._core.evaluation.broker cimport Broker, batch_size
from hybridcg._core.evaluation.constraints cimport Constraints
from hybridcg._core.evaluation.ledger cimport Ledger, evaluations_left
from hybridcg._core.evaluation.memo cimport Memo
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.space cimport Space


# What a problem needs that is more than a scalar in a box.
cdef struct Annex:
    Constraints constraints
    Memo* memo
    double* point  # scratch, as are the rest
    double* inside
    double* outside
    double* outputs
    double* jacobian
    double* batch_values
    uint64_t* batch_keys
    int64_t* batch_places


cdef struct Evaluator:
    Space* space
    Ledger* ledger
    Ledger* overall  # the run's; the other may be a lane's, which knows only of its own turn
    int64_t concurrency
    Broker* broker
    Annex* annex  # NULL for a scalar in a box
    int64_t n  # the variables that the method sees
    const double* tail  # the values of the others, if it sees only the continuous ones
    bint has_gradient  # of the objective and of every constraint
    int64_t refusals  # requests in a row that made no call
    # If set, the method gets this in place of the rank. It also changes the sample's gradient.
    double (*merit)(void* data, Sample* sample) noexcept nogil
    void* merit_data


# The point x with one coordinate replaced.
cdef struct Probe:
    int64_t index
    double coordinate


cdef inline bint is_constrained(const Evaluator* evaluator) noexcept nogil:
    return evaluator.annex != NULL and evaluator.annex.constraints.count > 0


cdef inline double* constraint_values(const Evaluator* evaluator, double* outputs) noexcept nogil:
    return outputs + evaluator.broker.outputs.residual_count


cdef inline double place(const Space* space, const double* x, Probe* probe) noexcept nogil:
    """Put the probe within the bounds, and return the coordinate that it replaces."""
    cdef int64_t i = probe.index
    if space.lower != NULL:
        probe.coordinate = clamp(probe.coordinate, space.lower[i], space.upper[i])
    if not fabs(probe.coordinate) <= DBL_MAX:
        probe.coordinate = x[i]
    return x[i]


cdef inline int64_t next_batch_size(const Evaluator* evaluator, int64_t wanted) noexcept nogil:
    cdef const Ledger* ledger = evaluator.ledger
    wanted = min(wanted, evaluations_left(ledger))
    return batch_size(evaluator.broker, wanted, ledger.deadline - ledger.last_reading)


cdef inline int64_t in_whole_rounds(const Evaluator* evaluator, int64_t count) noexcept nogil:
    """As many evaluations or more, for no more waiting."""
    return count + (evaluator.concurrency - count % evaluator.concurrency) % evaluator.concurrency
