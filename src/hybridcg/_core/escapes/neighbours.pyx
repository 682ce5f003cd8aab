from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from hybridcg._core.base.random cimport Random, index_below, random_sign, uniform
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport Workspace, reserve
from hybridcg._core.escapes.escape cimport Escape
from hybridcg._core.escapes.exchanges cimport move_along_equalities, restore_counts
from hybridcg._core.escapes.explorer cimport Explorer, explore_held, is_clearly_lower
from hybridcg._core.evaluation.gate cimport has_whole_numbers
from hybridcg._core.evaluation.ledger cimport Ledger
from hybridcg._core.evaluation.space cimport (
    Space, count_options, has_same_whole_numbers, project, stepped,
)

cdef double FIRST_LENGTH = 0.03  # in widths; a step of 1 moves the rest a little
cdef double ENTRY_PER_VARIABLE = 5  # evaluations; as soon as there is a minimum
cdef double SHARE = 1.5
cdef double ANOTHER_VARIABLE = 0.4  # the chance that a move takes one more, beyond two


cdef struct Neighbours:
    double record  # the best value when the single steps began
    int64_t tried


cdef void* open_neighbours(Workspace* workspace, Explorer* explorer) noexcept nogil:
    cdef Neighbours* neighbours = NULL
    if has_whole_numbers(explorer.evaluator):
        neighbours = <Neighbours*> reserve(workspace, 1, sizeof(Neighbours))
    if neighbours != NULL:
        neighbours[0] = Neighbours(INFINITY, 0)
    return neighbours


cdef double entry(const Explorer* explorer) noexcept nogil:
    return ENTRY_PER_VARIABLE * explorer.evaluator.n


cdef double share(const Explorer* explorer) noexcept nogil:
    return SHARE


cdef double KNOWN_MOVE = 0.75  # its chance, where there are any


cdef bint takes_known_move(Explorer* explorer, double* point) noexcept nogil:
    return explorer.exchanges.move_count > 0 and uniform(explorer.random) < KNOWN_MOVE and (
        move_along_equalities(&explorer.exchanges, point)
    )


cdef void step(
    const Space* space, Random* random, double* point, int64_t i, double sign
) noexcept nogil:
    """A choice takes any other option."""
    if i < space.ordered:
        point[i] = stepped(space, i, point[i], sign)
        return
    cdef double option = space.lower[i] + index_below(random, count_options(space, i) - 1)
    point[i] = option + (option >= point[i])


cdef void try_neighbour(void* state, Explorer* explorer) noexcept nogil:
    cdef Neighbours* neighbours = <Neighbours*> state
    cdef const Ledger* ledger = explorer.evaluator.ledger
    cdef const Space* space = explorer.evaluator.space
    cdef int64_t first = space.continuous, count = space.n - first, moved = 0
    cdef Random* random = explorer.random
    cdef double* point = explorer.point
    if is_clearly_lower(ledger.best_value, neighbours.record):
        neighbours[0] = Neighbours(ledger.best_value, 0)
    copy(space.n, point, ledger.best_x)
    if neighbours.tried < 2 * count:
        step(space, random, point, first + neighbours.tried // 2, 1 if neighbours.tried % 2 else -1)
    elif not takes_known_move(explorer, point):
        while moved < 2 or uniform(random) < ANOTHER_VARIABLE:
            step(space, random, point, first + index_below(random, count), random_sign(random))
            moved += 1
    neighbours.tried += 1
    project(space, space.n, point)
    cdef bint is_met = restore_counts(&explorer.exchanges, point, ledger.best_x)
    if (is_met or ledger.best.violation > 0) and (
        not has_same_whole_numbers(space, point, ledger.best_x)
    ):
        explore_held(explorer, point, INFINITY, FIRST_LENGTH, ledger.best_value, 0)


cdef Escape neighbours_escape() noexcept nogil:
    return Escape(
        name="neighbours", open=open_neighbours, entry=entry, share=share, run=try_neighbour,
        most_lanes=NULL, shares_state=True, needs_point=True,
    )
