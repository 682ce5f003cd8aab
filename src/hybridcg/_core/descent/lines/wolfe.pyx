"""Bracket and zoom, after Nocedal and Wright's Algorithms 3.5 and 3.6.

Departures: a non-finite value or slope counts as a step too long; the conditions may be weak or
approximate; and a step that ends on a bound needs only sufficient decrease.
"""

from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt

from hybridcg._core.base.checks cimport CHECKED, require
from hybridcg._core.base.numeric cimport clamp, larger


cdef enum Finding:
    ACCEPTABLE
    TOO_LONG
    LOWER  # sufficient decrease, but the slope is still too steep


cdef struct Search:
    const Line* line
    const WolfeSettings* settings
    LinePoint origin
    LinePoint low  # the best point with sufficient decrease
    LinePoint high  # a minimum lies between `low` and this
    int trials


cdef Finding try_step(Search* search, double step, LinePoint* trial) noexcept nogil:
    cdef const Line* line = search.line
    cdef const WolfeSettings* settings = search.settings
    cdef LinePoint origin = search.origin
    search.trials += 1
    trial[0] = LinePoint(step, line.value(line.data, step), NAN)
    if trial.value == INFINITY:
        return TOO_LONG
    cdef bint decreased = (
        trial.value <= origin.value + settings.sufficient_decrease * step * origin.slope
        # Past a sharp kink, hardly any step is lower than one just short of it.
        and trial.value < (origin.value if line.slope_jumps else search.low.value)
    )
    if decreased or line.slope_is_free:
        trial.slope = line.slope(line.data)
    if not decreased and settings.value_tolerance > 0:
        decreased = (
            fabs(trial.value - origin.value) <= settings.value_tolerance
            and trial.slope <= (2 * settings.sufficient_decrease - 1) * origin.slope
        ) or (  # a rounded f has not moved, but falls as fast as ever
            trial.value == search.low.value and trial.slope < settings.curvature * origin.slope
        )
    if not decreased or not isfinite(trial.slope):
        return TOO_LONG
    cdef double limit = -settings.curvature * origin.slope
    if trial.slope >= -limit and (trial.slope <= limit or not settings.strong):
        return ACCEPTABLE
    return ACCEPTABLE if step == line.kink and search.trials > 1 else LOWER


cdef double cubic_minimum(LinePoint a, LinePoint b) noexcept nogil:
    """As a fraction of the way from a to b; NaN or out of range if there is none."""
    cdef double width = b.step - a.step
    cdef double start = a.slope * width, end = b.slope * width
    cdef double mean = start + end - 3 * (b.value - a.value)
    cdef double size = larger(fabs(mean), larger(fabs(start), fabs(end)))
    cdef double root = size * sqrt((mean / size) * (mean / size) - (start / size) * (end / size))
    return 1 - (end + root - mean) / (end - start + 2 * root)


cdef double interpolate(const Search* search, LinePoint a, LinePoint b) noexcept nogil:
    cdef double rise = b.value - a.value, start = a.slope * (b.step - a.step)
    if fabs(rise) <= search.settings.value_tolerance and isfinite(b.slope):
        return a.slope / (a.slope - b.slope)
    cdef double quadratic = -0.5 * start / (rise - start), cubic = cubic_minimum(a, b)
    if not isfinite(cubic):
        return quadratic
    # Moré and Thuente's choice: a cubic overshoots where f rises steeply.
    return 0.5 * (cubic + quadratic) if rise > 0 and cubic > quadratic else cubic


cdef double FIRST_REACH = 5  # the most that a step is lengthened by; it doubles at each trial
cdef double LEAST_REACH = 1.5  # so that a bracket is found in few trials


cdef Finding bracket(Search* search, double step) noexcept nogil:
    """Lengthen the step until it is acceptable or a minimum is enclosed (TOO_LONG)."""
    cdef LinePoint trial, previous
    cdef Finding finding
    cdef double fraction, longest = FIRST_REACH
    while search.trials < search.settings.most_trials:
        finding = try_step(search, step, &trial)
        if finding == TOO_LONG:
            search.high = trial
            return TOO_LONG
        previous = search.low
        search.low = trial
        if finding == ACCEPTABLE:
            return ACCEPTABLE
        if trial.slope >= 0:
            search.high = previous
            return TOO_LONG
        fraction = interpolate(search, previous, trial)
        fraction = clamp(fraction, LEAST_REACH, longest) if fraction > 1 else longest
        step = previous.step + fraction * (trial.step - previous.step)
        longest *= 2
    return LOWER


cdef double FIRST_MARGIN = 0.01  # of the bracket: a first step may be far too long
cdef double BLIND_CUT = 0.2  # of the bracket, where its far end has no value
# Of the bracket. Interpolation aims at the kink itself, and a quasi-Newton method that lands on
# kinks jams.
cdef double KINKED_CUT = 0.1
cdef double FARTHEST_CUT = 0.9  # of the bracket, so that it always shrinks
cdef double LATER_MARGIN = 0.2  # of the bracket, once its low end has moved


cdef bint zoom(Search* search) noexcept nogil:
    cdef LinePoint trial
    cdef Finding finding
    cdef double step, width, fraction, kink = search.line.kink, nearest = FIRST_MARGIN
    cdef int rejections = 0
    while search.trials < search.settings.most_trials:
        width = search.high.step - search.low.step
        fraction = BLIND_CUT
        if search.high.value < INFINITY:
            fraction = clamp(interpolate(search, search.low, search.high), nearest, FARTHEST_CUT)
        if search.line.slope_jumps:
            fraction = clamp(fraction, KINKED_CUT, 0.5)
        step = search.low.step + fraction * width
        # Landing on the bound, rather than ever nearer to it, lets the caller hold the variable.
        if search.low.step < kink < search.high.step and (step < kink or rejections > 0):
            step = kink
        if step == search.low.step or step == search.high.step:
            break
        finding = try_step(search, step, &trial)
        if finding == TOO_LONG:
            search.high = trial
            rejections += 1
            continue
        if trial.slope * width >= 0:
            search.high = search.low
        search.low = trial
        if finding == ACCEPTABLE:
            return True
        nearest = LATER_MARGIN
    return False


cdef bint wolfe_search(
    const Line* line, const WolfeSettings* settings, LinePoint origin, double first_step,
    LinePoint* found,
) noexcept nogil:
    cdef Search search
    if CHECKED:
        require(origin.step == 0 and origin.slope < 0, "a line search starts downhill")
    search.line, search.settings, search.trials = line, settings, 0
    search.origin = search.low = search.high = origin
    cdef Finding finding = bracket(&search, first_step)
    cdef bint met = finding == ACCEPTABLE or (finding == TOO_LONG and zoom(&search))
    found[0] = search.low
    if CHECKED:
        require(
            found.value <= origin.value + settings.value_tolerance, "a line search does not climb"
        )
    return met
