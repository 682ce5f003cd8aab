from libc.math cimport INFINITY, exp, fabs, log, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp, larger, smaller, square
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.descent.constrained.linearization cimport mean_slope, pose_merit
from hybridcg._core.descent.differences.engine cimport size_of
from hybridcg._core.descent.stepper cimport Stepper, box_width, here_of, unblocked, way_come
from hybridcg._core.evaluation.evaluator cimport evaluate
from hybridcg._core.evaluation.history cimport fall_to

cdef double FAR = 0.03  # in sizes; less than the first stride of a walk


cdef bint has_gone_far(const Stepper* stepper) noexcept nogil:
    cdef double way
    cdef int64_t i
    for i in range(stepper.evaluator.n):
        way = fabs(stepper.x[i] - stepper.start[i])
        if way > FAR * size_of(&stepper.differences, stepper.x, i):
            return True
    return False


cdef void pose_merit_on_the_way(Stepper* stepper) noexcept nogil:
    copy(stepper.evaluator.n, stepper.linearization.scale, stepper.scale)
    cdef double curvature = mean_slope(stepper.linearization) / way_come(stepper)
    stepper.value = pose_merit(stepper.linearization, stepper.scale, curvature, False)


cdef double PROBED_PART = 0.1  # of a unit, over which the merit is still a parabola
cdef double NEAR_ENOUGH = 10  # a ratio of changes
cdef double MOST_FACTOR = 1e3  # from one probe to the next, since rounding may hide a change
cdef int MOST_PROBES = 12


cdef double measure_unit(Stepper* stepper, int64_t i, double level, double change) noexcept nogil:
    """The distance over which a parabola would give this change from the level."""
    cdef double known = larger(stepper.scale[i], fabs(stepper.x[i] - stepper.start[i]))
    cdef double widest = box_width(stepper, i)
    cdef double ratio, unit = smaller(known, widest), too_short = 0, too_long = INFINITY
    if not 0 < change < INFINITY:
        return known
    for _ in range(MOST_PROBES):
        copy(stepper.evaluator.n, stepper.ray.x, stepper.x)
        stepper.ray.x[i] += unblocked(stepper, i, PROBED_PART * unit)
        ratio = fabs(evaluate(stepper.evaluator, stepper.ray.x, NULL) - level)
        ratio /= square(PROBED_PART) * change
        if ratio <= NEAR_ENOUGH and (ratio >= 1 / NEAR_ENOUGH or unit == widest):
            return unit
        too_short, too_long = (unit, too_long) if ratio < 1 else (too_short, unit)
        if too_short > 0 and too_long < INFINITY:
            unit = sqrt(too_short) * sqrt(too_long)
        else:
            unit = smaller(unit * clamp(1 / sqrt(ratio), 1 / MOST_FACTOR, MOST_FACTOR), widest)
    return known


cdef double LEAST_CHANGE = 1e-6  # of |f|; well above its rounding, and little if that is an offset


cdef double change_over_unit(const Stepper* stepper) noexcept nogil:
    """What f has shown so far. The merit's own fall may be that of a senseless penalty."""
    cdef double value = here_of(stepper).value, change = 0
    cdef int64_t i
    for i in range(stepper.evaluator.n):
        change += fabs(stepper.linearization.gradient[i] * (stepper.x[i] - stepper.start[i]))
    change = larger(change, fall_to(&stepper.evaluator.ledger.history, value))
    return larger(change, LEAST_CHANGE * fabs(value))


cdef int MOST_MEASURED = 500  # each takes some three values; the others get the mean of their units
# The models cope with scales that are nearer than this to the units.
cdef double MOST_RATIO = 30  # of a unit to its scale
cdef double MOST_SPREAD = 1e3  # of those ratios


cdef bint measure_units(Stepper* stepper, double* units) noexcept nogil:
    cdef int64_t i, count = 0, n = stepper.evaluator.n, stride = 1 + (n - 1) // MOST_MEASURED
    copy(n, stepper.ray.x, stepper.x)
    cdef double level = evaluate(stepper.evaluator, stepper.ray.x, NULL)
    cdef double change = change_over_unit(stepper)
    cdef double ratio, least = INFINITY, most = 0, logarithms = 0
    for i in range(n):
        if i % stride == 0:
            units[i] = measure_unit(stepper, i, level, change)
            ratio = units[i] / stepper.scale[i]
            least, most = smaller(least, ratio), larger(most, ratio)
            logarithms += log(units[i])
            count += 1
    for i in range(n):
        if i % stride != 0:
            units[i] = exp(logarithms / count)
    return most > MOST_RATIO or most > MOST_SPREAD * least
