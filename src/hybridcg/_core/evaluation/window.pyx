from libc.stdint cimport int64_t, uint64_t

from hybridcg._core.base.checks cimport CHECKED, require
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.evaluation.broker cimport (
    Broker, batch_row, batch_size, call_batch, call_objective, row_sample,
)
from hybridcg._core.evaluation.evaluator cimport enter_answer
from hybridcg._core.evaluation.gate cimport Evaluator
from hybridcg._core.evaluation.journal cimport Journal, announce_entries, replay, write_down
from hybridcg._core.evaluation.ledger cimport Ledger, count_down_clock
from hybridcg._core.evaluation.memo cimport remember
from hybridcg._core.evaluation.sample cimport Sample, wants_derivatives


cdef void open_window(
    Window* window, Workspace* workspace, Evaluator* evaluator, Journal* journal, int64_t capacity
) noexcept nogil:
    window.evaluator, window.journal, window.capacity = evaluator, journal, capacity
    window.first = window.end = window.is_unordered = 0
    window.trials = <Trial*> reserve(workspace, capacity, sizeof(Trial))
    window.point = reserve_vector(workspace, evaluator.n)


cdef void send_out(Window* window, Trial trial) noexcept nogil:
    if CHECKED:
        require(window.end - window.first < window.capacity, "the window has room")
    trial.is_answered = replay(window.journal, window.end, trial.x, &trial.sample)
    trial_at(window, window.end)[0] = trial
    window.end += 1


cdef bint is_in_flight(const Window* window, uint64_t key) noexcept nogil:
    cdef int64_t number
    for number in range(window.first, window.end):
        if trial_at(window, number).key == key:
            if not window.is_unordered or is_awaited(window, number):
                return True
    return False


cdef void accept_answer(Window* window, int64_t number) noexcept nogil:
    cdef Trial* trial = trial_at(window, number)
    trial.is_answered = True
    write_down(window.journal, number, trial.x, &trial.sample)


cdef void answer_batch(Window* window) noexcept nogil:
    cdef Broker* broker = window.evaluator.broker
    cdef Ledger* ledger = window.evaluator.ledger
    cdef int64_t most = batch_size(broker, window.capacity, ledger.deadline - ledger.last_reading)
    cdef int64_t k, number, count = 0
    cdef Trial* trial
    for number in range(window.first, window.end):
        trial = trial_at(window, number)
        if count < most and not (trial.is_answered or wants_derivatives(&trial.sample)):
            copy(broker.space.full_n, batch_row(broker, count), trial.x)
            broker.places[count] = number
            count += 1
    call_batch(broker, count)
    for k in range(count):
        if broker.was_called[k]:
            trial = trial_at(window, broker.places[k])
            trial.sample.value = broker.values[k]
            if broker.width > 0:
                copy(broker.width, trial.sample.outputs, row_sample(broker, k).outputs)
            accept_answer(window, broker.places[k])
    ledger.until_clock = 0  # a batch may have taken long


cdef void answer_oldest(Window* window) noexcept nogil:
    cdef const Broker* broker = window.evaluator.broker
    cdef bint is_measured = window.first == 0 and broker.objective.measure != NULL  # and kept
    cdef Trial* trial = trial_at(window, window.first)
    if broker.capacity > 0 and not (is_measured or wants_derivatives(&trial.sample)):
        answer_batch(window)
    else:
        call_objective(&broker.objective, broker.space.full_n, trial.x, &trial.sample)
        accept_answer(window, window.first)
    announce_entries(window.journal)


cdef Sample enter_trial(Window* window, const Trial* trial) noexcept nogil:
    cdef Sample sample = trial.sample
    enter_answer(window.evaluator, trial.x, window.point, &sample)
    return sample


cdef void deliver_answer(Window* window, Trial* trial) noexcept nogil:
    cdef Sample sample = enter_trial(window, trial)
    if window.evaluator.memo != NULL:
        remember(window.evaluator.memo, trial.key, &sample)
    trial.value[0] = sample.value


cdef Trial* retire_oldest(Window* window) noexcept nogil:
    cdef Trial* trial = trial_at(window, window.first)
    deliver_answer(window, trial)
    window.first += 1
    count_down_clock(window.evaluator.ledger)
    return trial


cdef void enter_early_answers(Window* window) noexcept nogil:
    cdef int64_t number
    for number in range(window.first, window.end):
        if trial_at(window, number).is_answered and not window.is_unordered:
            enter_trial(window, trial_at(window, number))
