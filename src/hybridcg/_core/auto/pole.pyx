from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from hybridcg._core.evaluator cimport Evaluator, evaluate
from hybridcg._core.numeric cimport larger
from hybridcg._core.random cimport uniform_between
from hybridcg._core.run cimport size_at_start
from hybridcg._core.vectors cimport add_scaled, dot

cdef double NEAREST = 1e-9  # in sizes of the variables; a descent gets nearer than this

cdef enum:
    DECADES = 7  # enough that noise does not rise through them all by chance
    RAYS = 3  # back towards the start, and both ways along a random line


cdef double value_along(Stepper* stepper, double distance) noexcept nogil:
    cdef Evaluator* evaluator = stepper.evaluator
    add_scaled(evaluator.n, stepper.ray.x, evaluator.best_x, distance, stepper.direction)
    return evaluate(evaluator, stepper.ray.x, NULL)


cdef bint rises_as_from_pole(Stepper* stepper, double distance, double value) noexcept nogil:
    # Away from a minimum, even a cusp, each tenfold step raises f more than the one before. Away
    # from a logarithm's pole the rises are equal, and from any stronger pole they shrink.
    cdef double rise, last_rise = INFINITY
    for _ in range(DECADES):
        distance *= 10
        rise = value_along(stepper, distance) - value
        if not 0 < rise < 1.2 * last_rise:
            return False
        value, last_rise = value + rise, rise
    return True


cdef void draw_direction(Run* run, double* direction) noexcept nogil:
    cdef int64_t i
    for i in range(run.evaluator.n):
        direction[i] = larger(size_at_start(run, i), fabs(run.evaluator.best_x[i]))
        direction[i] *= uniform_between(&run.random, -1, 1)


cdef bint is_at_pole(Run* run, Stepper* stepper) noexcept nogil:
    cdef Evaluator* evaluator = &run.evaluator
    # So near an ordinary minimum, f has regained nothing of its whole fall.
    cdef double notable = 1e-7 * (evaluator.history.entries[0].value - evaluator.best_value)
    cdef double value, distance
    cdef int ray
    add_scaled(evaluator.n, stepper.direction, run.start, -1, evaluator.best_x)
    for ray in range(RAYS):
        if ray == 1:
            draw_direction(run, stepper.direction)
        if stepper.exact and (
            NEAREST * fabs(dot(evaluator.n, stepper.gradient, stepper.direction)) <= notable
        ):
            return False
        distance = -NEAREST if ray == 2 else NEAREST
        value = value_along(stepper, distance)
        if value - evaluator.best_value <= notable:
            return False
        if rises_as_from_pole(stepper, distance, value):
            return True
    return False
