from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from hybridcg._core.base.random cimport Random, index_below, random_sign
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.escapes.exchanges cimport Exchanges, restore_counts
from hybridcg._core.evaluation.evaluator cimport evaluate, evaluate_several, running
from hybridcg._core.evaluation.gate cimport Evaluator, Probe, is_infeasible
from hybridcg._core.evaluation.space cimport count_options, fitted, is_blocked, stepped


cdef bint step_gains(
    Evaluator* evaluator, Exchanges* exchanges, double* x, double* value, Probe probe
) noexcept nogil:
    """If so, x takes it."""
    cdef double* point = exchanges.point
    cdef double found = INFINITY
    if exchanges.count == 0:
        evaluate_several(evaluator, 1, x, &probe, &found, NULL)
    else:
        copy(evaluator.n, point, x)
        point[probe.index] = fitted(evaluator.space, probe.index, probe.coordinate)
        # While the constraints are not met, a step that leaves less to mend is a gain too.
        if restore_counts(exchanges, point, x) or is_infeasible(evaluator, value[0]):
            found = evaluate(evaluator, point, NULL)
    if not found < value[0]:
        return False
    if exchanges.count == 0:
        x[probe.index] = fitted(evaluator.space, probe.index, probe.coordinate)
    else:
        copy(evaluator.n, x, point)
    value[0] = found
    return True


cdef bint walk_axis(
    Evaluator* evaluator, Exchanges* exchanges, double* x, double* value, int64_t i, double step
) noexcept nogil:
    """With steps that double while they gain."""
    cdef bint has_moved = False
    while not is_blocked(evaluator.space, i, x[i], step) and step_gains(
        evaluator, exchanges, x, value, Probe(i, stepped(evaluator.space, i, x[i], step))
    ):
        step, has_moved = 2 * step, True
    return has_moved


cdef bint try_options(
    Evaluator* evaluator, Exchanges* exchanges, double* x, double* value, int64_t i
) noexcept nogil:
    """Of a choice: all others, since none is nearer than the next."""
    cdef int64_t k, count = count_options(evaluator.space, i)
    cdef int64_t first = index_below(exchanges.random, count)
    cdef double option, before = x[i]
    for k in range(count):
        option = evaluator.space.lower[i] + (first + k) % count
        if option != before and running(evaluator):
            step_gains(evaluator, exchanges, x, value, Probe(i, option))
    return x[i] != before


cdef bint descend_on_lattice(
    Evaluator* evaluator, Exchanges* exchanges, double* x, double* value
) noexcept nogil:
    cdef Random* random = exchanges.random
    cdef int64_t first = evaluator.space.continuous, count = evaluator.n - first
    cdef int64_t k = index_below(random, count), idle = 0
    cdef double before = value[0], step
    while idle < count and running(evaluator):
        k, step = (k + 1) % count, random_sign(random)
        idle += 1
        if first + k >= evaluator.space.ordered:
            idle = 1 if try_options(evaluator, exchanges, x, value, first + k) else idle
        elif (
            walk_axis(evaluator, exchanges, x, value, first + k, step)
            or walk_axis(evaluator, exchanges, x, value, first + k, -step)
        ):
            idle = 0
    return value[0] < before
