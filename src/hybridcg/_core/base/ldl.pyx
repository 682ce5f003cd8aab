"""Row k of L solves a triangle of the rows above it, and has the pattern that the elimination tree
reaches from that row of the matrix."""

from libc.math cimport isfinite
from libc.stdint cimport INT32_MAX, int32_t, int64_t
from libc.string cimport memcpy, memset

from hybridcg._core.base.ordering cimport Pattern, order_by_degree
from hybridcg._core.base.vectors cimport copy, fill, kernels
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector

cdef enum:
    LEAST_RUN = 12  # of successive rows, for which a dense kernel is worth its call
    LEAST_TAIL = 32  # full columns, for which one is worth the copies


cdef inline int32_t* reserve_indices(Workspace* workspace, int64_t count) noexcept nogil:
    return <int32_t*> reserve(workspace, count, sizeof(int32_t))


cdef inline int64_t* reserve_counts(Workspace* workspace, int64_t count) noexcept nogil:
    cdef int64_t* counts = <int64_t*> reserve(workspace, count, sizeof(int64_t))
    if counts != NULL:
        memset(counts, 0, count * sizeof(int64_t))
    return counts


cdef void accumulate(Ldl* ldl, int64_t* starts) noexcept nogil:
    """Turns the counts, each one place late, into starts. `ends` gets a copy."""
    cdef int64_t i
    for i in range(ldl.n):
        starts[i + 1] += starts[i]
    memcpy(ldl.ends, starts, ldl.n * sizeof(int64_t))


cdef void permute(Ldl* ldl, const Pattern* pattern, int32_t* places) noexcept nogil:
    cdef int64_t i, k
    cdef int32_t row
    for i in range(ldl.n):
        places[ldl.order[i]] = i
    for i in range(ldl.n):
        for k in range(pattern.starts[i], pattern.starts[i + 1]):
            ldl.matrix_starts[max(places[i], places[pattern.columns[k]]) + 1] += 1
    accumulate(ldl, ldl.matrix_starts)
    for i in range(ldl.n):
        for k in range(pattern.starts[i], pattern.starts[i + 1]):
            row = max(places[i], places[pattern.columns[k]])
            ldl.matrix_columns[ldl.ends[row]] = min(places[i], places[pattern.columns[k]])
            ldl.sources[ldl.ends[row]] = k
            ldl.ends[row] += 1


cdef bint walk_tree(
    Ldl* ldl, int32_t* parents, int32_t* marks, bint writes, double most_operations
) noexcept nogil:
    """Counts or lists the entries of each column of L."""
    cdef int64_t p
    cdef int32_t j, k
    for k in range(ldl.n):
        parents[k], marks[k] = -1, k
        for p in range(ldl.matrix_starts[k], ldl.matrix_starts[k + 1]):
            j = ldl.matrix_columns[p]
            while marks[j] != k:
                if parents[j] < 0:
                    parents[j] = k
                if writes:
                    ldl.rows[ldl.ends[j]] = k
                    ldl.ends[j] += 1
                else:
                    ldl.starts[j + 1] += 1
                    ldl.row_starts[k + 1] += 1
                    ldl.operations += ldl.starts[j + 1]
                marks[j] = k
                j = parents[j]
        if ldl.operations > most_operations:
            return False
    return True


