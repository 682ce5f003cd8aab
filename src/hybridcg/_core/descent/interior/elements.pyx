from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset

from hybridcg._core.base.rows cimport Row, Rows, add_scaled_row, column_of
from hybridcg._core.base.vectors cimport all_finite, copy, dot, fill
from hybridcg._core.base.workspace cimport Workspace, open_nested, release, reserve, reserve_vector
from hybridcg._core.evaluation.constraints cimport Constraints, row_of


cdef void open_elements(
    Elements* elements, Workspace* workspace, const Constraints* constraints
) noexcept nogil:
    elements.constraints, elements.memory = constraints, open_nested(workspace)
    elements.each = <Element*> reserve(workspace, constraints.nonlinear_count, sizeof(Element))
    elements.members = <Member**> reserve(workspace, constraints.n, sizeof(Member*))
    elements.change = reserve_vector(workspace, constraints.n)


cdef void link_members(Elements* elements) noexcept nogil:
    cdef const Element* element
    cdef int64_t j
    cdef int k
    memset(elements.members, 0, elements.constraints.n * sizeof(Member*))
    for j in range(elements.constraints.nonlinear_count):
        element = elements.each + j
        for k in range(element.count):
            element.members[k] = Member(element, k, elements.members[element.variables[k]])
            elements.members[element.variables[k]] = element.members + k


cdef void reset_elements(Elements* elements) noexcept nogil:
    release(elements.memory)
    memset(elements.each, 0, elements.constraints.nonlinear_count * sizeof(Element))
    link_members(elements)
    elements.has_grown, elements.memory.failed = True, False


cdef void resize(
    Elements* elements, Element* element, int count, const int32_t* variables
) noexcept nogil:
    cdef Element old = element[0]
    cdef int size = place_in_triangle(count, 0)
    element.count, elements.has_grown = TOO_LARGE, elements.has_grown or old.count > 0
    if count > MOST_CURVED:
        return
    element.hessian = reserve_vector(elements.memory, size)
    element.variables = <int32_t*> reserve(elements.memory, count + size, sizeof(int32_t))
    element.members = <Member*> reserve(elements.memory, count, sizeof(Member))
    if elements.memory.failed:
        return
    element.count, element.places, elements.has_grown = count, element.variables + count, True
    memcpy(element.variables, variables, count * sizeof(int32_t))
    fill(size, element.hessian, 0)
    if old.count > 0:
        copy(place_in_triangle(old.count, 0), element.hessian, old.hessian)


cdef double ROUNDING = 100 * DBL_EPSILON  # of an entry; a change within it shows no curve


cdef int take_changes(
    Row row, double* change, int count, int32_t* variables, double* changes
) noexcept nogil:
    """Moves those in the row's columns from `change` to the lists, which end after MOST_CURVED."""
    cdef int64_t i, k
    for k in range(row.count):
        i = column_of(row, k)
        if count <= MOST_CURVED and fabs(change[i]) > ROUNDING * fabs(row.entries[k]):
            variables[count], changes[count] = i, change[i]
            count += 1
        change[i] = 0
    return count


cdef double LEAST_COSINE = 0.1  # for an update of rank one, which grows as its inverse


cdef void update(Element* element, const double* move, double* error) noexcept nogil:
    """The symmetric rank one, or else Powell's symmetric Broyden. `error` comes as the change."""
    cdef int a, b, count = element.count
    cdef double* hessian = element.hessian
    for a in range(count):
        for b in range(count):
            error[a] -= hessian[place_in_triangle(a, b)] * move[b]
    cdef double length = dot(count, move, move), along = dot(count, error, move)
    if not length > 0:
        return
    cdef bint has_rank_one = fabs(along) > LEAST_COSINE * sqrt(length * dot(count, error, error))
    for a in range(count):
        for b in range(a + 1):
            hessian[0] += error[a] * error[b] / along if has_rank_one else (
                error[a] * move[b] + move[a] * error[b] - along / length * move[a] * move[b]
            ) / length
            hessian += 1


cdef double LEAST_MOVE = 1e-9  # in scales; over a shorter one, rounding would pass for curvature


cdef void learn_element(
    Elements* elements, Element* element, Row before, Row after, const double* move,
    const double* scale,
) noexcept nogil:
    cdef int32_t[MOST_CURVED + 1] variables
    cdef double[MOST_CURVED + 1] changes, moves
    cdef double* change = elements.change
    cdef int k, count = element.count
    add_scaled_row(change, 1, after)
    add_scaled_row(change, -1, before)
    for k in range(count):
        variables[k] = element.variables[k]
        changes[k], change[variables[k]] = change[variables[k]], 0
    count = take_changes(after, change, count, variables, changes)
    count = take_changes(before, change, count, variables, changes)
    if count > element.count:
        resize(elements, element, count, variables)
    for k in range(element.count):
        changes[k], moves[k] = changes[k] * scale[variables[k]], move[variables[k]]
    if element.count > 0 and dot(count, moves, moves) > LEAST_MOVE * LEAST_MOVE:
        update(element, moves, changes)


cdef void learn_elements(
    Elements* elements, const Rows* before, const Rows* after, const double* move,
    const double* scale, const double* weights, double* rest,
) noexcept nogil:
    cdef const Constraints* constraints = elements.constraints
    cdef int64_t i, j
    cdef Row row
    fill(constraints.n, elements.change, 0)
    for j in range(constraints.nonlinear_count):
        row = row_of(constraints, after, j)
        if elements.each[j].count != TOO_LARGE and all_finite(row.count, row.entries):
            learn_element(
                elements, elements.each + j, row_of(constraints, before, j), row, move, scale
            )
    for j in range(constraints.nonlinear_count):
        if elements.each[j].count == TOO_LARGE:
            add_scaled_row(elements.change, weights[j], row_of(constraints, after, j))
            add_scaled_row(elements.change, -weights[j], row_of(constraints, before, j))
    for i in range(constraints.n):
        rest[i] += elements.change[i] * scale[i]
    if elements.has_grown:
        link_members(elements)
