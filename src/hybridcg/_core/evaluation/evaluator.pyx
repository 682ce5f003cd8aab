from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, NAN, fabs
from libc.stdint cimport int64_t, uint64_t

from hybridcg._core.base.status cimport NO_IMPROVEMENT, STUCK
from hybridcg._core.base.vectors cimport (
    SHORT_VECTOR, add_scaled, all_finite, copy, exceeds, fill, kernels,
)
from hybridcg._core.base.workspace cimport Workspace, reserve_vector
from hybridcg._core.evaluation.broker cimport (
    Broker, batch_row, batch_size, call_batch, call_one, complete_sample, open_jacobian_rows,
    row_sample,
)
from hybridcg._core.evaluation.constraints cimport allowed_part
from hybridcg._core.evaluation.gate cimport (
    Evaluator, Probe, find_violation, has_whole_numbers, is_penalized,
)
from hybridcg._core.evaluation.history cimport forget_below
from hybridcg._core.evaluation.ledger cimport (
    Ledger, count_down_clock, evaluations_left, improve, may_evaluate, record,
)
from hybridcg._core.evaluation.memo cimport key_for, recall, remember
from hybridcg._core.evaluation.merit cimport find_merit, find_merit_gradient
from hybridcg._core.evaluation.sample cimport INFEASIBLE_RANK, Sample, rank_of, wants_derivatives
from hybridcg._core.evaluation.space cimport Space, fitted, gather, project, scatter

cdef enum:
    MOST_REFUSALS = 50000  # so many repeated or forbidden points in a row leave nothing to try

cdef enum Admission:
    REFUSED
    ADMITTED
    NEAR  # and within the horizon


cdef void open_evaluator(Evaluator* evaluator, Workspace* workspace) noexcept nogil:
    cdef const Broker* broker = evaluator.broker
    if broker.width == 0:
        return
    evaluator.outputs = reserve_vector(workspace, broker.width)
    evaluator.jacobian = open_jacobian_rows(broker, workspace, evaluator.space.n)
    if broker.outputs.linear.is_kept != NULL:
        evaluator.ends = reserve_vector(workspace, 2 * evaluator.space.full_n)
    evaluator.ledger.best.outputs = reserve_vector(workspace, broker.width)
    if not workspace.failed:
        fill(broker.width, evaluator.ledger.best.outputs, NAN)
        evaluator.ledger.width = broker.width


cdef inline double* with_whole_numbers(Evaluator* evaluator, const double* x) noexcept nogil:
    if evaluator.point == NULL:
        return <double*> x
    copy(evaluator.n, evaluator.point, x)
    return evaluator.point


cdef double part_within_kept(Evaluator* evaluator, const double* x) noexcept nogil:
    """Of the way to x from the best point, which meets the kept constraints."""
    cdef double* outside = evaluator.ends + evaluator.space.full_n
    scatter(evaluator.space, evaluator.ends, evaluator.ledger.best_x)
    scatter(evaluator.space, outside, x)
    return allowed_part(evaluator.constraints.linear, evaluator.ends, outside)


cdef void draw_back(Evaluator* evaluator, double* x) noexcept nogil:
    cdef const double* best = evaluator.ledger.best_x
    cdef double part = part_within_kept(evaluator, x)
    cdef int64_t i
    if part < 1:
        for i in range(evaluator.n):
            x[i] = best[i] + part * (x[i] - best[i])
        project(evaluator.space, evaluator.n, x)


cdef inline Admission admit(Evaluator* evaluator, double* x) noexcept nogil:
    project(evaluator.space, evaluator.n, x)
    cdef double horizon = evaluator.space.horizon
    cdef bint is_near = horizon == INFINITY or not exceeds(evaluator.n, x, horizon)
    if not (is_near or all_finite(evaluator.n, x)):
        return REFUSED
    if evaluator.ends != NULL:
        draw_back(evaluator, x)
    return NEAR if is_near and evaluator.point == NULL else ADMITTED


cdef inline Admission admit_probe(Evaluator* evaluator, double* x, Probe* probe) noexcept nogil:
    """Puts it within the bounds, and into x."""
    probe.coordinate = fitted(evaluator.space, probe.index, probe.coordinate)
    if not fabs(probe.coordinate) <= DBL_MAX:
        probe.coordinate = x[probe.index]
    x[probe.index] = probe.coordinate
    return REFUSED if evaluator.ends != NULL and part_within_kept(evaluator, x) < 1 else ADMITTED


cdef void count_refusal(Evaluator* evaluator) noexcept nogil:
    """It uses no budget, so it needs a limit of its own."""
    evaluator.refusals += 1
    if evaluator.refusals > MOST_REFUSALS:
        stop(evaluator, NO_IMPROVEMENT if has_whole_numbers(evaluator) else STUCK)


