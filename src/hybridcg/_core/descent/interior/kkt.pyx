from libc.math cimport fabs, sqrt
from libc.stdint cimport int32_t, int64_t

from hybridcg._core.base.ldl cimport analyse, factor_ldl, solve_ldl, subtract_product
from hybridcg._core.base.ordering cimport Pattern
from hybridcg._core.base.rows cimport Row, Rows, column_of
from hybridcg._core.base.vectors cimport add_scaled, all_finite, copy, dot, fill, greatest
from hybridcg._core.base.workspace cimport Workspace, open_nested, release, reserve, reserve_vector
from hybridcg._core.descent.interior.elements cimport Element, Elements, Member, place_in_triangle
from hybridcg._core.descent.interior.secants cimport MOST_PAIRS, Secants, write_terms
from hybridcg._core.evaluation.constraints cimport Constraints, row_of


cdef void open_kkt(
    Kkt* kkt, Workspace* workspace, Elements* elements, const Secants* secants
) noexcept nogil:
    cdef const Constraints* constraints = elements.constraints
    cdef int64_t size = constraints.n + constraints.count + 2 * MOST_PAIRS
    kkt.constraints, kkt.elements, kkt.secants = constraints, elements, secants
    kkt.pattern, kkt.border = Pattern(0, NULL, NULL), 0
    kkt.memory[0], kkt.memory[1] = open_nested(workspace), open_nested(workspace)
    kkt.hessian_diagonal = reserve_vector(workspace, constraints.n)
    kkt.diagonal, kkt.floors = reserve_vector(workspace, size), reserve_vector(workspace, size)
    kkt.solution, kkt.residual = reserve_vector(workspace, size), reserve_vector(workspace, size)
    kkt.row = reserve_vector(workspace, size)


cdef inline int64_t first_of(const Kkt* kkt, int64_t j) noexcept nogil:
    return kkt.pattern.starts[kkt.constraints.n + j]


cdef inline int64_t diagonal_of(const Kkt* kkt, int64_t j) noexcept nogil:
    return kkt.pattern.starts[kkt.constraints.n + j + 1] - 1


cdef int64_t merge_row(Kkt* kkt, int64_t j, Row row, int32_t* out) noexcept nogil:
    """Counts the columns that the pattern or the row has, and lists them unless `out` is NULL.
    `kkt.row` comes and is left zeroed."""
    cdef int64_t i, k, count = 0
    if kkt.pattern.starts != NULL:
        for k in range(first_of(kkt, j), diagonal_of(kkt, j)):
            kkt.row[kkt.pattern.columns[k]] = 1
    for k in range(row.count):
        if row.entries[k] != 0:
            kkt.row[column_of(row, k)] = 1
    cdef int64_t old = 0 if kkt.pattern.starts == NULL else diagonal_of(kkt, j) - first_of(kkt, j)
    for k in range(old + row.count):
        i = kkt.pattern.columns[first_of(kkt, j) + k] if k < old else column_of(row, k - old)
        if kkt.row[i] != 0:
            if out != NULL:
                out[count] = i
            kkt.row[i], count = 0, count + 1
    return count


cdef void list_hessian(Kkt* kkt, int64_t* starts, int32_t* columns) noexcept nogil:
    """The rows of the variables. Tells each element the places of its entries."""
    cdef int64_t* places = <int64_t*> kkt.solution
    cdef const Member* member
    cdef int64_t i, count = 0
    cdef int32_t other
    cdef int k
    starts[0] = 0
    for i in range(kkt.constraints.n):
        member, places[i] = kkt.elements.members[i], -1
        while member != NULL:
            for k in range(member.element.count):
                other = member.element.variables[k]
                if other < i:
                    if places[other] < starts[i]:
                        columns[count], places[other] = other, count
                        count += 1
                    member.element.places[place_in_triangle(member.index, k)] = places[other]
            member = member.next
        columns[count] = i
        starts[i + 1] = count = count + 1


cdef void list_other_rows(
    Kkt* kkt, const Rows* rows, int64_t* starts, int32_t* columns
) noexcept nogil:
    cdef const Constraints* constraints = kkt.constraints
    cdef int64_t i, j, n = constraints.n, count = starts[n]
    for j in range(constraints.count + kkt.border):
        if j < constraints.count:
            count += merge_row(kkt, j, row_of(constraints, rows, j), columns + count)
        else:
            for i in range(n):
                columns[count + i] = i
            count += n
        columns[count] = n + j
        starts[n + j + 1] = count = count + 1


