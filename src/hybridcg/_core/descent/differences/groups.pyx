from libc.math cimport isfinite
from libc.stdint cimport int64_t
from libc.string cimport memset

from hybridcg._core.base.columns cimport Place, index_columns
from hybridcg._core.base.rows cimport (
    Row, Rows, add_dense_rows, add_row, clear_rows, column_of, open_rows, row_in,
)
from hybridcg._core.base.status cimport OUT_OF_MEMORY
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.descent.differences.engine cimport (
    Differences, Weights, place_probes, size_of, usual_step, weights_at,
)
from hybridcg._core.evaluation.broker cimport Broker, gather_row, open_jacobian_rows
from hybridcg._core.evaluation.evaluator cimport evaluate_several, stop
from hybridcg._core.evaluation.gate cimport Evaluator
from hybridcg._core.evaluation.merit cimport Merit
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.task cimport Sparsity

cdef enum:
    NO_GROUP = -1
    LEAST_BLOCK = 8  # groups; a batch may have room for more


cdef Rows* open_pattern(
    Workspace* workspace, const Evaluator* evaluator, Sparsity sparsity, int64_t count
) noexcept nogil:
    cdef const int64_t* starts = sparsity.starts
    cdef int64_t j, size = starts[count] if starts != NULL else count * evaluator.n
    cdef Rows* rows = open_rows(workspace, count, size)
    cdef Row row
    if rows == NULL:
        return NULL
    clear_rows(rows, evaluator.n)
    if starts == NULL:
        add_dense_rows(rows, count)
        return rows
    for j in range(count):
        row = Row(starts[j + 1] - starts[j], sparsity.columns + starts[j], NULL)
        if not gather_row(evaluator.broker, row, rows):
            workspace.failed = True
            return NULL
    return rows


cdef void colour_columns(Groups* groups) noexcept nogil:
    """Each joins the first group that has no variable of its rows."""
    cdef int64_t* barred_for = groups.members  # for each group, the latest such variable
    cdef int64_t i, k, p, group, n = groups.rows.n
    cdef Place place
    cdef Row row
    groups.count = 0
    for i in range(n):
        barred_for[i], group = -1, 0
        if groups.index.long_count > 0:
            group = i
        elif groups.index.starts[i] == groups.index.starts[i + 1]:
            group = NO_GROUP
        else:
            for p in range(groups.index.starts[i], groups.index.starts[i + 1]):
                place = groups.index.places[p]
                row = row_in(groups.rows, place.row)
                for k in range(place.index):
                    barred_for[groups.group_of[column_of(row, k)]] = i
            while barred_for[group] == i:
                group += 1
        groups.group_of[i], groups.count = group, max(groups.count, group + 1)


cdef void list_members(Groups* groups) noexcept nogil:
    cdef int64_t* starts = groups.starts
    cdef int64_t i
    memset(starts, 0, (groups.count + 2) * sizeof(int64_t))
    for i in range(groups.rows.n):
        if groups.group_of[i] != NO_GROUP:
            starts[groups.group_of[i] + 2] += 1
    for i in range(groups.count):
        starts[i + 2] += starts[i + 1]
    for i in range(groups.rows.n):
        if groups.group_of[i] != NO_GROUP:
            groups.members[starts[groups.group_of[i] + 1]] = i
            starts[groups.group_of[i] + 1] += 1


cdef Groups* open_groups(
    Workspace* workspace, Differences* differences, Sparsity sparsity, int64_t first, int64_t count
) noexcept nogil:
    cdef const Evaluator* evaluator = differences.evaluator
    cdef Groups* groups = <Groups*> reserve(workspace, 1, sizeof(Groups))
    cdef int64_t n = evaluator.n
    if groups == NULL:
        return NULL
    groups.differences, groups.first = differences, first
    groups.rows = open_pattern(workspace, evaluator, sparsity, count)
    groups.group_of = <int64_t*> reserve(workspace, n, sizeof(int64_t))
    groups.members = <int64_t*> reserve(workspace, n, sizeof(int64_t))
    groups.starts = <int64_t*> reserve(workspace, n + 2, sizeof(int64_t))
    if workspace.failed or not index_columns(&groups.index, workspace, groups.rows, count, n - 1):
        return NULL
    colour_columns(groups)
    list_members(groups)
    groups.block = min(
        groups.count, differences.answer_count, max(LEAST_BLOCK, evaluator.broker.capacity)
    )
    groups.is_due = <bint*> reserve(workspace, groups.count, sizeof(bint))
    groups.sent = <int64_t*> reserve(workspace, groups.block, sizeof(int64_t))
    groups.points = reserve_vector(workspace, 2 * groups.block * n)
    groups.values = reserve_vector(workspace, 2 * groups.block)
    return NULL if workspace.failed else groups


# The answers to the probes of one variable. A forward probe stands for both.
cdef struct Column:
    const double* base
    const double* at_a
    const double* at_b
    double a
    double b
    Weights weights
    bint mends  # only the entries that an earlier probe has left undefined


