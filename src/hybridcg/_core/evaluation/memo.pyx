from libc.math cimport isnan
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.evaluation.sample cimport Sample

cdef enum:
    MOST_RECORDS = 1048576
    MOST_NUMBERS = 4194304
    SLOTS_PER_RECORD = 4  # so that a run of full slots is rare
    MOST_TRIES = 32


cdef int64_t affordable_records(int64_t width, int64_t wanted) noexcept nogil:
    return max(1, min(wanted, MOST_RECORDS, MOST_NUMBERS // (1 + width)))


cdef void open_memo(
    Memo* memo, Workspace* workspace, int64_t width, int64_t capacity
) noexcept nogil:
    memo.width, memo.count, memo.is_blind, memo.serial = 1 + width, 0, False, 0
    memo.capacity, memo.known = capacity, NULL
    cdef int64_t slot_count = 1
    while slot_count < SLOTS_PER_RECORD * memo.capacity:
        slot_count *= 2
    memo.mask = slot_count - 1
    memo.keys = <uint64_t*> reserve(workspace, memo.capacity, sizeof(uint64_t))
    memo.records = reserve_vector(workspace, memo.capacity * memo.width)
    memo.slots = <uint32_t*> reserve(workspace, slot_count, sizeof(uint32_t))
    if not workspace.failed:
        memset(memo.slots, 0, slot_count * sizeof(uint32_t))


cdef uint64_t key_of(int64_t n, const double* x) noexcept nogil:
    # The mixing step of SplitMix64, after each coordinate.
    cdef uint64_t key = 0, bits = 0
    cdef int64_t i
    for i in range(n):
        memcpy(&bits, x + i, sizeof(double))
        key = (key ^ bits) + 0x9e3779b97f4a7c15ULL
        key = (key ^ (key >> 30)) * 0xbf58476d1ce4e5b9ULL
        key = (key ^ (key >> 27)) * 0x94d049bb133111ebULL
        key ^= key >> 31
    return key


cdef uint64_t key_for(Memo* memo, int64_t n, const double* x) noexcept nogil:
    if not memo.is_blind:
        return key_of(n, x)
    memo.serial += 1
    return key_of(1, &memo.serial)


cdef int64_t find_record(const Memo* memo, uint64_t key) noexcept nogil:
    cdef int64_t k, index
    for k in range(MOST_TRIES):
        index = <int64_t> memo.slots[(key + k) & memo.mask] - 1
        if index < 0 or memo.keys[index] == key:
            return index
    return -1


cdef bint recall(const Memo* memo, uint64_t key, Sample* sample) noexcept nogil:
    cdef int64_t index = find_record(memo, key)
    if index >= 0:
        sample.value = memo.records[index * memo.width]
        if memo.width > 1:
            copy(memo.width - 1, sample.outputs, memo.records + index * memo.width + 1)
    return index >= 0 or (memo.known != NULL and recall(memo.known, key, sample))


cdef void remember(Memo* memo, uint64_t key, const Sample* sample) noexcept nogil:
    cdef int64_t index = find_record(memo, key)
    cdef uint64_t slot = key & memo.mask, other
    cdef bint is_new = index < 0
    if is_new:
        index = memo.count % memo.capacity
        memo.count += 1
    elif not isnan(memo.records[index * memo.width]):  # or its answer may only have been late
        return
    memo.keys[index], memo.records[index * memo.width] = key, sample.value
    if memo.width > 1:
        copy(memo.width - 1, memo.records + index * memo.width + 1, sample.outputs)
    if not is_new:
        return
    for _ in range(MOST_TRIES - 1):
        # A slot whose record has given way to one of a far-off key is as good as empty.
        other = memo.slots[slot]
        if other == 0 or (slot - memo.keys[other - 1]) & memo.mask >= MOST_TRIES:
            break
        slot = (slot + 1) & memo.mask
    memo.slots[slot] = <uint32_t> index + 1