cdef double refuse(Evaluator* evaluator, Sample* sample) noexcept nogil:
    if not is_blocked_by_constraint(evaluator):
        count_refusal(evaluator)
    sample.value, sample.violation = NAN, INFINITY
    if sample.outputs != evaluator.outputs:  # the rest of a long request may be refused too
        fill(evaluator.broker.width, sample.outputs, NAN)
    if sample.gradient != NULL:
        fill(evaluator.n, sample.gradient, NAN)
    return INFINITY


cdef inline double as_seen(
    Evaluator* evaluator, const double* x, const Sample* sample, double rank
) noexcept nogil:
    return rank if evaluator.merit == NULL else find_merit(evaluator.merit, x, sample, rank)


cdef double answer_again(Evaluator* evaluator, const double* point, Sample* sample) noexcept nogil:
    """Of a sample that the memo has filled."""
    count_refusal(evaluator)
    count_down_clock(evaluator.ledger)
    find_violation(evaluator, sample)
    return as_seen(evaluator, point, sample, rank_of(sample))


cdef inline double answer(
    Evaluator* evaluator, const double* point, Sample* sample, bint is_near
) noexcept nogil:
    """Of an admitted point, with all free variables."""
    cdef uint64_t key = 0
    if evaluator.memo != NULL:
        key = key_for(evaluator.memo, evaluator.space.n, point)
        if not wants_derivatives(sample) and recall(evaluator.memo, key, sample):
            return answer_again(evaluator, point, sample)
    call_one(evaluator.broker, point, evaluator.n, sample)
    evaluator.refusals = 0
    find_violation(evaluator, sample)
    cdef double rank = record(evaluator.ledger, point, sample, is_near)
    count_down_clock(evaluator.ledger)
    if evaluator.memo != NULL:
        remember(evaluator.memo, key, sample)
    return as_seen(evaluator, point, sample, rank)


cdef inline double admit_and_answer(Evaluator* evaluator, double* x, Sample* sample) noexcept nogil:
    cdef Admission admission = REFUSED
    if may_evaluate(evaluator.ledger) and not is_blocked_by_constraint(evaluator):
        admission = admit(evaluator, x)
    if admission == REFUSED:
        return refuse(evaluator, sample)
    return answer(evaluator, with_whole_numbers(evaluator, x), sample, admission == NEAR)


cdef double evaluate_sample(Evaluator* evaluator, double* x, Sample* sample) noexcept nogil:
    cdef double value = admit_and_answer(evaluator, x, sample)
    if sample.jacobian != NULL and evaluator.complete_jacobian != NULL and (
        is_penalized(evaluator) and sample.violation < INFINITY
    ):
        evaluator.complete_jacobian(evaluator.groups, x, sample)
    return value


cdef double evaluate(Evaluator* evaluator, double* x, double* gradient) noexcept nogil:
    cdef Sample sample = Sample(NAN, gradient, evaluator.outputs, NULL, 0)
    if gradient == NULL or evaluator.outputs == NULL:
        return admit_and_answer(evaluator, x, &sample)
    if is_penalized(evaluator) or evaluator.broker.outputs.residual_count > 0:
        sample.jacobian = evaluator.jacobian
    cdef double value = evaluate_sample(evaluator, x, &sample)
    if is_penalized(evaluator) and value < INFINITY:
        find_merit_gradient(evaluator.merit, sample.jacobian, gradient)
    return value


cdef double evaluate_step(
    Evaluator* evaluator, double* x, const double* origin, double step, const double* direction,
    double* gradient,
) noexcept nogil:
    cdef const Space* space = evaluator.space
    cdef Sample sample = Sample(NAN, gradient, NULL, NULL, 0)
    if space.lower != NULL or evaluator.memo != NULL or evaluator.n < SHORT_VECTOR:
        add_scaled(evaluator.n, x, origin, step, direction)
    elif not kernels.step_exceeds(evaluator.n, x, origin, step, direction, space.horizon) and (
        may_evaluate(evaluator.ledger)
    ):
        return answer(evaluator, x, &sample, True)  # that one pass over x has admitted it
    return evaluate(evaluator, x, gradient)


cdef double enter_answer(
    Evaluator* evaluator, const double* full_x, double* x, Sample* sample
) noexcept nogil:
    if evaluator.broker.width > 0:
        complete_sample(evaluator.broker, full_x, sample)
    gather(evaluator.space, x, full_x)
    evaluator.refusals = 0
    find_violation(evaluator, sample)
    return record(evaluator.ledger, x, sample, False)


# A request for several points.
cdef struct Order:
    double* points
    double* values
    double* answers
    int64_t waiting  # in the broker's rows


cdef inline Sample sample_for(Evaluator* evaluator, const Order* order, int64_t k) noexcept nogil:
    if order.answers == NULL:
        return Sample(NAN, NULL, evaluator.outputs, NULL, 0)
    return Sample(NAN, NULL, order.answers + k * (evaluator.broker.width + 1), NULL, 0)


cdef inline void deliver(
    const Evaluator* evaluator, Order* order, int64_t k, const Sample* sample, double value
) noexcept nogil:
    order.values[k] = value
    if order.answers != NULL:
        sample.outputs[evaluator.broker.width] = sample.value