cdef bint analyse(
    Ldl* ldl, Workspace* workspace, const Pattern* pattern, int64_t early, int64_t late,
    double most_operations,
) noexcept nogil:
    cdef int64_t j, p, n = pattern.n, given = pattern.starts[n]
    ldl.n, ldl.operations, ldl.order = n, 0, reserve_indices(workspace, n)
    ldl.matrix_starts = reserve_counts(workspace, n + 1)
    ldl.matrix_columns = reserve_indices(workspace, given)
    ldl.sources = reserve_indices(workspace, given)
    ldl.starts, ldl.row_starts = reserve_counts(workspace, n + 1), reserve_counts(workspace, n + 1)
    ldl.ends = reserve_counts(workspace, n)
    ldl.starts_block = <bint*> reserve(workspace, n, sizeof(bint))
    ldl.inverse_pivots, ldl.work = reserve_vector(workspace, n), reserve_vector(workspace, n)
    cdef int32_t* parents = reserve_indices(workspace, n)
    cdef int32_t* marks = reserve_indices(workspace, n)
    if workspace.failed or given > INT32_MAX:
        return False
    if not order_by_degree(pattern, early, late, ldl.order):
        return False
    permute(ldl, pattern, marks)
    if not walk_tree(ldl, parents, marks, False, most_operations):
        return False
    accumulate(ldl, ldl.starts)
    ldl.size = ldl.starts[n]
    ldl.rows = reserve_indices(workspace, ldl.size)
    ldl.columns = reserve_indices(workspace, ldl.size)
    ldl.entries = reserve_vector(workspace, ldl.size)
    j = n
    while j > 0 and ldl.starts[j] - ldl.starts[j - 1] == n - j:
        j -= 1
    ldl.tail = j if n - j >= LEAST_TAIL else n
    ldl.square = reserve_vector(workspace, (n - ldl.tail) * (n - ldl.tail + 1))
    if workspace.failed:
        return False
    walk_tree(ldl, parents, marks, True, most_operations)
    accumulate(ldl, ldl.row_starts)
    for j in range(n):
        ldl.starts_block[j] = j + 3 < n and (
            leads_next(ldl, j) and leads_next(ldl, j + 1) and leads_next(ldl, j + 2)
        )
        for p in range(ldl.starts[j], ldl.starts[j + 1]):
            ldl.columns[ldl.ends[ldl.rows[p]]] = j
            ldl.ends[ldl.rows[p]] += 1
    return True


cdef inline bint is_run(const Ldl* ldl, int64_t first, int64_t end) noexcept nogil:
    return end - first >= LEAST_RUN and ldl.rows[end - 1] - ldl.rows[first] == end - first - 1


cdef inline void subtract_column(
    const Ldl* ldl, int64_t first, int64_t end, double factor, double* out
) noexcept nogil:
    cdef int64_t p
    if is_run(ldl, first, end):
        out += ldl.rows[first]
        kernels.add_scaled(end - first, out, out, -factor, ldl.entries + first)
    else:
        for p in range(first, end):
            out[ldl.rows[p]] -= factor * ldl.entries[p]


cdef inline double column_times(
    const Ldl* ldl, int64_t first, int64_t end, const double* vector
) noexcept nogil:
    cdef double total = 0
    cdef int64_t p
    if is_run(ldl, first, end):
        return kernels.dot(end - first, ldl.entries + first, vector + ldl.rows[first])
    for p in range(first, end):
        total += ldl.entries[p] * vector[ldl.rows[p]]
    return total


cdef inline bint take_pivot(Ldl* ldl, int64_t k, double pivot) noexcept nogil:
    ldl.inverse_pivots[k] = 1 / pivot
    ldl.negative += pivot < 0
    return pivot != 0 and isfinite(pivot)


cdef bint factor_tail(Ldl* ldl, const double* floors) noexcept nogil:
    cdef int64_t i, j, size = ldl.n - ldl.tail
    cdef double* own_floors = ldl.square + size * size if floors != NULL else NULL
    cdef double* column
    if floors != NULL:
        for j in range(size):
            own_floors[j] = floors[ldl.order[ldl.tail + j]]
    kernels.factor_dense(size, ldl.square, own_floors)
    for j in range(size):
        if not take_pivot(ldl, ldl.tail + j, ldl.square[j * size + j]):
            return False
        column = ldl.entries + ldl.starts[ldl.tail + j]
        for i in range(j + 1, size):
            column[i - j - 1] = ldl.square[i * size + j]
    return True


cdef inline double append_entry(Ldl* ldl, int64_t j, double* row) noexcept nogil:
    """To column j, from the row of L·D. Returns what it takes from the pivot."""
    cdef double part = row[j], entry = part * ldl.inverse_pivots[j]
    ldl.entries[ldl.ends[j]], row[j] = entry, 0
    ldl.ends[j] += 1
    return entry * part


