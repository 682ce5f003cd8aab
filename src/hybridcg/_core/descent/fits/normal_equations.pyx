from libc.math cimport INFINITY, round, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcmp, memcpy, memset

from hybridcg._core.base.columns cimport Place, index_columns
from hybridcg._core.base.inversion cimport invert_diagonal
from hybridcg._core.base.ldl cimport analyse, factor_ldl, solve_ldl
from hybridcg._core.base.numeric cimport size_or_one, smaller, square
from hybridcg._core.base.ordering cimport Pattern
from hybridcg._core.base.rows cimport Row, add_scaled_row, column_of, row_in, row_times
from hybridcg._core.base.vectors cimport add_scaled, copy, dot, fill, greatest
from hybridcg._core.base.workspace cimport Workspace, open_nested, release, reserve, reserve_vector

cdef enum:
    WORK_VECTORS = 5


cdef Normal* open_normal(Workspace* workspace, int64_t n, int64_t count) noexcept nogil:
    cdef Normal* normal = <Normal*> reserve(workspace, 1, sizeof(Normal))
    if normal != NULL:
        memset(normal, 0, sizeof(Normal))
        normal.n, normal.count, normal.memory = n, count, open_nested(workspace)
        normal.units, normal.gradient = reserve_vector(workspace, n), reserve_vector(workspace, n)
        normal.side = <signed char*> reserve(workspace, n, 1)
        normal.diagonal = reserve_vector(workspace, n)
        normal.work = reserve_vector(workspace, WORK_VECTORS * n)
        normal.limits = <Limit*> reserve(workspace, 2 * n, sizeof(Limit))
    return normal


cdef bint has_same_pattern(const Normal* normal) noexcept nogil:
    cdef int64_t j, k, p = 0
    cdef Row row
    if normal.row_starts == NULL or memcmp(
        normal.row_starts, normal.rows.starts, (normal.count + 1) * sizeof(int64_t)
    ):
        return False
    for j in range(normal.count):
        row = row_in(normal.rows, j)
        if row.columns != NULL:
            for k in range(row.count):
                if row.columns[k] != normal.row_columns[p + k]:
                    return False
            p += row.count
    return True


cdef void keep_pattern(Normal* normal) noexcept nogil:
    cdef int64_t j, k, size = 0
    cdef Row row
    for j in range(normal.count):
        row = row_in(normal.rows, j)
        size += row.count if row.columns != NULL else 0
    normal.row_columns = <int32_t*> reserve(normal.memory, size, sizeof(int32_t))
    normal.row_starts = <int64_t*> reserve(normal.memory, normal.count + 1, sizeof(int64_t))
    if normal.memory.failed:
        return
    memcpy(normal.row_starts, normal.rows.starts, (normal.count + 1) * sizeof(int64_t))
    size = 0
    for j in range(normal.count):
        row = row_in(normal.rows, j)
        if row.columns != NULL:
            for k in range(row.count):
                normal.row_columns[size + k] = row.columns[k]
            size += row.count


cdef double LONG_ROW = 4  # in roots of n; its own block would have many times the entries of x
cdef int VARIABLES_PER_BORDER = 4  # a wider border costs as much as a full matrix


cdef bint index_rows(Normal* normal) noexcept nogil:
    """Without a border, the long rows of the index are the dense ones."""
    cdef int64_t j, length, n = normal.n, long_count = 0
    cdef int64_t longest = min(<int64_t> (LONG_ROW * sqrt(<double> n)), n - 1)
    cdef double operations = 0, long_operations = 0
    for j in range(normal.count):
        length = row_in(normal.rows, j).count
        long_count += length > longest
        if length > longest:
            long_operations += 0.5 * length * length
        else:
            operations += 0.5 * length * length
    normal.is_bordered = VARIABLES_PER_BORDER * long_count <= n
    if not normal.is_bordered:
        longest, operations = n - 1, operations + long_operations
    return operations <= MOST_NORMAL_OPERATIONS and index_columns(
        &normal.index, normal.memory, normal.rows, normal.count, longest
    )


