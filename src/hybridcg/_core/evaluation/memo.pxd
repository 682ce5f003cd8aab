# What recent points yielded, so that none is paid for twice. A point is known by a 64-bit hash.

from libc.stdint cimport int64_t, uint32_t, uint64_t

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.sample cimport Sample


cdef struct Memo:
    int64_t width  # of a record: the value, then the outputs
    int64_t capacity  # records; the oldest gives way
    int64_t count
    uint64_t* keys
    double* records
    uint32_t* slots  # 1 + the index of a record, or 0
    uint64_t mask
    bint is_blind  # in noise a point is repeated on purpose, so each request counts as new
    double serial  # of those requests
    const Memo* known  # points that never give way; may be NULL


# How many of the wanted records are worth their memory.
cdef int64_t affordable_records(int64_t width, int64_t wanted) noexcept nogil
cdef void open_memo(
    Memo* memo, Workspace* workspace, int64_t width, int64_t capacity
) noexcept nogil
cdef uint64_t key_of(int64_t n, const double* x) noexcept nogil
cdef uint64_t key_for(Memo* memo, int64_t n, const double* x) noexcept nogil

# Fills the sample's value and outputs, if the point is known.
cdef bint recall(const Memo* memo, uint64_t key, Sample* sample) noexcept nogil
# Unless it is known already, and defined.
cdef void remember(Memo* memo, uint64_t key, const Sample* sample) noexcept nogil
