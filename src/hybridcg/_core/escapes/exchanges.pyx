from libc.math cimport INFINITY, fabs, floor
from libc.stdint cimport int64_t
from libc.string cimport memset

from hybridcg._core.base.numeric cimport clamp, larger
from hybridcg._core.base.random cimport Random, index_below, random_sign, uniform
from hybridcg._core.base.reduction cimport reduce_basis
from hybridcg._core.base.vectors cimport add_scaled, copy, fill, greatest
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.evaluation.space cimport (
    Space, contains, has_same_whole_numbers, lower_bound, upper_bound,
)
from hybridcg._core.evaluation.task cimport Linear

cdef double ROUNDING = 1e-9  # of the greatest entry of a row
cdef double JITTER = 1e-6  # likewise; it only breaks ties


cdef double size_of_row(const Space* space, const Linear* linear, int64_t j) noexcept nogil:
    """Its greatest entry in a whole number; 0 if it has a continuous variable."""
    cdef double size = 0
    cdef int64_t k, place
    for k in range(linear.starts[j], linear.starts[j + 1]):
        place = space.places[linear.columns[k]]
        if place >= space.continuous:
            size = larger(size, fabs(linear.entries[k]))
        elif place >= 0 and linear.entries[k] != 0:
            return 0
    return size


cdef void add_row(
    Exchanges* exchanges, const Space* space, const Linear* linear, int64_t j, double size
) noexcept nogil:
    cdef int64_t k, place, row = exchanges.count, end = exchanges.starts[row]
    cdef double fixed = 0
    for k in range(linear.starts[j], linear.starts[j + 1]):
        place = space.places[linear.columns[k]]
        if place < 0:
            fixed += linear.entries[k] * exchanges.space.full_x[linear.columns[k]]
        elif linear.entries[k] != 0:
            exchanges.terms[end] = Term(
                row, place, linear.entries[k] / size, exchanges.columns[place]
            )
            exchanges.columns[place], end = exchanges.terms + end, end + 1
    exchanges.lower[row] = (linear.lower[j] - fixed) / size
    exchanges.upper[row] = (linear.upper[j] - fixed) / size
    exchanges.count, exchanges.starts[row + 1] = row + 1, end


cdef int MOST_REDUCED = 48  # whole numbers, and rows; the work goes with the fourth power
cdef double ROW_WEIGHT = 1e5  # so that a vector that changes a row is never among the shortest


cdef bint has_unequal_entries(const Exchanges* exchanges) noexcept nogil:
    """In an equality. Otherwise exchanges reach every move."""
    cdef const Term* term
    cdef int64_t k
    for k in range(exchanges.starts[exchanges.count]):
        term = exchanges.terms + k
        if exchanges.lower[term.row] == exchanges.upper[term.row] and fabs(term.entry) != 1:
            return True
    return False


cdef void find_moves(Exchanges* exchanges, Workspace* workspace) noexcept nogil:
    """The rows of [I  Aᵀ] span a lattice, whose short vectors end in zeros."""
    cdef int64_t k, first = exchanges.space.continuous, n = exchanges.space.n - first
    cdef int64_t length = n + exchanges.count
    cdef const Term* term
    if max(n, exchanges.count) > MOST_REDUCED or not has_unequal_entries(exchanges):
        return
    cdef double* basis = reserve_vector(workspace, 2 * n * length)
    if basis == NULL:
        return
    fill(n * length, basis, 0)
    for k in range(n):
        basis[k * length + k], term = 1, exchanges.columns[first + k]
        while term != NULL:
            if exchanges.lower[term.row] == exchanges.upper[term.row]:
                basis[k * length + n + term.row] += ROW_WEIGHT * term.entry
            term = term.next
    exchanges.moves = basis + n * length
    reduce_basis(n, length, basis, exchanges.moves)
    for k in range(n):
        if greatest(exchanges.count, basis + k * length + n) <= ROW_WEIGHT * ROUNDING:
            copy(n, exchanges.moves + exchanges.move_count * n, basis + k * length)
            exchanges.move_count += 1