cdef inline int64_t border_of(const Normal* normal) noexcept nogil:
    return normal.index.long_count if normal.is_bordered else 0


cdef inline bint is_full(const Normal* normal) noexcept nogil:
    return normal.index.long_count > border_of(normal)


cdef int64_t list_row(const Normal* normal, int64_t i, int32_t* columns) noexcept nogil:
    """Row i of the pattern. `columns` may be NULL. `work` marks them with i."""
    cdef int64_t j, k, p, count = 0
    cdef Row row = Row(i, NULL, NULL)
    cdef Place place
    if i >= normal.n or is_full(normal):
        if i >= normal.n:
            row = row_in(normal.rows, normal.index.long_rows[i - normal.n])
        count = row.count
        if columns != NULL:
            for k in range(count):
                columns[k] = column_of(row, k)
    else:
        normal.work[i] = i
        for p in range(normal.index.starts[i], normal.index.starts[i + 1]):
            place = normal.index.places[p]
            row = row_in(normal.rows, place.row)
            for k in range(place.index):
                j = row.columns[k]
                if normal.work[j] != i:
                    normal.work[j] = i
                    if columns != NULL:
                        columns[count] = j
                    count += 1
    if columns != NULL:
        columns[count] = i
    return count + 1


cdef bint analyse_rows(Normal* normal) noexcept nogil:
    cdef Workspace* memory = normal.memory
    release(memory)
    normal.row_starts, memory.failed = NULL, False
    if not index_rows(normal):
        return False
    cdef int64_t i, border = border_of(normal), size = normal.n + border
    cdef int64_t* starts = <int64_t*> reserve(memory, size + 1, sizeof(int64_t))
    if starts == NULL:
        return False
    starts[0] = 0
    for i in range(size):
        starts[i + 1] = starts[i] + list_row(normal, i, NULL)
    cdef int32_t* columns = <int32_t*> reserve(memory, starts[size], sizeof(int32_t))
    normal.entries = reserve_vector(memory, starts[size])
    normal.damped = reserve_vector(memory, starts[size])
    normal.floors, normal.bordered = reserve_vector(memory, size), reserve_vector(memory, size)
    if memory.failed:
        return False
    for i in range(size):
        list_row(normal, i, columns + starts[i])
    normal.pattern = Pattern(size, starts, columns)
    if not analyse(&normal.ldl, memory, &normal.pattern, 0, border, MOST_NORMAL_OPERATIONS):
        return False
    keep_pattern(normal)
    return not memory.failed


cdef inline double weight_of(const Normal* normal, int64_t row) noexcept nogil:
    return normal.row_weights[row] if normal.row_weights != NULL else 1


cdef void add_short_rows(Normal* normal) noexcept nogil:
    cdef const Pattern* pattern = &normal.pattern
    cdef const int64_t* starts = normal.rows.starts
    cdef double* sums = normal.work
    cdef const int64_t* columns
    cdef const double* entries
    cdef double factor
    cdef int64_t i, k, p
    cdef Place place
    fill(normal.n, sums, 0)
    for i in range(normal.n):
        for p in range(normal.index.starts[i], normal.index.starts[i + 1]):
            place = normal.index.places[p]
            columns = normal.rows.columns + starts[place.row]
            entries = normal.rows.entries + starts[place.row]
            factor = entries[place.index] * normal.units[i] * square(weight_of(normal, place.row))
            for k in range(place.index + 1):
                sums[columns[k]] += factor * entries[k]
        for p in range(pattern.starts[i], pattern.starts[i + 1]):
            normal.entries[p], sums[pattern.columns[p]] = sums[pattern.columns[p]], 0


cdef int BLOCK_ROWS = 32  # stay in the cache while they are added to each row of the matrix


