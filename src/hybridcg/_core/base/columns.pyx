from libc.stdint cimport INT32_MAX, int32_t, int64_t
from libc.string cimport memset

from hybridcg._core.base.rows cimport Row, Rows, column_of, row_in
from hybridcg._core.base.workspace cimport Workspace, reserve


cdef bint index_columns(
    ColumnIndex* index, Workspace* workspace, const Rows* rows, int64_t count, int64_t longest
) noexcept nogil:
    cdef int64_t* starts = <int64_t*> reserve(workspace, rows.n + 2, sizeof(int64_t))
    cdef int64_t i, j, k, long_count = 0
    cdef Row row
    if starts == NULL or count > INT32_MAX:
        workspace.failed = True
        return False
    # The counts stand two places late, so that filling moves each start to its own.
    memset(starts, 0, (rows.n + 2) * sizeof(int64_t))
    for j in range(count):
        row = row_in(rows, j)
        if row.count > longest:
            long_count += 1
        else:
            for k in range(row.count):
                starts[column_of(row, k) + 2] += 1
    for i in range(rows.n):
        starts[i + 2] += starts[i + 1]
    index.starts, index.long_count = starts, 0
    index.places = <Place*> reserve(workspace, starts[rows.n + 1], sizeof(Place))
    index.long_rows = <int32_t*> reserve(workspace, long_count, sizeof(int32_t))
    if workspace.failed:
        return False
    for j in range(count):
        row = row_in(rows, j)
        if row.count > longest:
            index.long_rows[index.long_count] = j
            index.long_count += 1
        else:
            for k in range(row.count):
                i = column_of(row, k) + 1
                index.places[starts[i]] = Place(j, k)
                starts[i] += 1
    return True