cdef inline void subtract_block(const Ldl* ldl, int64_t j, double* row) noexcept nogil:
    """Four columns from j on. They share their indices, and the passes over the row."""
    cdef const double* first = ldl.entries + ldl.starts[j]
    cdef const double* second = ldl.entries + ldl.starts[j + 1]
    cdef const double* third = ldl.entries + ldl.starts[j + 2]
    cdef const double* fourth = ldl.entries + ldl.starts[j + 3]
    cdef const int32_t* rows = ldl.rows + ldl.starts[j + 3]
    cdef double a = row[j], b = row[j + 1] - a * first[0]
    cdef double c = row[j + 2] - a * first[1] - b * second[0]
    cdef double d = row[j + 3] - a * first[2] - b * second[1] - c * third[0]
    cdef int64_t p, count = ldl.ends[j + 3] - ldl.starts[j + 3]
    row[j + 1], row[j + 2], row[j + 3] = b, c, d
    if is_run(ldl, ldl.starts[j + 3], ldl.ends[j + 3]):
        row += rows[0]
        for p in range(count):
            row[p] -= (a * first[p + 3] + b * second[p + 2]) + (c * third[p + 1] + d * fourth[p])
        return
    for p in range(count):
        row[rows[p]] -= (a * first[p + 3] + b * second[p + 2]) + (c * third[p + 1] + d * fourth[p])


cdef bint factor_ldl(Ldl* ldl, const double* entries, const double* floors) noexcept nogil:
    cdef double* row = ldl.work
    cdef double pivot
    cdef int64_t i, j, k, p, end, tail = ldl.tail
    fill(ldl.n, row, 0)
    ldl.negative = 0
    for k in range(ldl.n):
        for p in range(ldl.matrix_starts[k], ldl.matrix_starts[k + 1]):
            row[ldl.matrix_columns[p]] = entries[ldl.sources[p]]
        pivot, row[k], ldl.ends[k] = row[k], 0, ldl.starts[k]
        p, end = ldl.row_starts[k], ldl.row_starts[k + 1] - max(k - tail, 0)
        while p < end:
            j = ldl.columns[p]
            if ldl.starts_block[j] and p + 4 <= end:
                subtract_block(ldl, j, row)
                for i in range(j, j + 4):
                    pivot -= append_entry(ldl, i, row)
                p += 4
            else:
                subtract_column(ldl, ldl.starts[j], ldl.ends[j], row[j], row)
                pivot -= append_entry(ldl, j, row)
                p += 1
        if k >= tail:
            row[k] = pivot
            copy(k - tail + 1, ldl.square + (k - tail) * (ldl.n - tail), row + tail)
            fill(k - tail + 1, row + tail, 0)
            continue
        if floors != NULL and pivot / floors[ldl.order[k]] < 1:
            pivot = floors[ldl.order[k]]
        if not take_pivot(ldl, k, pivot):
            return False
    return tail == ldl.n or factor_tail(ldl, floors)


cdef void solve_ldl(Ldl* ldl, double* vector) noexcept nogil:
    cdef double* work = ldl.work
    cdef double total
    cdef int64_t j
    for j in range(ldl.n):
        work[j] = vector[ldl.order[j]]
    for j in range(ldl.n):
        subtract_column(ldl, ldl.starts[j], ldl.starts[j + 1], work[j], work)
    for j in range(ldl.n - 1, -1, -1):
        total = column_times(ldl, ldl.starts[j], ldl.starts[j + 1], work)
        vector[ldl.order[j]] = work[j] = work[j] * ldl.inverse_pivots[j] - total


cdef void subtract_product(
    const Pattern* pattern, const double* entries, const double* vector, double* out
) noexcept nogil:
    cdef int64_t i, j, k
    cdef double total
    for i in range(pattern.n):
        total = 0
        for k in range(pattern.starts[i], pattern.starts[i + 1]):
            j = pattern.columns[k]
            total += entries[k] * vector[j]
            if j != i:
                out[j] -= entries[k] * vector[i]
        out[i] -= total
