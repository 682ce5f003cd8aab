# A search for a step that meets the Wolfe conditions. It sees only a function of the step.

cdef struct Line:
    double (*value)(void* data, double step) noexcept nogil
    double (*slope)(void* data) noexcept nogil  # at the step last given to `value`
    void* data
    bint slope_is_free  # if not, it is asked for only where the decrease is sufficient
    bint slope_jumps
    double kink  # the first step at which a bound bends the path


cdef struct LinePoint:
    double step
    double value
    double slope  # NaN where unknown


cdef struct WolfeSettings:
    double sufficient_decrease
    double curvature
    bint strong
    # Values within this of the start cannot be trusted. There, the slope alone shows sufficient
    # decrease: Hager and Zhang's approximate Wolfe test. 0 turns it off.
    double value_tolerance
    int most_trials


# Returns whether `found` meets the conditions. If not, it is the last point seen with sufficient
# decrease, which may be the origin.
cdef bint wolfe_search(
    const Line* line, const WolfeSettings* settings, LinePoint origin, double first_step,
    LinePoint* found,
) noexcept nogil
