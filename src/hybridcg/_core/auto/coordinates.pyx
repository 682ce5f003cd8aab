"""Each axis gets an even scan, then Brent-STEP (Baudiš and Pošík): go to the vertex of a parabola
that promises a new best value, or else split the interval where one needs the least curvature.
"""

from libc.math cimport INFINITY, NAN, fabs, sqrt

from hybridcg._core.auto.explorer cimport explore, is_clearly_lower
from hybridcg._core.auto.value_search cimport parabola_vertex
from hybridcg._core.evaluator cimport (
    Evaluator, Probe, evaluate_probe, evaluate_probes, finish_iteration, running,
)
from hybridcg._core.numeric cimport clamp, smaller
from hybridcg._core.random cimport uniform
from hybridcg._core.vectors cimport copy
from hybridcg._core.workspace cimport reserve

cdef enum:
    AXES_PER_EPISODE = 40
    FIRST_EFFORT = 20


cdef void open_coordinates(Coordinates* coordinates, Workspace* workspace) noexcept nogil:
    coordinates.points = <LinePoint*> reserve(workspace, MOST_EFFORT + 1, sizeof(LinePoint))
    coordinates.axis = 0
    coordinates.effort = FIRST_EFFORT
    coordinates.has_moved = False


cdef void insert(Coordinates* coordinates, double position, double value) noexcept nogil:
    cdef LinePoint* points = coordinates.points
    cdef int64_t k = coordinates.count
    while k > 0 and points[k - 1].step > position:
        points[k] = points[k - 1]
        k -= 1
    points[k] = LinePoint(position, value, NAN)
    coordinates.count += 1


cdef double promising_vertex(
    const Coordinates* coordinates, double best, double resolution
) noexcept nogil:
    cdef const LinePoint* points = coordinates.points
    cdef LinePoint vertex
    cdef double position = NAN, lowest = best, hope, depth
    cdef int64_t k
    for k in range(1, coordinates.count - 1):
        if points[k].value <= points[k - 1].value and points[k].value < points[k + 1].value:
            vertex = parabola_vertex(points[k - 1], points[k], points[k + 1])
            depth = smaller(points[k - 1].value, points[k + 1].value) - points[k].value
            hope = vertex.value - 0.05 * depth
            if hope < lowest and fabs(vertex.step - points[k].step) > resolution:
                position, lowest = vertex.step, hope
    return position


cdef double easiest_gap(
    const Coordinates* coordinates, double level, double low, double high, double resolution
) noexcept nogil:
    cdef const LinePoint* points = coordinates.points
    cdef int64_t k, last = coordinates.count - 1
    cdef double left = sqrt(points[0].value - level), right, width
    # An end interval is judged as if mirrored in the end of the range.
    cdef double position = low + 0.25 * (points[0].step - low)
    cdef double easiest = 0.7 * (points[0].step - low) / left
    for k in range(last):
        right = sqrt(points[k + 1].value - level)
        width = points[k + 1].step - points[k].step
        if width > easiest * (left + right) and width > 2 * resolution:
            easiest = width / (left + right)
            position = points[k].step + width * clamp(left / (left + right), 0.4, 0.6)
        left = right
    if 0.7 * (high - points[last].step) > easiest * left:
        position = high - 0.25 * (high - points[last].step)
    return position


cdef void search_axis(Coordinates* coordinates, Explorer* explorer, int64_t i) noexcept nogil:
    cdef Evaluator* evaluator = explorer.evaluator
    cdef double* x = explorer.point
    cdef double low = explorer.region.lower[i], width = explorer.region.width[i]
    cdef double offset = uniform(explorer.random), resolution = 0.016 * width / coordinates.effort
    cdef Probe[MOST_EFFORT] probes
    cdef double[MOST_EFFORT] values
    cdef int64_t k, scanned = <int64_t> (0.4 * coordinates.effort)
    cdef double start_value = evaluator.best_value, position
    coordinates.count = 0
    insert(coordinates, x[i], start_value)
    for k in range(scanned):
        probes[k] = Probe(i, low + width * (k + offset) / scanned)
    evaluate_probes(evaluator, x, scanned, probes, values)
    cdef double lowest = INFINITY
    for k in range(scanned):
        insert(coordinates, probes[k].coordinate, values[k])
        if values[k] > start_value:
            lowest = smaller(lowest, values[k] - start_value)
    # How far below the best value a new one is looked for.
    cdef double depth = 0.01 * lowest if lowest < INFINITY else 1e-8 * fabs(start_value)
    for _ in range(scanned, coordinates.effort):
        position = promising_vertex(coordinates, evaluator.best_value, resolution)
        if position != position:
            position = easiest_gap(
                coordinates, evaluator.best_value - depth, low, low + width, resolution
            )
        insert(coordinates, position, evaluate_probe(evaluator, x, i, position))
    if evaluator.best_value < start_value:
        x[i] = evaluator.best_x[i]
        coordinates.has_moved |= is_clearly_lower(evaluator.best_value, start_value)
    finish_iteration(evaluator)


cdef void run_coordinates(Coordinates* coordinates, Explorer* explorer) noexcept nogil:
    cdef Evaluator* evaluator = explorer.evaluator
    cdef int64_t end = min(evaluator.n, coordinates.axis + AXES_PER_EPISODE)
    copy(evaluator.n, explorer.point, evaluator.best_x)
    while coordinates.axis < end and running(evaluator):
        search_axis(coordinates, explorer, coordinates.axis)
        coordinates.axis += 1
    if coordinates.has_moved:
        explore(explorer, evaluator.best_x, evaluator.best_value, 0.003, INFINITY, 0)
    if coordinates.axis == evaluator.n:
        coordinates.axis = 0
        coordinates.effort = min(
            <int64_t> (coordinates.effort * (1.3 if coordinates.has_moved else 1.7)), MOST_EFFORT
        )
    coordinates.has_moved = False
