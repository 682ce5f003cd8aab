from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.random cimport index_below, uniform_between
from hybridcg._core.base.vectors cimport add_scaled, copy, dot
from hybridcg._core.escapes.archive cimport Archive
from hybridcg._core.escapes.explorer cimport Explorer
from hybridcg._core.evaluation.evaluator cimport evaluate
from hybridcg._core.evaluation.region cimport squared_distance

cdef enum:
    SOFTENING_ROUNDS = 4
    LATTICE_MINIMA = 12
    LATTICE_TRIALS_PER_VARIABLE = 6


cdef void jump_at_random(Explorer* explorer, const double* x, double length) noexcept nogil:
    cdef int64_t i
    for i in range(explorer.evaluator.n):
        explorer.point[i] = x[i] + explorer.region.width[i] * uniform_between(
            explorer.random, -length, length
        )


cdef void follow(
    const Explorer* explorer, double* out, const double* x, const double* jump, double distance
) noexcept nogil:
    cdef int64_t i, n = explorer.evaluator.n
    cdef double factor = distance / sqrt(dot(n, jump, jump))
    for i in range(n):
        out[i] = x[i] + factor * jump[i] * explorer.region.width[i]


cdef double PROBE_DISTANCE = 0.17  # of the jump; near enough that the force is the curvature's
cdef double SOFTENING = 0.75  # of the resisted part, taken out in a round; all would overshoot


cdef void jump_softly(Explorer* explorer, const double* x, double length) noexcept nogil:
    # Low barriers, and the low minima behind them, lie along directions of low curvature. Each
    # round takes out the part of the jump that the gradient resists most.
    cdef int64_t i, n = explorer.evaluator.n
    cdef double* jump = explorer.point  # in widths
    cdef double* probe = explorer.spare
    cdef double* force = explorer.force
    cdef double factor, distance = length * sqrt(n / 3.0)
    for i in range(n):
        jump[i] = uniform_between(explorer.random, -1, 1)
    for _ in range(SOFTENING_ROUNDS):
        follow(explorer, probe, x, jump, PROBE_DISTANCE * distance)
        if evaluate(explorer.evaluator, probe, force) == INFINITY:
            break
        for i in range(n):
            force[i] *= explorer.region.width[i]
        factor = dot(n, jump, force) / dot(n, force, force)
        if not 0 < factor < INFINITY:
            break
        add_scaled(n, jump, jump, -SOFTENING * factor, force)
    follow(explorer, explorer.point, x, jump, distance)


cdef bint is_known(
    const Archive* archive, int64_t count, const double* x, double nearness
) noexcept nogil:
    cdef int64_t k
    for k in range(count):
        if squared_distance(archive.region, x, archive.entries[k].x, nearness) <= nearness:
            return True
    return False


cdef double KNOWN_LANDING = 0.01  # squared, in lengths of the jump


cdef double jump_along_lattice(Explorer* explorer, const double* x) noexcept nogil:
    # Where minima repeat, such a jump lands close to one, so its value alone can rank it.
    cdef Archive* archive = explorer.archive
    cdef int64_t a, b, n = explorer.evaluator.n, count = min(archive.count, LATTICE_MINIMA)
    cdef double* trial = explorer.spare
    cdef double value, nearness, lowest = INFINITY
    if count < 3:
        return INFINITY
    for _ in range(LATTICE_TRIALS_PER_VARIABLE * n):
        a, b = index_below(explorer.random, count), index_below(explorer.random, count)
        add_scaled(n, trial, x, 1, archive.entries[a].x)
        add_scaled(n, trial, trial, -1, archive.entries[b].x)
        nearness = KNOWN_LANDING * squared_distance(explorer.region, trial, x, INFINITY)
        if a != b and not is_known(archive, count, trial, nearness):
            value = evaluate(explorer.evaluator, trial, NULL)
            if value < lowest:
                lowest = value
                copy(n, explorer.point, trial)
    return lowest
