from libc.math cimport INFINITY, NAN, fabs

from hybridcg._core.base.numeric cimport clamp, larger, smaller
from hybridcg._core.descent.lines.wolfe cimport Line, LinePoint

cdef enum:
    MOST_TRIALS = 40
    MOST_REFINEMENTS = 4


cdef inline LinePoint try_step(const Line* line, double step) noexcept nogil:
    return LinePoint(step, line.value(line.data, step), NAN)


# The most that a step is shortened by; tenfold more from the third trial.
cdef double FIRST_CUT = 0.1
cdef double STEADY = 0.5  # a mean slope that changes by less than this ratio is f's own
cdef double DEEPEST_CUT = 1e-3  # so that a minimum is not jumped over


cdef bint backtrack(
    const Line* line, LinePoint origin, LinePoint* best, LinePoint* beyond, double noise,
    bint slope_is_sure,
) noexcept nogil:
    """Shorten the step until f falls. Gives up when the slope is seen to be wrong."""
    cdef double step, rise, earlier_rise = NAN, least = FIRST_CUT
    cdef int trials = 0, doubts = 0
    while not best.value < origin.value:
        # Along a descent direction the mean slope to a trial shrinks with the step.
        rise = (best.value - origin.value) / best.step
        doubts = doubts + 1 if STEADY * earlier_rise < rise < 1 / STEADY * earlier_rise else 0
        if doubts >= 2 and not slope_is_sure:
            return False
        earlier_rise = rise
        beyond[0] = best[0]
        step = clamp(vertex_from_slope(origin, best[0]).step, least * best.step, 0.5 * best.step)
        if line.kink < best.step and (step < line.kink or trials > 0):
            step = line.kink
            earlier_rise = NAN
        trials += 1
        if trials > 1:
            least = larger(0.1 * least, DEEPEST_CUT)
        if -origin.slope * step <= noise or trials > MOST_TRIALS // 2:
            return False
        best[0] = try_step(line, step)
    return True


# The most that a step is lengthened by; it doubles each time that it binds.
cdef double FIRST_GROWTH = 6
cdef int MOST_BLIND_TRIALS = 3  # that change nothing, before the line counts as flat
cdef double BLIND_GROWTH = 8  # of a step that changed nothing
cdef double SECTION = 0.4  # of the bracket where the parabola is of no use: about the golden one
cdef double NEAR_MARGIN = 0.1  # of the interval, kept clear of the point before
cdef double FAR_LIMIT = 0.8  # of the interval towards the point beyond
cdef double EXTENSION = 1.5  # a step lengthened by less than this ratio is a refinement


cdef LinePoint value_search(
    const Line* line, LinePoint origin, double first_step, double precision, double noise,
    bint slope_is_sure,
) noexcept nogil:
    cdef LinePoint none = LinePoint(INFINITY, INFINITY, NAN)
    cdef LinePoint best = try_step(line, first_step), before = origin, beyond = none
    cdef LinePoint earlier = none, vertex, trial
    cdef double step, growth = FIRST_GROWTH
    cdef int trials = 0, refinements = 0
    # A step too short to change a rounded f says nothing yet.
    while (
        fabs(best.value - origin.value) <= noise and trials < MOST_BLIND_TRIALS
        and best.step < line.kink
    ):
        best = try_step(line, BLIND_GROWTH * best.step)
        trials += 1
    if not backtrack(line, origin, &best, &beyond, noise, slope_is_sure):
        return origin
    if best.step == line.kink:
        return best

    while trials < MOST_TRIALS and refinements < MOST_REFINEMENTS:
        if beyond.value < INFINITY and (before.step > 0 or refinements > 0):
            vertex = parabola_vertex(before, best, beyond)
        elif earlier.step < INFINITY:
            vertex = parabola_vertex(earlier, before, best)
        else:
            vertex = vertex_from_slope(origin, best)
        if vertex.slope > 0 and (
            best.value - vertex.value <= precision * (origin.value - best.value) + noise
        ):
            break
        step = vertex.step if vertex.slope > 0 else INFINITY
        if beyond.step == INFINITY:
            step = smaller(step, growth * best.step)
            if step == growth * best.step:
                growth *= 2
        elif step >= beyond.step:
            step = best.step + SECTION * (beyond.step - best.step)
        step = clamp(
            step,
            before.step + NEAR_MARGIN * (best.step - before.step),
            best.step + FAR_LIMIT * (beyond.step - best.step),
        )
        if beyond.step < INFINITY or step < EXTENSION * best.step:
            refinements += 1
        trial = try_step(line, step)
        trials += 1
        if trial.value == best.value:
            break  # flat, or every moving variable is on a bound
        if trial.value < best.value and step > best.step:
            earlier = before
            before = best
            best = trial
        elif trial.value < best.value:
            beyond = best
            best = trial
        elif step > best.step:
            beyond = trial
        else:
            earlier = before
            before = trial
    return best