cdef double MOST_OPERATIONS = 2e9  # a second; by then steps that need no factor do better


cdef bint widen_pattern(Kkt* kkt, const Rows* rows) noexcept nogil:
    cdef const Constraints* constraints = kkt.constraints
    cdef Workspace* memory = kkt.memory[1]
    if kkt.secants.count > 0:
        kkt.border = 2 * MOST_PAIRS
    cdef int64_t j, n = constraints.n, size = n + constraints.count + kkt.border
    cdef int64_t count = size + kkt.border * n
    fill(n, kkt.row, 0)
    for j in range(constraints.count):
        count += merge_row(kkt, j, row_of(constraints, rows, j), NULL)
    for j in range(constraints.nonlinear_count):
        count += place_in_triangle(max(kkt.elements.each[j].count, 0), 0)
    cdef int64_t* starts = <int64_t*> reserve(memory, size + 1, sizeof(int64_t))
    cdef int32_t* columns = <int32_t*> reserve(memory, count, sizeof(int32_t))
    if not memory.failed:
        list_hessian(kkt, starts, columns)
        list_other_rows(kkt, rows, starts, columns)
        kkt.entries = reserve_vector(memory, starts[size])
    release(kkt.memory[0])
    kkt.memory[0], kkt.memory[1] = memory, kkt.memory[0]
    kkt.pattern, kkt.elements.has_grown = Pattern(size, starts, columns), False
    if not memory.failed and analyse(
        &kkt.ldl, memory, &kkt.pattern, n, kkt.border, MOST_OPERATIONS
    ):
        return True
    release(memory)
    memory.failed, kkt.pattern.starts = False, NULL
    return False


cdef bint fits_pattern(
    Kkt* kkt, const Rows* rows, const double* scale, const double* units
) noexcept nogil:
    cdef int64_t i, j, k
    cdef double* spread = kkt.row
    cdef double factor
    cdef Row row
    if kkt.pattern.starts == NULL or kkt.elements.has_grown or kkt.secants.count > kkt.border:
        return False
    fill(kkt.constraints.n, spread, 0)
    for j in range(kkt.constraints.count):
        row, factor = row_of(kkt.constraints, rows, j), 1 / units[j]
        for k in range(row.count):
            spread[column_of(row, k)] += row.entries[k]
        for k in range(first_of(kkt, j), diagonal_of(kkt, j)):
            i = kkt.pattern.columns[k]
            kkt.entries[k], spread[i] = spread[i] * scale[i] * factor, 0
        for k in range(row.count):
            if spread[column_of(row, k)] != 0:
                return False
    return True


cdef bint load_rows(
    Kkt* kkt, const Rows* rows, const double* scale, const double* units
) noexcept nogil:
    return fits_pattern(kkt, rows, scale, units) or (
        widen_pattern(kkt, rows) and fits_pattern(kkt, rows, scale, units)
    )


cdef double load_hessian(Kkt* kkt, const double* weights) noexcept nogil:
    cdef int64_t j, n = kkt.constraints.n, count = kkt.constraints.count
    cdef double* border = kkt.entries + first_of(kkt, count)
    cdef const Element* element
    cdef int a, b, k
    fill(kkt.pattern.starts[n], kkt.entries, 0)
    fill(n, kkt.hessian_diagonal, 0)
    if weights != NULL and kkt.border > 0:
        write_terms(kkt.secants, border, n + 1)
    else:
        fill(kkt.border * (n + 1), border, 0)
    for k in range(kkt.border):
        border[k * (n + 1) + n] = -1 if k < MOST_PAIRS else 1
        kkt.floors[n + count + k] = LEAST_BORDER_PIVOT * border[k * (n + 1) + n]
    kkt.is_definite = True
    if weights == NULL:
        return 0
    for j in range(kkt.constraints.nonlinear_count):
        element, k = kkt.elements.each + j, 0
        for a in range(element.count):
            for b in range(a):
                kkt.entries[element.places[k + b]] += weights[j] * element.hessian[k + b]
            kkt.hessian_diagonal[element.variables[a]] += weights[j] * element.hessian[k + a]
            k += a + 1
            kkt.is_definite = False
    return sqrt(dot(n, kkt.hessian_diagonal, kkt.hessian_diagonal) / n)


