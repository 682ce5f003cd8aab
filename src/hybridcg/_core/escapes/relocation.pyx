from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport smaller, square
from hybridcg._core.base.random cimport fill_normal, index_below, uniform
from hybridcg._core.base.vectors cimport add_scaled, copy, dot
from hybridcg._core.escapes.explorer cimport Explorer
from hybridcg._core.evaluation.evaluator cimport evaluate, running

# A site touches the points at between these multiples of the spacing, and has none nearer.
cdef double LEAST_GAP = 0.9
cdef double GREATEST_GAP = 1.2

cdef enum:
    MOST_DIMENSIONS = 3
    LEAST_POINTS = 5
    MOST_POINTS = 500
    SITE_DRAWS = 300


cdef double SAME_VALUE = 1e-11  # relative; a sum in another order differs by less


cdef bint can_be_exchanged(
    Explorer* explorer, const double* x, double value, int size
) noexcept nogil:
    # The last two groups, since a user who pins a cluster fixes coordinates of the first.
    cdef int64_t n = explorer.evaluator.n
    copy(n, explorer.point, x)
    copy(size, explorer.point + n - size, x + n - 2 * size)
    copy(size, explorer.point + n - 2 * size, x + n - size)
    return (
        fabs(evaluate(explorer.evaluator, explorer.point, NULL) - value) <= SAME_VALUE * fabs(value)
    )


cdef int find_dimension(Explorer* explorer, const double* x, double value) noexcept nogil:
    cdef int64_t n = explorer.evaluator.n
    cdef int dimension
    for dimension in range(2, MOST_DIMENSIONS + 1):
        if n % dimension == 0 and LEAST_POINTS <= n // dimension <= MOST_POINTS:
            if can_be_exchanged(explorer, x, value, dimension):
                return 0 if can_be_exchanged(explorer, x, value, 1) else dimension
    return 0


cdef double REPEAT_CHANCE = 0.1  # at a minimum where one has been tried
cdef double TRIALS_PER_SUCCESS = 20.0  # at which a relocation costs as much as it gains


cdef bint wants_relocation(
    Relocation* relocation, Explorer* explorer, const double* x, double value
) noexcept nogil:
    if relocation.dimension < 0:
        relocation.dimension = find_dimension(explorer, x, value)
    if relocation.dimension == 0:
        return False
    cdef double chance = 1 if relocation.is_due else REPEAT_CHANCE
    relocation.is_due = False
    # They die away where fewer than one in twenty succeeds.
    chance *= smaller(
        1, square(TRIALS_PER_SUCCESS * (relocation.successes + 0.5) / (relocation.trials + 1))
    )
    return uniform(explorer.random) < chance


cdef inline double squared_gap(int dimension, const double* a, const double* b) noexcept nogil:
    cdef double total = 0
    cdef int i
    for i in range(dimension):
        total += square(a[i] - b[i])
    return total


cdef double spacing_at(int64_t n, int dimension, const double* x, int64_t anchor) noexcept nogil:
    cdef const double* point = x + anchor * dimension
    cdef double least = INFINITY
    cdef int64_t k
    for k in range(n // dimension):
        if k != anchor:
            least = smaller(least, squared_gap(dimension, x + k * dimension, point))
    return sqrt(least)


cdef int count_contacts(
    int64_t n, int dimension, const double* x, const double* site, double spacing
) noexcept nogil:
    cdef double gap
    cdef int contacts = 0
    cdef int64_t k
    for k in range(n // dimension):
        gap = squared_gap(dimension, x + k * dimension, site)
        if gap < square(LEAST_GAP * spacing):
            return 0
        contacts += gap < square(GREATEST_GAP * spacing)
    return contacts


cdef void draw_hollow(
    Explorer* explorer, const double* x, int dimension, double* site
) noexcept nogil:
    """A site that rests on as many points as there are dimensions, or on the most found."""
    cdef int64_t anchor, n = explorer.evaluator.n
    cdef double[MOST_DIMENSIONS] trial
    cdef double spacing, stretch
    cdef int contacts, most = -1
    for _ in range(SITE_DRAWS):
        anchor = index_below(explorer.random, n // dimension)
        spacing = spacing_at(n, dimension, x, anchor)
        fill_normal(explorer.random, dimension, trial)
        stretch = spacing / sqrt(dot(dimension, trial, trial))
        add_scaled(dimension, trial, x + anchor * dimension, stretch, trial)
        contacts = count_contacts(n, dimension, x, trial, spacing)
        if contacts > most:
            most = contacts
            copy(dimension, site, trial)
        if contacts >= dimension:
            return


cdef bint lands_lower(
    Explorer* explorer, const double* x, int dimension, int64_t mover, const double* site,
    double* lowest,
) noexcept nogil:
    cdef int64_t n = explorer.evaluator.n
    cdef double* trial = explorer.spare
    copy(n, trial, x)
    copy(dimension, trial + mover * dimension, site)
    cdef double value = evaluate(explorer.evaluator, trial, NULL)
    if not value < lowest[0]:
        return False
    lowest[0] = value
    copy(n, explorer.point, trial)
    return True


cdef double jump_by_relocation(Explorer* explorer, const double* x, int dimension) noexcept nogil:
    cdef int64_t k, mover = 0, count = explorer.evaluator.n // dimension
    cdef double[MOST_DIMENSIONS] site
    cdef double lowest = INFINITY
    draw_hollow(explorer, x, dimension, site)
    for k in range(count):
        if lands_lower(explorer, x, dimension, k, site, &lowest):
            mover = k
    for _ in range(count):
        if not running(explorer.evaluator):
            break
        draw_hollow(explorer, x, dimension, site)
        lands_lower(explorer, x, dimension, mover, site, &lowest)
    return lowest
