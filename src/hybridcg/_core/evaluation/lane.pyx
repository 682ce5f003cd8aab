from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, NAN
from libc.stdint cimport INT64_MAX, int64_t
from libc.string cimport memcpy, memset

from hybridcg._core.base.fiber cimport Body, open_fiber, pause_fiber, resume_fiber
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.evaluation.broker cimport open_broker
from hybridcg._core.evaluation.evaluator cimport open_evaluator, reconsider, rerank_best
from hybridcg._core.evaluation.gate cimport Evaluator, is_constrained
from hybridcg._core.evaluation.history cimport Improvement
from hybridcg._core.evaluation.ledger cimport (
    Ledger, count_iteration, end_run, keep_sample, open_ledger,
)
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.task cimport Event, Objective, Observer


cdef void wait_for(
    Lane* lane, int64_t count, const double* points, double* values, Sample sample
) noexcept nogil:
    lane.request = Request(count, points, values, sample, 0, 0)
    pause_fiber(lane.fiber)


cdef void request_sample(int64_t n, const double* x, Sample* sample, void* data) noexcept nogil:
    wait_for(<Lane*> data, 1, x, &sample.value, sample[0])


cdef void request_batch(
    int64_t n, int64_t count, const double* points, double* values, double* outputs,
    bint* was_called, void* data,
) noexcept nogil:
    cdef int64_t k
    for k in range(count):
        was_called[k] = True
    wait_for(<Lane*> data, count, points, values, Sample(NAN, NULL, outputs, NULL, 0))


cdef void pass_on(const Event* event, void* data) noexcept nogil:
    (<Lane*> data).event = event
    pause_fiber((<Lane*> data).fiber)


cdef void catch_up(Lane* lane) noexcept nogil:
    cdef const Ledger* overall = lane.evaluator.overall
    cdef Ledger* ledger = &lane.ledger
    keep_sample(ledger, overall.best_x, &overall.best)
    ledger.best_value, ledger.evaluations = overall.best_value, overall.evaluations
    ledger.history.count = min(overall.history.count, 1)  # methods read only the first entry
    memcpy(
        ledger.history.entries, overall.history.entries, ledger.history.count * sizeof(Improvement)
    )
    lane.began = overall.evaluations
    ledger.has_improved, ledger.until_clock = False, INT_MAX


cdef void take_turns(void* data) noexcept nogil:
    cdef Lane* lane = <Lane*> data
    while True:
        catch_up(lane)
        lane.take_turn(lane.data)
        lane.request.count = 0
        pause_fiber(lane.fiber)


cdef Lane* open_lane(
    Workspace* workspace, const Evaluator* whole, Body take_turn, void* data
) noexcept nogil:
    cdef Lane* lane = <Lane*> reserve(workspace, 1, sizeof(Lane))
    if lane == NULL:
        return NULL
    memset(lane, 0, sizeof(Lane))
    lane.take_turn, lane.data, lane.space = take_turn, data, whole.space[0]
    if lane.space.full_x != NULL:
        lane.space.full_x = reserve_vector(workspace, lane.space.full_n)

    cdef Observer observer = Observer(NULL, NULL, NULL, lane)
    if whole.ledger.observer.on_event != NULL:
        observer.on_event = pass_on
    open_ledger(&lane.ledger, workspace, &lane.space, observer)
    # The run's ledger applies the limits.
    lane.ledger.max_evals = lane.ledger.max_iter = lane.ledger.stall_limit = INT64_MAX
    lane.ledger.target, lane.ledger.deadline = -INFINITY, INFINITY

    cdef Objective objective = Objective(
        NULL, request_sample, NULL, request_batch, lane, whole.broker.objective.has_gradient
    )
    open_broker(
        &lane.broker, workspace, &lane.space, objective, whole.broker.outputs, whole.concurrency,
        INFINITY,
    )
    cdef Evaluator* evaluator = &lane.evaluator
    evaluator[0] = whole[0]
    evaluator.space, evaluator.ledger, evaluator.broker = &lane.space, &lane.ledger, &lane.broker
    open_evaluator(evaluator, workspace)
    lane.fiber = open_fiber(workspace, take_turns, lane)
    if workspace.failed:
        return NULL
    if lane.space.full_x != NULL:
        copy(lane.space.full_n, lane.space.full_x, whole.space.full_x)
    return lane


cdef void run_lane(Lane* lane, Evaluator* whole) noexcept nogil:
    cdef Ledger* overall = whole.ledger
    resume_fiber(lane.fiber)
    while lane.event != NULL:
        overall.observer.on_event(lane.event, overall.observer.data)
        lane.event = NULL
        resume_fiber(lane.fiber)
    cdef Sample best = lane.ledger.best
    if is_constrained(whole):  # a descent may have changed the constraints' units and tolerances
        rerank_best(whole)
        if lane.ledger.best_value < overall.best_value:
            reconsider(whole, lane.ledger.best_x, &best)
    while lane.iterations < lane.ledger.iterations:
        lane.iterations += 1
        count_iteration(overall)
    end_run(overall, lane.ledger.status)
