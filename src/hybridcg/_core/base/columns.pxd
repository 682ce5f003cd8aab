# Where the entries of each column lie in a matrix that is held by rows.

from libc.stdint cimport int32_t, int64_t

from hybridcg._core.base.rows cimport Rows
from hybridcg._core.base.workspace cimport Workspace


cdef struct Place:
    int32_t row
    int32_t index  # within that row


cdef struct ColumnIndex:
    int64_t* starts
    Place* places
    int32_t* long_rows  # which are left out of those
    int64_t long_count


# Of the first `count` rows. Those with more entries than `longest` are long. Returns False if
# memory ran out.
cdef bint index_columns(
    ColumnIndex* index, Workspace* workspace, const Rows* rows, int64_t count, int64_t longest
) noexcept nogil
