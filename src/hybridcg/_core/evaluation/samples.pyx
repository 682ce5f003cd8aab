from libc.math cimport INFINITY, NAN
from libc.stdint cimport int64_t, uint64_t

from hybridcg._core.base.status cimport NO_IMPROVEMENT, STUCK
from hybridcg._core.base.vectors cimport all_finite, copy, fill
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.evaluation.broker cimport (
    Broker, batch_row, call_batch, call_in_full, complete_sample,
)
from hybridcg._core.evaluation.constraints cimport allowed_part, open_constraints, violation_of
from hybridcg._core.evaluation.gate cimport (
    Annex, Evaluator, Probe, constraint_values, next_batch_size, place,
)
from hybridcg._core.evaluation.ledger cimport (
    Ledger, count_down_clock, end_run, improve, may_evaluate, record,
)
from hybridcg._core.evaluation.memo cimport Memo, key_for, open_memo, recall, remember
from hybridcg._core.evaluation.sample cimport Sample, rank_of
from hybridcg._core.evaluation.space cimport Space, gather, project, scatter

cdef enum:
    RECENT_POINTS = 256  # enough to bridge a turn of an escape, where x is continuous
    MOST_REFUSALS = 50000  # so many repeated or forbidden points in a row leave nothing to try


cdef void open_annex(Evaluator* evaluator, Workspace* workspace, int64_t max_evals) noexcept nogil:
    cdef Annex annex
    annex.memo = <Memo*> reserve(workspace, 1, sizeof(Memo))
    if annex.memo == NULL:
        return
    open_constraints(&annex.constraints, workspace, evaluator.broker.outputs)
    open_memo(
        annex.memo, workspace, evaluator.broker.width,
        max_evals if evaluator.space.continuous < evaluator.space.n else RECENT_POINTS,
    )
    annex.memo.is_blind = evaluator.ledger.is_noisy
    share_annex(evaluator, workspace, &annex)


cdef void share_annex(
    Evaluator* evaluator, Workspace* workspace, const Annex* other
) noexcept nogil:
    cdef const Space* space = evaluator.space
    cdef const Broker* broker = evaluator.broker
    cdef Annex* annex = <Annex*> reserve(workspace, 1, sizeof(Annex))
    if annex == NULL:
        return
    annex.constraints, annex.memo = other.constraints, other.memo
    annex.point = reserve_vector(workspace, space.n)
    annex.inside = reserve_vector(workspace, space.full_n)
    annex.outside = reserve_vector(workspace, space.full_n)
    annex.outputs = reserve_vector(workspace, broker.width)
    annex.jacobian = reserve_vector(workspace, broker.jacobian_rows * space.n)
    annex.batch_values = reserve_vector(workspace, broker.capacity)
    annex.batch_keys = <uint64_t*> reserve(workspace, broker.capacity, sizeof(uint64_t))
    annex.batch_places = <int64_t*> reserve(workspace, broker.capacity, sizeof(int64_t))
    evaluator.ledger.best.outputs = reserve_vector(workspace, broker.width)
    if workspace.failed:
        return
    fill(broker.width, evaluator.ledger.best.outputs, NAN)
    evaluator.annex, evaluator.ledger.width = annex, broker.width
    cdef int64_t j
    for j in range(broker.outputs.nonlinear_count):
        evaluator.has_gradient &= broker.outputs.has_jacobian[j] != 0


cdef double* assemble(Evaluator* evaluator, const double* x) noexcept nogil:
    cdef double* point = evaluator.annex.point
    copy(evaluator.n, point, x)
    if evaluator.n < evaluator.space.n:
        copy(evaluator.space.n - evaluator.n, point + evaluator.n, evaluator.tail)
    return point


cdef bint keep_feasible(Evaluator* evaluator, double* point, bint may_move) noexcept nogil:
    """Draw the point back towards the best one, which meets the kept constraints."""
    cdef Annex* annex = evaluator.annex
    cdef const double* best = evaluator.ledger.best_x
    cdef int64_t i
    scatter(evaluator.space, annex.inside, best)
    scatter(evaluator.space, annex.outside, point)
    cdef double part = allowed_part(annex.constraints.linear, annex.inside, annex.outside)
    if part < 1 and may_move:
        for i in range(evaluator.space.n):
            point[i] = best[i] + part * (point[i] - best[i])
        project(evaluator.space, evaluator.space.n, point)
    return part == 1 or may_move


