from libc.math cimport fabs
from libc.stdint cimport int64_t

from hybridcg._core.archive cimport MINIMUM, Archive, Entry
from hybridcg._core.auto.descent_state cimport ABANDONED, IN_KNOWN_BASIN, UNDECIDED
from hybridcg._core.auto.stepper cimport direction_length
from hybridcg._core.numeric cimport larger, smaller, square

cdef double BASIN_RADIUS = 0.2  # in scales; a quadratic is trusted no further

cdef enum:
    MOST_WATCHED_ENTRIES = 64


cdef bint falls_into(const Stepper* stepper, const Entry* entry) noexcept nogil:
    # On any quadratic with its minimum at m, f(x) − f(m) = gᵀ(x − m)/2. That must hold, and the
    # next step must head for m.
    cdef double distance = 0, remaining = 0, height = 0, gap
    cdef int64_t i
    for i in range(stepper.evaluator.n):
        gap = stepper.x[i] - entry.x[i]
        if fabs(gap) > BASIN_RADIUS * stepper.scale[i]:
            return False
        height += 0.5 * stepper.gradient[i] * gap
    if not fabs(stepper.value - entry.value - height) < 0.3 * height:
        return False
    for i in range(stepper.evaluator.n):
        gap = stepper.x[i] - entry.x[i]
        distance += square(gap / stepper.scale[i])
        remaining += square((gap + stepper.direction[i]) / stepper.scale[i])
    return distance <= square(BASIN_RADIUS) and remaining < square(0.6) * distance


cdef int64_t entered_basin(const Stepper* stepper, const Archive* archive) noexcept nogil:
    cdef int64_t k
    for k in range(min(archive.count, MOST_WATCHED_ENTRIES)):
        if archive.entries[k].value > stepper.value:
            break
        if archive.entries[k].standing == MINIMUM and falls_into(stepper, archive.entries + k):
            return k
    return -1


cdef Outcome judge_prospects(Descent* descent, const Goal* goal) noexcept nogil:
    cdef Stepper* stepper = &descent.stepper
    if stepper.evaluator.evaluations >= goal.last_evaluation:
        return ABANDONED
    if not stepper.curvature.is_sized:
        return UNDECIDED
    descent.basin = entered_basin(stepper, goal.archive)
    if descent.basin >= 0:
        return IN_KNOWN_BASIN
    cdef double pace = larger(0.3 * stepper.gain, -0.5 * stepper.slope)
    cdef double shortfall = larger(
        stepper.value - goal.threshold, smaller(goal.resolution, stepper.value - goal.record)
    )
    return ABANDONED if descent.iterations >= 2 and goal.patience * pace < shortfall else UNDECIDED


cdef bint is_closing_in(const Stepper* stepper) noexcept nogil:
    return (
        stepper.curvature.updates > 0
        and -stepper.slope < 0.03 * stepper.gain
        and stepper.length < 1e-3
        and direction_length(stepper) < 1e-5
    )
