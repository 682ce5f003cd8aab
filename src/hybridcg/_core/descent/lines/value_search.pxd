# A line search on values alone. When a gradient costs n evaluations, a few more spent on a
# nearly exact step are repaid: they keep the directions conjugate.

from hybridcg._core.base.numeric cimport square
from hybridcg._core.descent.lines.wolfe cimport Line, LinePoint

# Returns the lowest point, which is the origin if none was lower. It stops when a parabola
# predicts less than `precision` times the decrease so far, or less than `noise`.
cdef LinePoint value_search(
    const Line* line, LinePoint origin, double first_step, double precision, double noise,
    bint slope_is_sure,
) noexcept nogil


cdef inline LinePoint parabola_vertex(LinePoint a, LinePoint b, LinePoint c) noexcept nogil:
    """`slope` of the answer holds half the curvature, positive if the vertex is a minimum."""
    cdef double slope = (b.value - a.value) / (b.step - a.step)
    cdef double bend = ((c.value - b.value) / (c.step - b.step) - slope) / (c.step - a.step)
    cdef double step = 0.5 * (a.step + b.step - slope / bend)
    return LinePoint(step, b.value - bend * (b.step - step) * (b.step - step), bend)


cdef inline LinePoint vertex_from_slope(LinePoint origin, LinePoint point) noexcept nogil:
    cdef double bend = ((point.value - origin.value) / point.step - origin.slope) / point.step
    cdef double step = -0.5 * origin.slope / bend
    return LinePoint(step, point.value - bend * square(point.step - step), bend)