cdef void open_exchanges(
    Exchanges* exchanges, Workspace* workspace, const Space* space, const Linear* linear,
    Random* random,
) noexcept nogil:
    cdef bint has_equality = False
    cdef double size
    cdef int64_t j
    exchanges.space, exchanges.random, exchanges.count = space, random, 0
    exchanges.move_count = 0
    if space.continuous == space.n:
        return
    for j in range(linear.count):
        if linear.lower[j] == linear.upper[j]:
            has_equality |= size_of_row(space, linear, j) > 0
    if not has_equality:
        return
    exchanges.starts = <int64_t*> reserve(workspace, linear.count + 1, sizeof(int64_t))
    exchanges.terms = <Term*> reserve(workspace, linear.starts[linear.count], sizeof(Term))
    exchanges.columns = <Term**> reserve(workspace, space.n, sizeof(Term*))
    exchanges.lower = reserve_vector(workspace, linear.count)
    exchanges.upper = reserve_vector(workspace, linear.count)
    exchanges.values = reserve_vector(workspace, linear.count)
    exchanges.point = reserve_vector(workspace, space.n)
    if workspace.failed:
        return
    memset(exchanges.columns, 0, space.n * sizeof(Term*))
    exchanges.starts[0] = 0
    for j in range(linear.count):
        size = size_of_row(space, linear, j)
        if size > 0:
            add_row(exchanges, space, linear, j, size)
    find_moves(exchanges, workspace)


cdef inline double shortfall(const Exchanges* exchanges, int64_t row, double change) noexcept nogil:
    cdef double value = exchanges.values[row] + change
    return clamp(value, exchanges.lower[row], exchanges.upper[row]) - value


cdef int64_t pick_violated_row(Exchanges* exchanges) noexcept nogil:
    cdef int64_t k, row, first = index_below(exchanges.random, exchanges.count)
    for k in range(exchanges.count):
        row = (first + k) % exchanges.count
        if fabs(shortfall(exchanges, row, 0)) > ROUNDING:
            return row
    return -1


cdef double step_towards(
    const Exchanges* exchanges, const Term* term, double coordinate
) noexcept nogil:
    cdef double wanted = shortfall(exchanges, term.row, 0) / term.entry
    cdef double step = larger(1, floor(fabs(wanted) + ROUNDING))
    return clamp(
        coordinate + (step if wanted > 0 else -step), lower_bound(exchanges.space, term.variable),
        upper_bound(exchanges.space, term.variable),
    ) - coordinate


cdef double harm_of(const Exchanges* exchanges, int64_t variable, double step) noexcept nogil:
    cdef const Term* term = exchanges.columns[variable]
    cdef double harm = 0
    while term != NULL:
        harm += fabs(shortfall(exchanges, term.row, step * term.entry))
        harm -= fabs(shortfall(exchanges, term.row, 0))
        term = term.next
    return harm


cdef bint mend_row(
    Exchanges* exchanges, int64_t row, double* x, const double* origin
) noexcept nogil:
    """By the move that leaves the least violation in all."""
    cdef double step, harm, chosen_step = 0, least = INFINITY
    cdef int64_t k, chosen = -1
    cdef const Term* term
    for k in range(exchanges.starts[row], exchanges.starts[row + 1]):
        term = exchanges.terms + k
        step = step_towards(exchanges, term, x[term.variable])
        if step != 0 and x[term.variable] == origin[term.variable]:
            harm = harm_of(exchanges, term.variable, step) + JITTER * uniform(exchanges.random)
            if harm < least:
                least, chosen, chosen_step = harm, term.variable, step
    if chosen < 0:
        return False
    x[chosen] += chosen_step
    term = exchanges.columns[chosen]
    while term != NULL:
        exchanges.values[term.row] += chosen_step * term.entry
        term = term.next
    return True


cdef bint restore_counts(Exchanges* exchanges, double* x, const double* origin) noexcept nogil:
    cdef int64_t k, row
    if exchanges.count == 0:
        return True
    for row in range(exchanges.count):
        exchanges.values[row] = 0
        for k in range(exchanges.starts[row], exchanges.starts[row + 1]):
            exchanges.values[row] += exchanges.terms[k].entry * x[exchanges.terms[k].variable]
    while True:
        row = pick_violated_row(exchanges)
        if row < 0 or not mend_row(exchanges, row, x, origin):
            return row < 0


cdef double ANOTHER_MOVE = 0.7  # its chance
cdef int MOST_DRAWS = 30  # they cost no evaluation


cdef bint move_along_equalities(Exchanges* exchanges, double* x) noexcept nogil:
    cdef const Space* space = exchanges.space
    cdef int64_t n = space.n - space.continuous
    cdef double* whole = exchanges.point + space.continuous
    for _ in range(MOST_DRAWS):
        copy(space.n, exchanges.point, x)
        while True:
            add_scaled(
                n, whole, whole, random_sign(exchanges.random),
                exchanges.moves + n * index_below(exchanges.random, exchanges.move_count),
            )
            if uniform(exchanges.random) >= ANOTHER_MOVE:
                break
        if contains(space, space.n, exchanges.point) and (
            not has_same_whole_numbers(space, x, exchanges.point)
        ):
            copy(space.n, x, exchanges.point)
            return True
    return False
