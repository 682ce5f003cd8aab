from libc.stdint cimport int64_t

from hybridcg._core.base.random cimport Random, index_below, random_sign
from hybridcg._core.evaluation.evaluator cimport evaluate_several, running
from hybridcg._core.evaluation.gate cimport Evaluator, Probe
from hybridcg._core.evaluation.space cimport is_blocked


cdef bint walk_axis(
    Evaluator* evaluator, double* x, double* value, int64_t i, double step
) noexcept nogil:
    """With steps that double while they gain."""
    cdef Probe probe
    cdef double found
    cdef bint has_moved = False
    while not is_blocked(evaluator.space, i, x[i], step):
        probe = Probe(i, x[i] + step)
        evaluate_several(evaluator, 1, x, &probe, &found, NULL)
        if not found < value[0]:
            break
        x[i], value[0], step, has_moved = probe.coordinate, found, 2 * step, True
    return has_moved


cdef bint descend_on_lattice(
    Evaluator* evaluator, Random* random, double* x, double* value
) noexcept nogil:
    cdef int64_t first = evaluator.space.continuous, count = evaluator.n - first
    cdef int64_t k = index_below(random, count), idle = 0
    cdef double before = value[0], step
    while idle < count and running(evaluator):
        k, step = (k + 1) % count, random_sign(random)
        idle += 1
        if (
            walk_axis(evaluator, x, value, first + k, step)
            or walk_axis(evaluator, x, value, first + k, -step)
        ):
            idle = 0
    return value[0] < before