cdef bint admit(Evaluator* evaluator, double* x, Probe* probe) noexcept nogil:
    """Leaves the point, with all free variables, in the annex."""
    cdef const Space* space = evaluator.space
    cdef double* point = assemble(evaluator, x)
    evaluator.refusals += 1
    if evaluator.refusals > MOST_REFUSALS:
        end_run(evaluator.ledger, NO_IMPROVEMENT if space.continuous < space.n else STUCK)
    if probe != NULL:
        place(space, x, probe)
        point[probe.index] = probe.coordinate
    project(space, space.n, point)
    if not all_finite(space.n, point) or (
        evaluator.annex.constraints.linear.is_kept != NULL
        and not keep_feasible(evaluator, point, probe == NULL)
    ):
        return False
    if probe == NULL:
        copy(evaluator.n, x, point)
    else:
        probe.coordinate = point[probe.index]
    return True


cdef inline void judge(Evaluator* evaluator, Sample* sample) noexcept nogil:
    sample.violation = violation_of(
        &evaluator.annex.constraints, constraint_values(evaluator, sample.outputs)
    )


cdef double enter(Evaluator* evaluator, Sample* sample) noexcept nogil:
    """Of the point in the annex."""
    evaluator.refusals = 0
    judge(evaluator, sample)
    return record(evaluator.ledger, evaluator.annex.point, sample, False)


cdef double enter_answer(Evaluator* evaluator, const double* full_x, Sample* sample) noexcept nogil:
    complete_sample(evaluator.broker, full_x, sample)
    gather(evaluator.space, evaluator.annex.point, full_x)
    return enter(evaluator, sample)


cdef double reconsider(Evaluator* evaluator, const double* x, Sample* sample) noexcept nogil:
    judge(evaluator, sample)
    cdef double rank = rank_of(sample)
    if rank < evaluator.ledger.best_value:
        improve(evaluator.ledger, assemble(evaluator, x), sample, False)
    return rank if rank > -INFINITY else INFINITY


cdef void rerank_best(Evaluator* evaluator) noexcept nogil:
    cdef Ledger* ledger = evaluator.ledger
    cdef Sample best = ledger.best
    if best.violation > 0:
        judge(evaluator, &best)
        if best.violation > 0:  # or else it must wait to be entered as an improvement
            ledger.best.violation = best.violation
            ledger.best_value = rank_of(&best)


cdef double refuse(const Evaluator* evaluator, Sample* sample) noexcept nogil:
    sample.value, sample.violation = NAN, INFINITY
    fill(evaluator.broker.width, sample.outputs, NAN)
    if sample.gradient != NULL:
        fill(evaluator.n, sample.gradient, NAN)
    return INFINITY


cdef double find_sample(
    Evaluator* evaluator, double* x, Probe* probe, Sample* sample
) noexcept nogil:
    cdef Annex* annex = evaluator.annex
    if not (may_evaluate(evaluator.ledger) and admit(evaluator, x, probe)):
        return refuse(evaluator, sample)
    cdef uint64_t key = key_for(annex.memo, evaluator.space.n, annex.point)
    cdef double rank
    if sample.gradient == NULL and sample.jacobian == NULL and recall(annex.memo, key, sample):
        judge(evaluator, sample)
        rank = rank_of(sample)
    else:
        call_in_full(evaluator.broker, annex.point, evaluator.n, sample)
        rank = enter(evaluator, sample)
        remember(annex.memo, key, sample)
    count_down_clock(evaluator.ledger)
    return rank


cdef double evaluate_sample(Evaluator* evaluator, double* x, Sample* sample) noexcept nogil:
    return find_sample(evaluator, x, NULL, sample)


cdef inline double merit_of(Evaluator* evaluator, Sample* sample, double rank) noexcept nogil:
    return rank if evaluator.merit == NULL else evaluator.merit(evaluator.merit_data, sample)