cdef void add_dense_products(Normal* normal) noexcept nogil:
    cdef int64_t i, k, row, first = 0, count = normal.index.long_count
    cdef const double* entries
    cdef double* sums
    cdef double factor
    while first < count:
        for i in range(normal.n):
            sums = normal.entries + normal.pattern.starts[i]
            for k in range(first, min(first + BLOCK_ROWS, count)):
                row = normal.index.long_rows[k]
                entries = row_in(normal.rows, row).entries
                factor = entries[i] * normal.units[i] * square(weight_of(normal, row))
                if factor != 0:
                    add_scaled(i + 1, sums, sums, factor, entries)
        first += BLOCK_ROWS


cdef bint form_normal(Normal* normal) noexcept nogil:
    if not (has_same_pattern(normal) or analyse_rows(normal)):
        return False
    cdef const Pattern* pattern = &normal.pattern
    cdef int64_t i, k, p, n = normal.n
    cdef Row row
    add_short_rows(normal)
    if is_full(normal):
        add_dense_products(normal)
    for p in range(pattern.starts[n]):
        normal.entries[p] *= normal.units[pattern.columns[p]]
    for i in range(n):
        normal.diagonal[i] = normal.entries[pattern.starts[i + 1] - 1]
    for i in range(border_of(normal)):
        row, p = row_in(normal.rows, normal.index.long_rows[i]), pattern.starts[n + i]
        for k in range(row.count):
            normal.entries[p + k] = (
                row.entries[k] * normal.units[column_of(row, k)]
                * weight_of(normal, normal.index.long_rows[i])
            )
            normal.diagonal[column_of(row, k)] += square(normal.entries[p + k])
        normal.entries[p + row.count] = -1
    return True


cdef bint factor_shifted(
    Normal* normal, double damping, const double* stiffness, double shift
) noexcept nogil:
    """The shift is a part of each diagonal entry."""
    cdef const Pattern* pattern = &normal.pattern
    cdef int64_t i, p, last
    cdef bint is_held
    for i in range(pattern.n):
        is_held, last = i < normal.n and normal.side[i] != 0, pattern.starts[i + 1] - 1
        for p in range(pattern.starts[i], last):
            normal.damped[p] = (
                0 if is_held or normal.side[pattern.columns[p]] else normal.entries[p]
            )
        if i < normal.n:
            normal.floors[i] = damping + shift * size_or_one(normal.diagonal[i])
            normal.floors[i] += stiffness[i] if stiffness != NULL else 0
            normal.damped[last] = normal.entries[last] + normal.floors[i]
        else:
            normal.floors[i] = normal.damped[last] = -1
    normal.damping = damping
    return factor_ldl(&normal.ldl, normal.damped, normal.floors)


cdef double LEAST_SHIFT = 1e-14  # above the rounding of the entries


cdef bint factor_normal(Normal* normal, double damping, const double* stiffness) noexcept nogil:
    return factor_shifted(normal, damping, stiffness, LEAST_SHIFT)


cdef double multiply_normal(const Normal* normal, double* out, const double* vector) noexcept nogil:
    cdef double* move = normal.bordered
    cdef double image, weight, total = 0
    cdef int64_t i, j
    cdef Row row
    for i in range(normal.n):
        move[i] = vector[i] * normal.units[i]
    if out != NULL:
        fill(normal.n, out, 0)
    for j in range(normal.count):
        row, weight = row_in(normal.rows, j), weight_of(normal, j)
        image = weight * row_times(row, move)
        total += square(image)
        if out != NULL:
            add_scaled_row(out, weight * image, row)
    if out != NULL:
        for i in range(normal.n):
            out[i] *= normal.units[i]
    return total


cdef void find_slopes(
    const Normal* normal, double damping, double* slopes, const double* step
) noexcept nogil:
    fill(normal.n, slopes, 0)
    if greatest(normal.n, step) > 0:
        multiply_normal(normal, slopes, step)
    add_scaled(normal.n, slopes, slopes, damping, step)
    add_scaled(normal.n, slopes, slopes, 1, normal.gradient)


