# The one gate to the objective: it fits each point to the space, asks the ledger's leave, has the
# broker evaluate it, and enters the sample in the ledger.
#
# Methods see only the free variables, and only ranks, which are finite or +infinity. Once the run
# has stopped every request returns +infinity without a call, so a method needs to test `running`
# only in loops that would not end by themselves.

from libc.stdint cimport int64_t

from hybridcg._core.base.status cimport RUNNING, Status
from hybridcg._core.evaluation.gate cimport Evaluator, Probe
from hybridcg._core.evaluation.ledger cimport Ledger, count_iteration, end_run

# These move a point that lies outside the bounds onto them, in place. `gradient` may be NULL; where
# the value is not finite it is NaN.
cdef double evaluate(Evaluator* evaluator, double* x, double* gradient) noexcept nogil
# At x = origin + step·direction, which it writes.
cdef double evaluate_step(
    Evaluator* evaluator, double* x, const double* origin, double step, const double* direction,
    double* gradient,
) noexcept nogil
cdef void evaluate_points(
    Evaluator* evaluator, int64_t count, double* points, double* values
) noexcept nogil

# x must be finite and within the bounds; it is unchanged on return.
cdef void evaluate_probes(
    Evaluator* evaluator, double* x, int64_t count, Probe* probes, double* values
) noexcept nogil


cdef inline bint running(const Evaluator* evaluator) noexcept nogil:
    return evaluator.ledger.status == RUNNING


cdef inline bint is_leading(const Evaluator* evaluator) noexcept nogil:
    """Whether the best point of the run is this gate's own. For a serial run it always is."""
    cdef const Ledger* ledger = evaluator.ledger
    return ledger == evaluator.overall or (
        ledger.has_improved and ledger.best_value <= evaluator.overall.best_value
    )


cdef inline void stop(Evaluator* evaluator, Status status) noexcept nogil:
    end_run(evaluator.ledger, status)


cdef inline void finish_iteration(Evaluator* evaluator) noexcept nogil:
    count_iteration(evaluator.ledger)


cdef inline double evaluate_probe(
    Evaluator* evaluator, double* x, int64_t index, double coordinate
) noexcept nogil:
    cdef Probe probe = Probe(index, coordinate)
    cdef double value
    evaluate_probes(evaluator, x, 1, &probe, &value)
    return value
