from libc.math cimport INFINITY, NAN
from libc.stdint cimport int64_t

from hybridcg._core.base.status cimport STUCK
from hybridcg._core.base.vectors cimport (
    SHORT_VECTOR, add_scaled, all_finite, exceeds, fill, kernels,
)
from hybridcg._core.evaluation.broker cimport Broker, batch_row, call_batch, call_one
from hybridcg._core.evaluation.gate cimport Evaluator, Probe, next_batch_size, place
from hybridcg._core.evaluation.ledger cimport count_down_clock, may_evaluate, record
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.samples cimport evaluate_merit, evaluate_several
from hybridcg._core.evaluation.space cimport Space, gather, project, scatter

cdef enum:
    MOST_REFUSALS = 100000  # a refusal uses no budget, so it needs a limit of its own


cdef enum Admission:
    REFUSED
    ADMITTED
    NEAR  # and within the horizon


cdef Admission admit(Evaluator* evaluator, double* x) noexcept nogil:
    project(evaluator.space, evaluator.n, x)
    cdef bint is_near = not exceeds(evaluator.n, x, evaluator.space.horizon)
    if is_near or all_finite(evaluator.n, x):
        evaluator.refusals = 0
        return NEAR if is_near else ADMITTED
    evaluator.refusals += 1
    if evaluator.refusals > MOST_REFUSALS:
        stop(evaluator, STUCK)
    return REFUSED


cdef inline double call(
    Evaluator* evaluator, const double* x, double* gradient, bint is_near
) noexcept nogil:
    cdef Sample sample = Sample(NAN, gradient, NULL, NULL, 0)
    call_one(evaluator.broker, x, &sample)
    cdef double value = record(evaluator.ledger, x, &sample, is_near)
    count_down_clock(evaluator.ledger)
    return value


cdef double evaluate(Evaluator* evaluator, double* x, double* gradient) noexcept nogil:
    if evaluator.annex != NULL:
        return evaluate_merit(evaluator, x, gradient)
    cdef Admission admission = admit(evaluator, x) if may_evaluate(evaluator.ledger) else REFUSED
    if admission != REFUSED:
        return call(evaluator, x, gradient, admission == NEAR)
    if gradient != NULL:
        fill(evaluator.n, gradient, NAN)
    return INFINITY


cdef double evaluate_step(
    Evaluator* evaluator, double* x, const double* origin, double step, const double* direction,
    double* gradient,
) noexcept nogil:
    cdef const Space* space = evaluator.space
    if space.lower != NULL or evaluator.annex != NULL or evaluator.n < SHORT_VECTOR:
        add_scaled(evaluator.n, x, origin, step, direction)
    elif not kernels.step_exceeds(evaluator.n, x, origin, step, direction, space.horizon) and (
        may_evaluate(evaluator.ledger)
    ):
        evaluator.refusals = 0
        return call(evaluator, x, gradient, True)
    return evaluate(evaluator, x, gradient)


cdef void evaluate_batch(Evaluator* evaluator, int64_t count, double* values) noexcept nogil:
    """Of the broker's first `count` rows."""
    cdef Broker* broker = evaluator.broker
    cdef Sample sample
    cdef int64_t k
    call_batch(broker, count, values)
    for k in range(count):
        if broker.was_called[k]:
            sample = Sample(values[k], NULL, NULL, NULL, 0)
            if evaluator.space.free_index != NULL:
                gather(evaluator.space, batch_row(broker, k), batch_row(broker, k))
            values[k] = record(evaluator.ledger, batch_row(broker, k), &sample, False)
        else:
            values[k] = INFINITY
    count_down_clock(evaluator.ledger)


cdef void evaluate_points(
    Evaluator* evaluator, int64_t count, double* points, double* values
) noexcept nogil:
    cdef int64_t k, size, done = 0, n = evaluator.n
    if evaluator.annex != NULL:
        evaluate_several(evaluator, count, points, NULL, values, NULL)
        return
    if evaluator.broker.capacity == 0:
        for k in range(count):
            values[k] = evaluate(evaluator, points + k * n, NULL)
        return
    fill(count, values, INFINITY)
    while done < count and may_evaluate(evaluator.ledger):
        size = 0
        for k in range(done, done + next_batch_size(evaluator, count - done)):
            if admit(evaluator, points + k * n) == REFUSED:
                break
            scatter(evaluator.space, batch_row(evaluator.broker, size), points + k * n)
            size += 1
        if size > 0:
            evaluate_batch(evaluator, size, values + done)
        done += max(size, 1)


cdef void evaluate_probes(
    Evaluator* evaluator, double* x, int64_t count, Probe* probes, double* values
) noexcept nogil:
    cdef bint in_batches = evaluator.broker.capacity > 0
    cdef int64_t k, size, done = 0
    cdef double original
    if evaluator.annex != NULL:
        evaluate_several(evaluator, count, x, probes, values, NULL)
        return
    while done < count and may_evaluate(evaluator.ledger):
        size = next_batch_size(evaluator, count - done) if in_batches else 1
        for k in range(done, done + size):
            original = place(evaluator.space, x, probes + k)
            x[probes[k].index] = probes[k].coordinate
            if in_batches:
                scatter(evaluator.space, batch_row(evaluator.broker, k - done), x)
            else:
                values[k] = call(evaluator, x, NULL, False)
            x[probes[k].index] = original
        if in_batches:
            evaluate_batch(evaluator, size, values + done)
        done += size
    fill(count - done, values + done, INFINITY)
