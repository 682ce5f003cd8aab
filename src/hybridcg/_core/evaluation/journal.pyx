from libc.math cimport NAN
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memset

from hybridcg._core.base.rows cimport Row, Rows, add_empty_rows, add_row, clear_rows, row_in
from hybridcg._core.base.status cimport ERROR_RAISED, INTERRUPTED, RUNNING
from hybridcg._core.base.vectors cimport all_finite, copy, fill
from hybridcg._core.evaluation.broker cimport (
    Broker, batch_row, call_objective, complete_sample, row_sample,
)
from hybridcg._core.evaluation.ledger cimport end_run
from hybridcg._core.evaluation.memo cimport key_of
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.task cimport MOST_CONCURRENCY, Objective, Outputs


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


# Marks a sparse row, whose length is in its lower half. As a number it is too small to be met.
cdef uint64_t SPARSE_ROW = 0x0000A5C300000000
cdef uint64_t LOWER_HALF = 0xFFFFFFFF


cdef int64_t write_slopes(Row row, int64_t n, double* record, Transfer how) noexcept nogil:
    if row.count == n:
        return move(<double*> row.entries, n, record, how)
    if how == WRITE:
        (<uint64_t*> record)[0] = SPARSE_ROW | row.count
    move(<double*> row.columns, row.count, record + 1, how)
    return 1 + row.count + move(<double*> row.entries, row.count, record + 1 + row.count, how)


cdef int64_t read_slopes(Rows* rows, const double* record, int64_t room) noexcept nogil:
    """Returns more than `room` if the record has no such row."""
    cdef const uint64_t* words = <const uint64_t*> record
    cdef Row row = Row(rows.n, NULL, record)
    cdef int64_t k, size = rows.n
    if room > 0 and words[0] & ~LOWER_HALF == SPARSE_ROW:
        row.count = words[0] & LOWER_HALF
        size = 1 + 2 * row.count
        if size > room or row.count >= rows.n:
            return room + 1
        row.columns, row.entries = <const int64_t*> words + 1, record + 1 + row.count
        for k in range(row.count):
            if words[1 + k] >= <uint64_t> rows.n:
                return room + 1
    return size if size <= room and add_row(rows, row) != NULL else room + 1


cdef int64_t transfer_values(
    const Broker* broker, Sample* sample, double* record, Transfer how
) noexcept nogil:
    cdef const Outputs* outputs = broker.outputs
    cdef int64_t n = broker.space.full_n if sample.gradient != NULL else 0
    cdef int64_t size = move(&sample.value, outputs.residual_count == 0, record, how)
    size += move(sample.outputs, broker.width - outputs.linear.count, record + size, how)
    return size + move(sample.gradient, n, record + size, how)


cdef int64_t transfer(
    const Broker* broker, Sample* sample, double* record, Transfer how, int64_t room=0
) noexcept nogil:
    """Of the numbers that the objective itself gives. Returns their count. A record that is read
    has `room` of them."""
    cdef const Outputs* outputs = broker.outputs
    cdef int64_t k, n = broker.space.full_n, first = broker.jacobian_rows - outputs.nonlinear_count
    cdef int64_t size = transfer_values(broker, sample, record, how)
    if sample.jacobian == NULL:
        return size
    if how in (ERASE, READ):
        clear_rows(sample.jacobian, n)
    if how == ERASE:
        return size
    for k in range(broker.jacobian_rows):
        if k >= first and not outputs.has_jacobian[k - first]:
            if how == READ:
                add_empty_rows(sample.jacobian, 1)
        elif how != READ:
            size += write_slopes(row_in(sample.jacobian, k), n, record + size, how)
        elif size <= room:
            size += read_slopes(sample.jacobian, record + size, room - size)
    return size


cdef inline int64_t size_of_trailer(const Broker* broker) noexcept nogil:
    return broker.outputs.linear.count + 1 + broker.space.full_n + 1


cdef uint64_t checksum_of(const uint64_t* entry) noexcept nogil:
    return key_of(HEADER + entry[2] - 1, <const double*> entry)


cdef inline const uint64_t* old_words(const Journal* journal) noexcept nogil:
    return journal.pointless if journal.pointless != NULL else journal.words


cdef bint index_entries(Journal* journal, int64_t length) noexcept nogil:
    cdef const uint64_t* words = old_words(journal)
    cdef int64_t place = 0
    if length == 0:
        return True
    journal.place_count = length // HEADER + 2 * MOST_CONCURRENCY  # calls that were pending
    journal.places = <int64_t*> malloc(journal.place_count * sizeof(int64_t))
    if journal.places == NULL:
        journal.place_count = 0
        return False
    memset(journal.places, 0xFF, journal.place_count * sizeof(int64_t))
    while place < length:
        if (
            length - place < HEADER or words[place] >= <uint64_t> journal.place_count
            or words[place + 2] > <uint64_t> (length - place - HEADER)
        ):
            return False
        journal.places[words[place]] = place
        journal.unreplayed += 1
        place += HEADER + words[place + 2]
    return True


