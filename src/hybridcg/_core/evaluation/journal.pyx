from libc.math cimport NAN
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free, malloc, realloc
from libc.string cimport memcpy, memset

from hybridcg._core.base.status cimport ERROR_RAISED, INTERRUPTED, RUNNING
from hybridcg._core.base.vectors cimport all_finite, copy, fill
from hybridcg._core.evaluation.broker cimport Broker, call_objective, row_sample
from hybridcg._core.evaluation.ledger cimport Ledger, end_run
from hybridcg._core.evaluation.memo cimport key_of
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.task cimport MOST_CONCURRENCY, Objective, Outputs

cdef enum:
    HEADER = 3  # words
    MOST_WORDS = 4194304  # 32 MiB, since a checkpoint writes them all each time


cdef enum Transfer:
    COUNT
    ERASE
    READ
    WRITE


cdef inline int64_t move(double* own, int64_t count, double* record, Transfer how) noexcept nogil:
    if count > 0 and how == ERASE:
        fill(count, own, NAN)
    elif count > 0 and how != COUNT:
        copy(count, own if how == READ else record, record if how == READ else own)
    return count


cdef int64_t transfer(
    const Broker* broker, Sample* sample, double* record, Transfer how
) noexcept nogil:
    """Of the numbers that the objective itself gives. Returns their count."""
    cdef const Outputs* outputs = broker.outputs
    cdef int64_t k, n = broker.space.full_n, first = broker.jacobian_rows - outputs.nonlinear_count
    cdef int64_t size = move(&sample.value, outputs.residual_count == 0, record, how)
    size += move(sample.outputs, broker.width - outputs.linear.count, record + size, how)
    size += move(sample.gradient, n if sample.gradient != NULL else 0, record + size, how)
    if sample.jacobian == NULL:
        return size
    for k in range(broker.jacobian_rows):
        if k < first or outputs.has_jacobian[k - first]:
            size += move(sample.jacobian + k * n, n, record + size, how)
    return size


cdef bint make_room(Journal* journal, int64_t length) noexcept nogil:
    cdef void* words = journal.words
    if length > journal.capacity:
        words = realloc(words, 2 * length * sizeof(uint64_t)) if length <= MOST_WORDS else NULL
        if words != NULL:
            journal.words, journal.capacity = <uint64_t*> words, min(2 * length, MOST_WORDS)
    return words != NULL


cdef bint index_records(Journal* journal) noexcept nogil:
    cdef const uint64_t* words = journal.words
    cdef int64_t place = 0
    memset(journal.places, 0xFF, journal.place_count * sizeof(int64_t))
    while place < journal.length:
        if (
            journal.length - place < HEADER or words[place] >= <uint64_t> journal.place_count
            or words[place + 2] > <uint64_t> (journal.length - place - HEADER)
        ):
            return False
        journal.places[words[place]] = place
        journal.unreplayed += 1
        place += HEADER + words[place + 2]
    return True


cdef bint open_journal(
    Journal* journal, Broker* broker, Ledger* ledger, const uint64_t* words, int64_t length
) noexcept nogil:
    """`journal` must be zeroed."""
    journal.broker, journal.ledger = broker, ledger
    if not make_room(journal, max(length, HEADER)):
        return False
    journal.length, journal.is_kept = length, True
    if length == 0:
        return True
    memcpy(journal.words, words, length * sizeof(uint64_t))
    journal.place_count = length // HEADER + 2 * MOST_CONCURRENCY  # calls that were pending
    journal.places = <int64_t*> malloc(journal.place_count * sizeof(int64_t))
    return journal.places != NULL and index_records(journal)


cdef void close_journal(Journal* journal) noexcept nogil:
    free(journal.words)
    free(journal.places)
    memset(journal, 0, sizeof(Journal))


cdef inline bint has_record(const Journal* journal, int64_t number) noexcept nogil:
    return number < journal.place_count and journal.places[number] >= 0


cdef bint replay(Journal* journal, int64_t number, const double* x, Sample* sample) noexcept nogil:
    if journal.words == NULL:
        return False
    # What the objective leaves unwritten must not reach a file.
    cdef uint64_t size = transfer(journal.broker, sample, <double*> journal.words, ERASE)
    if not has_record(journal, number):
        return False
    cdef uint64_t* record = journal.words + journal.places[number]
    if record[1] == key_of(journal.broker.space.full_n, x) and record[2] == size:
        transfer(journal.broker, sample, <double*> (record + HEADER), READ)
        journal.unreplayed -= 1
    else:
        end_run(journal.ledger, INTERRUPTED)
    return True


cdef void write_down(
    Journal* journal, int64_t number, const double* x, Sample* sample
) noexcept nogil:
    journal.has_news = True
    if not journal.is_kept:
        return
    cdef int64_t size = transfer(journal.broker, sample, <double*> journal.words, COUNT)
    journal.is_kept = make_room(journal, journal.length + HEADER + size)
    if not journal.is_kept:
        return
    cdef uint64_t* record = journal.words + journal.length
    record[0], record[1], record[2] = number, key_of(journal.broker.space.full_n, x), size
    transfer(journal.broker, sample, <double*> (record + HEADER), WRITE)
    # A call that an exception cut short is to be made again.
    if (
        journal.ledger.status not in (INTERRUPTED, ERROR_RAISED)
        or all_finite(size, <double*> (record + HEADER))
    ):
        journal.length += HEADER + size


cdef void fill_sample(int64_t n, const double* x, Sample* sample, void* data) noexcept nogil:
    cdef Journal* journal = <Journal*> data
    if not replay(journal, journal.calls, x, sample):
        call_objective(&journal.objective, n, x, sample)
        write_down(journal, journal.calls, x, sample)
    journal.calls += 1


cdef void fill_batch(
    int64_t n, int64_t count, const double* points, double* values, double* outputs,
    bint* was_called, void* data,
) noexcept nogil:
    """The arrays are the broker's."""
    cdef Journal* journal = <Journal*> data
    cdef int64_t k, end, first = 0
    cdef Sample sample
    while first < count and journal.ledger.status == RUNNING:
        sample = row_sample(journal.broker, first)
        if replay(journal, journal.calls + first, points + first * n, &sample):
            values[first], was_called[first] = sample.value, True
            first += 1
            continue
        end = first + 1
        while end < count and not has_record(journal, journal.calls + end):
            end += 1
        journal.objective.batch(
            n, end - first, points + first * n, values + first, sample.outputs,
            was_called + first, journal.objective.data,
        )
        for k in range(first, end):
            if was_called[k]:
                sample = row_sample(journal.broker, k)
                write_down(journal, journal.calls + k, points + k * n, &sample)
        first = end
    journal.calls += count


cdef void wrap_objective(Journal* journal) noexcept nogil:
    cdef Objective* objective = &journal.broker.objective
    journal.objective = objective[0]
    objective.vector, objective.data, journal.broker.is_direct = fill_sample, journal, False
    if objective.batch != NULL:
        objective.batch = fill_batch