cdef inline bint write_entry(const Column* column, int64_t row, double* entry) noexcept nogil:
    """Returns whether it is defined."""
    if column.mends and isfinite(entry[0]):
        return True
    cdef double rise_a = column.at_a[row] - column.base[row]
    cdef double rise_b = column.at_b[row] - column.base[row]
    entry[0] = rise_a * column.weights.a + rise_b * column.weights.b
    if isfinite(entry[0]):
        return True
    entry[0] = rise_a / column.a if isfinite(rise_a) else rise_b / column.b
    if not isfinite(entry[0]) and (column.mends or column.a != column.b):
        entry[0] = 0
    return isfinite(entry[0])


cdef bint write_column(Groups* groups, int64_t i, const Column* column) noexcept nogil:
    cdef const Rows* rows = groups.rows
    cdef bint is_defined = True
    cdef int64_t p, row
    for p in range(groups.index.starts[i], groups.index.starts[i + 1]):
        row = groups.index.places[p].row
        is_defined &= write_entry(
            column, row, rows.entries + rows.starts[row] + groups.index.places[p].index
        )
    for p in range(groups.index.long_count):
        row = groups.index.long_rows[p]
        is_defined &= write_entry(column, row, rows.entries + rows.starts[row] + i)
    return is_defined


cdef void take_block(
    Groups* groups, int64_t count, const double* x, const double* outputs, int sides, bint mends
) noexcept nogil:
    """A group stays due if a forward probe has left an entry undefined."""
    cdef Differences* differences = groups.differences
    cdef int64_t i, k, p, group, n = groups.rows.n, stride = differences.evaluator.broker.width + 1
    cdef double* point
    cdef double coordinate
    cdef Column column
    for k in range(sides * count):
        point, group = groups.points + k * n, groups.sent[k // sides]
        copy(n, point, x)
        for p in range(groups.starts[group], groups.starts[group + 1]):
            i = groups.members[p]
            coordinate = differences.probes[sides * i + k % sides].coordinate
            point[i] = 2 * x[i] - coordinate if mends else coordinate
    evaluate_several(
        differences.evaluator, sides * count, groups.points, NULL, groups.values,
        differences.answers,
    )
    column.base, column.mends = outputs + groups.first, mends
    for k in range(count):
        point, group = groups.points + sides * k * n, groups.sent[k]
        column.at_a = differences.answers + sides * k * stride + groups.first
        column.at_b = column.at_a + (sides - 1) * stride
        groups.is_due[group] = False
        for p in range(groups.starts[group], groups.starts[group + 1]):
            i = groups.members[p]
            column.a, column.b = point[i] - x[i], point[(sides - 1) * n + i] - x[i]
            column.weights = weights_at(column.a, column.b)
            groups.is_due[group] |= not write_column(groups, i, &column)


cdef void take_groups(
    Groups* groups, const double* x, const double* outputs, int sides
) noexcept nogil:
    cdef int64_t group, count, block = min(groups.block, groups.differences.answer_count // sides)
    cdef int mends
    for mends in range(2):
        count = 0
        for group in range(groups.count):
            if groups.is_due[group]:
                groups.sent[count] = group
                count += 1
            if count == block or (count > 0 and group == groups.count - 1):
                take_block(groups, count, x, outputs, sides, mends)
                count = 0
    groups.differences.has_probed = False


cdef bint merge_rows(Groups* groups, Rows* given) noexcept nogil:
    cdef const unsigned char* has_jacobian = (
        groups.differences.evaluator.broker.outputs.has_jacobian
    )
    cdef int64_t j, first = given.count - groups.rows.count
    cdef Row row
    clear_rows(groups.merged, groups.rows.n)
    for j in range(given.count):
        row = row_in(given, j)
        if j >= first and not has_jacobian[j - first]:
            row = row_in(groups.rows, j - first)
        if add_row(groups.merged, row) == NULL:
            return False
    cdef Rows merged = groups.merged[0]
    groups.merged[0], given[0] = given[0], merged
    return True


cdef void complete_jacobian(void* data, const double* x, Sample* sample) noexcept nogil:
    """By central differences, which are as good as given to the models that take them."""
    cdef Groups* groups = <Groups*> data
    cdef Differences* differences = groups.differences
    cdef Evaluator* gate = differences.evaluator
    cdef Merit* merit = gate.merit
    cdef int64_t i
    for i in range(gate.n):
        place_probes(differences, x, i, usual_step(2) * size_of(differences, x, i), 2)
    for i in range(groups.count):
        groups.is_due[i] = True
    gate.merit = NULL  # its estimates must stay those of x
    take_groups(groups, x, sample.outputs, 2)
    gate.merit = merit
    if not merge_rows(groups, sample.jacobian):
        stop(gate, OUT_OF_MEMORY)


cdef void supply_constraint_rows(Workspace* workspace, Differences* differences) noexcept nogil:
    cdef Evaluator* gate = differences.evaluator
    cdef const Broker* broker = gate.broker
    cdef Groups* groups = open_groups(
        workspace, differences, broker.outputs.constraint_sparsity, broker.outputs.residual_count,
        broker.outputs.nonlinear_count,
    )
    if groups != NULL:
        groups.merged = open_jacobian_rows(broker, workspace, gate.n)
        gate.complete_jacobian, gate.groups = complete_jacobian, groups
