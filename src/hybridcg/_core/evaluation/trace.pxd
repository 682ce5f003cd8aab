# Tells a listener what the method is doing. Without one it costs a test of a pointer.

from libc.stdint cimport int64_t

from hybridcg._core.evaluation.gate cimport Evaluator
from hybridcg._core.evaluation.ledger cimport Ledger
from hybridcg._core.evaluation.task cimport Detail, Event


cdef inline void trace(
    const Evaluator* evaluator, Detail detail, const char* subject, const char* news,
    int64_t since, double value,
) noexcept nogil:
    """`subject` began at the count `since`, and has come to `value`. The texts must be static."""
    cdef const Ledger* ledger = evaluator.ledger
    cdef Event event
    if ledger.observer.on_event != NULL:
        event = Event(detail, subject, news, ledger.evaluations - since, value)
        ledger.observer.on_event(&event, ledger.observer.data)