cdef void solve_by_factor(Normal* normal, double* out, const double* vector) noexcept nogil:
    cdef int64_t i
    for i in range(normal.n):
        normal.bordered[i] = 0 if normal.side[i] else vector[i]
    fill(border_of(normal), normal.bordered + normal.n, 0)
    solve_ldl(&normal.ldl, normal.bordered)
    copy(normal.n, out, normal.bordered)


cdef double SAFE_DAMPING = 1e-9  # beside it the shift does not matter
cdef double REFINED = 1e-12  # of the decrease of the model, that a refinement must still promise
cdef int MOST_REFINEMENTS = 30


cdef void solve_normal(Normal* normal, double* vector) noexcept nogil:
    cdef int64_t n = normal.n
    cdef double* residual = normal.work
    cdef double* direction = normal.work + n
    cdef double* product = normal.work + 2 * n
    copy(n, residual, vector)
    solve_by_factor(normal, vector, residual)
    if normal.damping > SAFE_DAMPING:
        return
    cdef double length, rest, before = INFINITY, whole = dot(n, residual, vector)
    multiply_normal(normal, product, vector)
    add_scaled(n, residual, residual, -1, product)
    add_scaled(n, residual, residual, -normal.damping, vector)
    fill(n, direction, 0)
    for _ in range(MOST_REFINEMENTS):
        solve_by_factor(normal, product, residual)
        rest = dot(n, residual, product)
        if not REFINED * whole < rest < INFINITY:
            return
        add_scaled(n, direction, product, rest / before, direction)
        length = rest / (
            multiply_normal(normal, product, direction)
            + normal.damping * dot(n, direction, direction)
        )
        add_scaled(n, vector, vector, length, direction)
        add_scaled(n, residual, residual, -length, product)
        add_scaled(n, residual, residual, -length * normal.damping, direction)
        before = rest


cdef double CLEAR_PIVOT = 100  # in n shifts, which is what a redundancy among all variables leaves


cdef double least_normal_pivot(const Normal* normal) noexcept nogil:
    cdef double least = 1
    cdef int64_t i, k
    for k in range(normal.pattern.n):
        i = normal.ldl.order[k]
        if i < normal.n and normal.diagonal[i] == 0:
            return 0
        if i < normal.n and not normal.side[i]:
            least = smaller(least, 1 / (normal.ldl.inverse_pivots[k] * normal.diagonal[i]))
    return sqrt(least) if least > CLEAR_PIVOT * normal.n * LEAST_SHIFT else 0


cdef bint invert_shifted(Normal* normal, double* out, double shift) noexcept nogil:
    if not (
        factor_shifted(normal, 0, NULL, shift) and invert_diagonal(&normal.ldl, normal.bordered)
    ):
        return False
    copy(normal.n, out, normal.bordered)
    return True


cdef double TEST_SHIFT = 1e-12
cdef double SHIFT_EFFECT = 1.05  # of doubling it on a variance that the shift alone keeps finite
cdef double NO_EFFECT = 1e-6  # the shifts' parts in all the variances together


cdef int64_t invert_normal(Normal* normal, double* variances) noexcept nogil:
    cdef double* other = normal.work
    cdef double unknown = 0  # the trace of shift·(JᵀJ + shift)⁻¹
    cdef int64_t i, n = normal.n
    memset(normal.side, 0, n)
    if not invert_shifted(normal, variances, TEST_SHIFT):
        return -1
    for i in range(n):
        unknown += normal.floors[i] * variances[i]
    if unknown > NO_EFFECT:
        if not invert_shifted(normal, other, 2 * TEST_SHIFT):
            return -1
        for i in range(n):
            if variances[i] > SHIFT_EFFECT * other[i]:
                variances[i] = INFINITY
            else:  # its inverse is about linear in the shift
                variances[i] = 1 / (2 / variances[i] - 1 / other[i])
    return n - <int64_t> round(unknown)