cdef void close_journal(Journal* journal) noexcept nogil:
    free(journal.places)
    memset(journal, 0, sizeof(Journal))


cdef inline bint has_entry(const Journal* journal, int64_t number) noexcept nogil:
    return number < journal.place_count and journal.places[number] >= 0


cdef void add_entry(
    Journal* journal, int64_t number, const double* x, Sample* sample
) noexcept nogil:
    cdef const Broker* broker = journal.broker
    cdef int64_t n = broker.space.full_n, linear = broker.outputs.linear.count
    cdef int64_t given = transfer(broker, sample, <double*> journal.words, COUNT)
    cdef int64_t size = given + size_of_trailer(broker), end = journal.length + HEADER + size
    if journal.is_kept and end > journal.capacity:
        journal.is_kept = journal.grow(journal.keeper, end)
    if not journal.is_kept:
        return
    cdef uint64_t* entry = journal.words + journal.length
    cdef double* numbers = <double*> (entry + HEADER)
    entry[0], entry[1], entry[2] = number, key_of(n, x), size
    transfer(broker, sample, numbers, WRITE)
    # A call that an exception cut short is to be made again.
    if journal.ledger.status in (INTERRUPTED, ERROR_RAISED) and not (
        all_finite(given, numbers)
        and (sample.jacobian == NULL or sample.jacobian.written == sample.jacobian.count)
    ):
        return
    if broker.width > 0:
        complete_sample(broker, x, sample)
        copy(linear, numbers + given, sample.outputs + broker.width - linear)
    numbers[given + linear] = sample.value
    copy(n, numbers + given + linear + 1, x)
    entry[HEADER + size - 1] = checksum_of(entry)
    journal.length = end


cdef bint replay_entry(
    Journal* journal, const uint64_t* entry, const double* x, Sample* sample
) noexcept nogil:
    cdef const Broker* broker = journal.broker
    cdef double* numbers = <double*> (entry + HEADER)
    cdef int64_t room = entry[2] - (size_of_trailer(broker) if journal.pointless == NULL else 0)
    if (
        entry[1] != key_of(broker.space.full_n, x)
        or transfer_values(broker, sample, numbers, COUNT) > room
        or transfer(broker, sample, numbers, READ, room) != room
    ):
        end_run(journal.ledger, INTERRUPTED)
        return False
    journal.unreplayed -= 1
    return True


cdef bint replay(Journal* journal, int64_t number, const double* x, Sample* sample) noexcept nogil:
    if journal.words == NULL:
        return False
    # What the objective leaves unwritten must not reach a file.
    transfer(journal.broker, sample, <double*> journal.words, ERASE)
    if not has_entry(journal, number):
        return False
    if replay_entry(journal, old_words(journal) + journal.places[number], x, sample):
        if journal.pointless != NULL:
            add_entry(journal, number, x, sample)
    return True


cdef void write_down(
    Journal* journal, int64_t number, const double* x, Sample* sample
) noexcept nogil:
    journal.has_news = True
    if journal.is_kept:
        add_entry(journal, number, x, sample)


cdef void fill_sample(int64_t n, const double* x, Sample* sample, void* data) noexcept nogil:
    cdef Journal* journal = <Journal*> data
    if not replay(journal, journal.calls, x, sample):
        call_objective(&journal.objective, n, x, sample)
        write_down(journal, journal.calls, x, sample)
        announce_entries(journal)
    journal.calls += 1


cdef void write_row(Journal* journal, const double* value) noexcept nogil:
    cdef const Broker* broker = journal.broker
    cdef Sample sample
    cdef int64_t k = value - broker.values
    if journal.objective.batch != NULL:  # or else the window writes it down
        sample = row_sample(broker, k)
        write_down(journal, journal.calls + k, batch_row(broker, k), &sample)


cdef void fill_batch(
    int64_t n, int64_t count, const double* points, double* values, double* outputs,
    bint* was_called, void* data,
) noexcept nogil:
    """The arrays are the broker's."""
    cdef Journal* journal = <Journal*> data
    cdef int64_t end, first = 0
    cdef Sample sample
    while first < count and journal.ledger.status == RUNNING:
        sample = row_sample(journal.broker, first)
        if replay(journal, journal.calls + first, points + first * n, &sample):
            values[first], was_called[first] = sample.value, True
            first += 1
            continue
        end = first + 1
        while end < count and not has_entry(journal, journal.calls + end):
            end += 1
        journal.objective.batch(
            n, end - first, points + first * n, values + first, sample.outputs,
            was_called + first, journal.objective.data,
        )
        first = end
    journal.calls += count


cdef void wrap_objective(Journal* journal) noexcept nogil:
    cdef Objective* objective = &journal.broker.objective
    journal.objective = objective[0]
    objective.vector, objective.data, journal.broker.is_direct = fill_sample, journal, False
    if objective.batch != NULL:
        objective.batch = fill_batch