cdef double evaluate_merit(Evaluator* evaluator, double* x, double* gradient) noexcept nogil:
    cdef Sample sample = Sample(NAN, gradient, evaluator.annex.outputs, NULL, 0)
    if gradient != NULL and evaluator.broker.jacobian_rows > 0:
        sample.jacobian = evaluator.annex.jacobian
    return merit_of(evaluator, &sample, find_sample(evaluator, x, NULL, &sample))


# Where the answers to a request for several points go.
cdef struct Answers:
    double* values
    double* outputs


cdef inline Sample sample_for(Evaluator* evaluator, Answers answers, int64_t k) noexcept nogil:
    if answers.outputs == NULL:
        return Sample(NAN, NULL, evaluator.annex.outputs, NULL, 0)
    return Sample(NAN, NULL, answers.outputs + k * evaluator.broker.width, NULL, 0)


cdef inline void answer(
    Evaluator* evaluator, Answers answers, int64_t k, Sample* sample, double rank
) noexcept nogil:
    answers.values[k] = (
        sample.value if answers.outputs != NULL else merit_of(evaluator, sample, rank)
    )


cdef void send_batch(Evaluator* evaluator, Answers answers, int64_t count) noexcept nogil:
    cdef Annex* annex = evaluator.annex
    cdef Broker* broker = evaluator.broker
    cdef Sample sample
    cdef double rank
    cdef int64_t k
    call_batch(broker, count, annex.batch_values)
    for k in range(count):
        sample = sample_for(evaluator, answers, annex.batch_places[k])
        if broker.was_called[k]:
            sample.value = annex.batch_values[k]
            if broker.width > 0:
                copy(broker.width, sample.outputs, broker.row_outputs + k * broker.width)
            rank = enter_answer(evaluator, batch_row(broker, k), &sample)
            remember(annex.memo, annex.batch_keys[k], &sample)
        else:
            rank = refuse(evaluator, &sample)
        answer(evaluator, answers, annex.batch_places[k], &sample, rank)
    count_down_clock(evaluator.ledger)


cdef bint is_waiting(const Annex* annex, int64_t count, uint64_t key) noexcept nogil:
    cdef int64_t k
    for k in range(count):
        if annex.batch_keys[k] == key:
            return True
    return False


cdef void evaluate_several(
    Evaluator* evaluator, int64_t count, double* points, Probe* probes, double* values,
    double* outputs,
) noexcept nogil:
    cdef Annex* annex = evaluator.annex
    cdef Answers answers = Answers(values, outputs)
    # A point that is drawn back depends on the best one so far, and so on its forerunners.
    cdef bint in_batches = evaluator.broker.capacity > 0 and (
        probes != NULL or annex.constraints.linear.is_kept == NULL
    )
    cdef int64_t k = 0, waiting = 0
    cdef double* x
    cdef Probe* probe
    cdef uint64_t key = 0
    cdef bint is_new
    cdef Sample sample
    while k < count:
        x = points if probes != NULL else points + k * evaluator.n
        probe = probes + k if probes != NULL else NULL
        sample = sample_for(evaluator, answers, k)
        is_new = in_batches and may_evaluate(evaluator.ledger) and admit(evaluator, x, probe)
        if is_new:
            evaluator.refusals -= 1  # it is admitted again, or entered
            key = key_for(annex.memo, evaluator.space.n, annex.point)
            is_new = not recall(annex.memo, key, &sample)
        if not is_new:
            answer(evaluator, answers, k, &sample, find_sample(evaluator, x, probe, &sample))
        elif waiting >= next_batch_size(evaluator, count) or is_waiting(annex, waiting, key):
            send_batch(evaluator, answers, waiting)
            waiting = 0
            continue
        else:
            scatter(evaluator.space, batch_row(evaluator.broker, waiting), annex.point)
            annex.batch_keys[waiting], annex.batch_places[waiting] = key, k
            waiting += 1
        k += 1
    if waiting > 0:
        send_batch(evaluator, answers, waiting)
