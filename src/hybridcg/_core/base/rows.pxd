# A matrix that is written row by row, each dense or sparse. Its memory follows its entries.

from libc.stdint cimport int64_t

from hybridcg._core.base.vectors cimport add_scaled, dot, fill
from hybridcg._core.base.workspace cimport Workspace


cdef struct Row:
    int64_t count
    const int64_t* columns  # NULL if it is dense
    const double* entries


cdef struct Rows:
    int64_t count
    int64_t written  # the others are empty
    int64_t n  # columns; a row with so many entries is dense, and has none in `columns`
    int64_t* starts
    int64_t* columns
    double* entries
    int64_t capacity
    Workspace* memory  # for growth


# With room for `capacity` entries at first. NULL if memory ran out.
cdef Rows* open_rows(Workspace* workspace, int64_t count, int64_t capacity) noexcept nogil

# For so many more entries. Returns False if memory ran out.
cdef bint make_room(Rows* rows, int64_t more, bint needs_columns) noexcept nogil

# These three append, and return where the entries go, or NULL if memory ran out.
cdef double* add_dense_rows(Rows* rows, int64_t count) noexcept nogil
# Its columns go to `last_columns`, in ascending order.
cdef double* add_sparse_row(Rows* rows, int64_t length) noexcept nogil
cdef double* add_row(Rows* rows, Row row) noexcept nogil

cdef void add_empty_rows(Rows* rows, int64_t count) noexcept nogil


cdef inline void clear_rows(Rows* rows, int64_t n) noexcept nogil:
    rows.written, rows.n = 0, n


cdef inline int64_t* last_columns(const Rows* rows) noexcept nogil:
    return rows.columns + rows.starts[rows.written - 1]


cdef inline Row row_in(const Rows* rows, int64_t j) noexcept nogil:
    if j >= rows.written:
        return Row(0, NULL, rows.entries)
    cdef int64_t start = rows.starts[j], count = rows.starts[j + 1] - start
    if count == rows.n or count == 0:
        return Row(count, NULL, rows.entries + start)
    return Row(count, rows.columns + start, rows.entries + start)


cdef inline int64_t column_of(Row row, int64_t k) noexcept nogil:
    return k if row.columns == NULL else row.columns[k]


cdef inline void add_scaled_row(double* out, double factor, Row row) noexcept nogil:
    cdef int64_t k
    if row.columns == NULL:
        add_scaled(row.count, out, out, factor, row.entries)
    else:
        for k in range(row.count):
            out[row.columns[k]] += factor * row.entries[k]


cdef inline double row_times(Row row, const double* vector) noexcept nogil:
    cdef double total = 0
    cdef int64_t k
    if row.columns == NULL:
        return dot(row.count, row.entries, vector)
    for k in range(row.count):
        total += row.entries[k] * vector[row.columns[k]]
    return total


cdef inline void expand_row(Row row, int64_t n, double* out) noexcept nogil:
    cdef int64_t k
    fill(n, out, 0)
    for k in range(row.count):
        out[column_of(row, k)] += row.entries[k]
