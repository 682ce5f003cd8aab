from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger, size_or_one
from hybridcg._core.base.random cimport Random, uniform_between
from hybridcg._core.base.vectors cimport add_scaled, dot
from hybridcg._core.descent.stepper cimport Stepper
from hybridcg._core.evaluation.evaluator cimport Evaluator, evaluate

cdef double NEAREST = 1e-9  # in sizes of the variables; a descent gets nearer than this

cdef enum:
    DECADES = 7  # enough that noise does not rise through them all by chance
    RAYS = 3  # back towards the start, and both ways along a random line


cdef double value_along(Stepper* stepper, double distance) noexcept nogil:
    cdef Evaluator* evaluator = stepper.evaluator
    add_scaled(evaluator.n, stepper.ray.x, evaluator.ledger.best_x, distance, stepper.direction)
    return evaluate(evaluator, stepper.ray.x, NULL)


cdef double EVEN_RISE = 1.2  # a ratio of successive rises; a cusp as sharp as |x|^0.1 has more


cdef bint rises_as_from_pole(Stepper* stepper, double distance, double value) noexcept nogil:
    # Away from a minimum, even a cusp, each tenfold step raises f more than the one before. Away
    # from a logarithm's pole the rises are equal, and from any stronger pole they shrink.
    cdef double rise, last_rise = INFINITY
    for _ in range(DECADES):
        distance *= 10
        rise = value_along(stepper, distance) - value
        if not 0 < rise < EVEN_RISE * last_rise:
            return False
        value, last_rise = value + rise, rise
    return True


cdef void draw_direction(Stepper* stepper, Random* random, const double* start) noexcept nogil:
    cdef const double* best = stepper.evaluator.ledger.best_x
    cdef int64_t i
    for i in range(stepper.evaluator.n):
        stepper.direction[i] = larger(size_or_one(start[i]), fabs(best[i]))
        stepper.direction[i] *= uniform_between(random, -1, 1)


cdef double NOTABLE_RISE = 1e-7  # of the whole fall; a kink regains a hundredth of it at NEAREST


cdef bint is_at_pole(Stepper* stepper, Random* random, const double* start) noexcept nogil:
    cdef Evaluator* evaluator = stepper.evaluator
    # So near an ordinary minimum, f has regained nothing of its whole fall.
    cdef double notable = (
        NOTABLE_RISE * (evaluator.ledger.history.entries[0].value - evaluator.ledger.best_value)
    )
    cdef double value, distance
    cdef int ray
    add_scaled(evaluator.n, stepper.direction, start, -1, evaluator.ledger.best_x)
    for ray in range(RAYS):
        if ray == 1:
            draw_direction(stepper, random, start)
        if stepper.exact and (
            NEAREST * fabs(dot(evaluator.n, stepper.gradient, stepper.direction)) <= notable
        ):
            return False
        distance = -NEAREST if ray == 2 else NEAREST
        value = value_along(stepper, distance)
        if value - evaluator.ledger.best_value <= notable:
            return False
        if rises_as_from_pole(stepper, distance, value):
            return True
    return False