cdef void send_batch(Evaluator* evaluator, Order* order) noexcept nogil:
    cdef Broker* broker = evaluator.broker
    cdef Sample sample
    cdef double value
    cdef int64_t k
    call_batch(broker, order.waiting)
    for k in range(order.waiting):
        sample = sample_for(evaluator, order, broker.places[k])
        if broker.was_called[k]:
            sample.value = broker.values[k]
            if broker.width > 0:
                copy(broker.width, sample.outputs, row_sample(broker, k).outputs)
            value = enter_answer(evaluator, batch_row(broker, k), broker.point, &sample)
            value = as_seen(evaluator, broker.point, &sample, value)
            if broker.backlog != NULL:  # the row may be another by now; the window remembers it
                copy(evaluator.n, order.points + broker.places[k] * evaluator.n, broker.point)
            elif evaluator.memo != NULL:
                remember(evaluator.memo, broker.keys[k], &sample)
        else:
            value = refuse(evaluator, &sample)
        deliver(evaluator, order, broker.places[k], &sample, value)
    order.waiting = 0
    count_down_clock(evaluator.ledger)


cdef bint add_to_batch(
    Evaluator* evaluator, Order* order, int64_t k, const double* point, Sample* sample
) noexcept nogil:
    """Returns False if it is to be answered by itself: the memo has it, or the run has ended."""
    cdef Broker* broker = evaluator.broker
    cdef Ledger* ledger = evaluator.ledger
    cdef uint64_t key = 0
    cdef int64_t other
    if evaluator.memo != NULL:
        key = key_for(evaluator.memo, evaluator.space.n, point)
        for other in range(order.waiting):
            if broker.keys[other] == key:
                send_batch(evaluator, order)
                break
        if recall(evaluator.memo, key, sample) or not may_evaluate(ledger):
            return False
    scatter(evaluator.space, batch_row(broker, order.waiting), point)
    broker.keys[order.waiting], broker.places[order.waiting] = key, k
    order.waiting += 1
    if order.waiting >= batch_size(
        broker, evaluations_left(ledger), ledger.deadline - ledger.last_reading
    ):
        send_batch(evaluator, order)
    return True


cdef void evaluate_several(
    Evaluator* evaluator, int64_t count, double* points, Probe* probes, double* values,
    double* answers,
) noexcept nogil:
    cdef Order order = Order(points, values, answers, 0)
    # A point that is drawn back depends on the best one so far, and so on its forerunners.
    cdef bint in_batches = evaluator.broker.capacity > 0 and (
        probes != NULL or evaluator.ends == NULL
    )
    # A block ends no request, so that batches give the same run.
    cdef bint is_open = not is_blocked_by_constraint(evaluator)
    cdef double* point = with_whole_numbers(evaluator, points) if probes != NULL else NULL
    cdef double original = 0
    cdef Admission admission
    cdef Sample sample
    cdef int64_t k
    for k in range(count):
        sample, admission = sample_for(evaluator, &order, k), REFUSED
        if probes != NULL:
            original = point[probes[k].index]
        if is_open and may_evaluate(evaluator.ledger):
            if probes != NULL:
                admission = admit_probe(evaluator, point, probes + k)
            else:
                admission = admit(evaluator, points + k * evaluator.n)
                point = with_whole_numbers(evaluator, points + k * evaluator.n)
        if in_batches and admission != REFUSED and (
            add_to_batch(evaluator, &order, k, point, &sample)
        ):
            pass
        elif admission == REFUSED or (in_batches and not may_evaluate(evaluator.ledger)):
            deliver(evaluator, &order, k, &sample, refuse(evaluator, &sample))
        else:
            deliver(
                evaluator, &order, k, &sample, answer(evaluator, point, &sample, admission == NEAR)
            )
        if probes != NULL:
            point[probes[k].index] = original
    if order.waiting > 0:
        send_batch(evaluator, &order)


cdef void reconsider(Evaluator* evaluator, const double* x, Sample* sample) noexcept nogil:
    find_violation(evaluator, sample)
    if rank_of(sample) < evaluator.ledger.best_value:
        improve(evaluator.ledger, with_whole_numbers(evaluator, x), sample, False)


cdef void depose_best(Evaluator* evaluator, const double* x, Sample* sample) noexcept nogil:
    cdef Ledger* ledger = evaluator.ledger
    cdef Sample best = ledger.best
    find_violation(evaluator, &best)
    find_violation(evaluator, sample)
    if best.violation > 0 and rank_of(sample) < INFEASIBLE_RANK:
        forget_below(&ledger.history, sample.value)
        improve(ledger, with_whole_numbers(evaluator, x), sample, False)


cdef void rerank_best(Evaluator* evaluator) noexcept nogil:
    cdef Ledger* ledger = evaluator.ledger
    cdef Sample best = ledger.best
    if best.violation > 0:
        find_violation(evaluator, &best)
        if best.violation > 0:  # or else it must wait to be entered as an improvement
            ledger.best.violation = best.violation
            ledger.best_value = rank_of(&best)
