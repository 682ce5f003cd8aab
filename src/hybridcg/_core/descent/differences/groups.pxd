# A sparse Jacobian by differences: variables that share no row are moved together, after Curtis,
# Powell and Reid.

from libc.stdint cimport int64_t

from hybridcg._core.base.columns cimport ColumnIndex
from hybridcg._core.base.rows cimport Rows
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.differences.engine cimport Differences
from hybridcg._core.evaluation.task cimport Sparsity


cdef struct Groups:
    Differences* differences
    Rows* rows  # the Jacobian
    ColumnIndex index
    int64_t first  # the output of its first row
    int64_t count
    int64_t* group_of  # each variable; −1 for one that no row has
    int64_t* starts
    int64_t* members
    bint* is_due  # for each group
    int64_t block  # the groups whose probes go out together
    int64_t* sent  # their numbers
    double* points
    double* values
    Rows* merged  # scratch for `supply_constraint_rows`


# For `count` outputs from `first` on. Without a pattern every row is dense. NULL if memory ran out.
cdef Groups* open_groups(
    Workspace* workspace, Differences* differences, Sparsity sparsity, int64_t first, int64_t count
) noexcept nogil

# Evaluates the probes that were placed, for the groups that are due, and writes their columns.
cdef void take_groups(
    Groups* groups, const double* x, const double* outputs, int sides
) noexcept nogil

# Has the gate complete the constraints' Jacobian whenever it is asked for one.
cdef void supply_constraint_rows(Workspace* workspace, Differences* differences) noexcept nogil