cdef double LOST_PIVOT = 1e3  # in floors


cdef bint has_lost_pivot(const Kkt* kkt) noexcept nogil:
    cdef int64_t j, k, n = kkt.constraints.n
    for k in range(kkt.ldl.n):
        j = kkt.ldl.order[k]
        if n <= j < n + kkt.constraints.count and kkt.diagonal[j] == 0:
            if LOST_PIVOT * fabs(kkt.floors[j] * kkt.ldl.inverse_pivots[k]) > 1:
                return True
    return False


# Of what the variables add to a constraint's pivot. It keeps dependent rows apart, and refinement
# takes it out again, but not from the long chains of rows of a fine mesh if it is much greater.
cdef double REGULARIZATION = 1e-15
cdef double LEAST_BORDER_PIVOT = 1e-10  # where they start at 1


cdef Inertia factor_kkt(Kkt* kkt) noexcept nogil:
    cdef int64_t i, j, k, n = kkt.constraints.n, count = kkt.constraints.count
    cdef double* entries = kkt.entries
    cdef double added
    for i in range(n):
        entries[kkt.pattern.starts[i + 1] - 1] = kkt.diagonal[i] + kkt.hessian_diagonal[i]
        kkt.floors[i] = 0.5 * kkt.diagonal[i]
        kkt.row[i] = 1 / (kkt.diagonal[i] + fabs(kkt.hessian_diagonal[i]))
    for j in range(count):
        added = 0
        for k in range(first_of(kkt, j), diagonal_of(kkt, j)):
            added += entries[k] * entries[k] * kkt.row[kkt.pattern.columns[k]]
        added = REGULARIZATION * added if added > 0 else 1  # no step changes an empty row
        entries[diagonal_of(kkt, j)] = -kkt.diagonal[n + j] - added
        kkt.floors[n + j] = 0.5 * entries[diagonal_of(kkt, j)]
    if not factor_ldl(&kkt.ldl, entries, kkt.floors if kkt.is_definite else NULL):
        return SINGULAR
    for j in range(count):
        entries[diagonal_of(kkt, j)] = -kkt.diagonal[n + j]
    kkt.has_dependent_rows = has_lost_pivot(kkt)
    return CONVEX if kkt.ldl.negative == count + kkt.border // 2 else NOT_CONVEX


cdef int MOST_REFINEMENTS = 3
cdef double ENOUGH = 1e-7  # a correction so small, beside the step, leaves nothing for the next


cdef void solve_kkt(Kkt* kkt, double* vector, bint refines) noexcept nogil:
    cdef int64_t n = kkt.constraints.n, size = kkt.pattern.n, given = size - kkt.border
    cdef double* solution = kkt.solution
    cdef double* residual = kkt.residual
    copy(given, solution, vector)
    fill(kkt.border, solution + given, 0)
    solve_ldl(&kkt.ldl, solution)
    for _ in range(MOST_REFINEMENTS * refines):
        copy(given, residual, vector)
        fill(kkt.border, residual + given, 0)
        subtract_product(&kkt.pattern, kkt.entries, solution, residual)
        solve_ldl(&kkt.ldl, residual)
        if not all_finite(size, residual):
            break
        add_scaled(size, solution, solution, 1, residual)
        if greatest(n, residual) <= ENOUGH * greatest(n, solution):
            break
    copy(given, vector, solution)


cdef double slope_of_row(const Kkt* kkt, int64_t j, const double* step) noexcept nogil:
    cdef double total = 0
    cdef int64_t k
    for k in range(first_of(kkt, j), diagonal_of(kkt, j)):
        total += kkt.entries[k] * step[kkt.pattern.columns[k]]
    return total


cdef void subtract_rows(const Kkt* kkt, const double* multipliers, double* out) noexcept nogil:
    cdef int64_t j, k
    for j in range(kkt.constraints.count):
        for k in range(first_of(kkt, j), diagonal_of(kkt, j)):
            out[kkt.pattern.columns[k]] -= multipliers[j] * kkt.entries[k]
