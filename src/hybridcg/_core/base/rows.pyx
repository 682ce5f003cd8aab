from libc.stdint cimport int64_t
from libc.string cimport memcpy

from hybridcg._core.base.checks cimport CHECKED, require
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport Workspace, open_nested, reserve, reserve_vector


cdef Rows* open_rows(Workspace* workspace, int64_t count, int64_t capacity) noexcept nogil:
    cdef Rows* rows = <Rows*> reserve(workspace, 1, sizeof(Rows))
    cdef int64_t* starts = <int64_t*> reserve(workspace, count + 1, sizeof(int64_t))
    cdef double* entries = reserve_vector(workspace, capacity)
    cdef Workspace* memory = open_nested(workspace)
    if workspace.failed:
        return NULL
    rows[0], starts[0] = Rows(count, 0, 0, starts, NULL, entries, capacity, memory), 0
    return rows


cdef bint make_room(Rows* rows, int64_t more, bint needs_columns) noexcept nogil:
    cdef int64_t used = rows.starts[rows.written], capacity = rows.capacity
    cdef double* entries = rows.entries
    cdef int64_t* columns = rows.columns
    if used + more > capacity:
        capacity = max(2 * capacity, used + more)
        entries = reserve_vector(rows.memory, capacity)
    if capacity > rows.capacity if columns != NULL else needs_columns:
        columns = <int64_t*> reserve(rows.memory, capacity, sizeof(int64_t))
    if rows.memory.failed:
        rows.memory.failed = False
        return False
    if capacity > rows.capacity:
        copy(used, entries, rows.entries)
        if rows.columns != NULL:
            memcpy(columns, rows.columns, used * sizeof(int64_t))
    rows.entries, rows.columns, rows.capacity = entries, columns, capacity
    return True


cdef double* append(Rows* rows, int64_t count, int64_t length) noexcept nogil:
    cdef double* first = rows.entries + rows.starts[rows.written]
    if CHECKED:
        require(rows.written + count <= rows.count and length <= rows.n, "the rows fit")
    for _ in range(count):
        rows.starts[rows.written + 1] = rows.starts[rows.written] + length
        rows.written += 1
    return first


cdef double* add_dense_rows(Rows* rows, int64_t count) noexcept nogil:
    return append(rows, count, rows.n) if make_room(rows, count * rows.n, False) else NULL


cdef double* add_sparse_row(Rows* rows, int64_t length) noexcept nogil:
    return append(rows, 1, length) if make_room(rows, length, True) else NULL


cdef double* add_row(Rows* rows, Row row) noexcept nogil:
    if not make_room(rows, row.count, row.columns != NULL):
        return NULL
    cdef double* entries = append(rows, 1, row.count)
    copy(row.count, entries, row.entries)
    if row.columns != NULL:
        memcpy(last_columns(rows), row.columns, row.count * sizeof(int64_t))
    return entries


cdef void add_empty_rows(Rows* rows, int64_t count) noexcept nogil:
    append(rows, count, 0)
