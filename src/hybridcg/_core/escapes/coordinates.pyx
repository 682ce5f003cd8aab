"""Each axis gets an even scan, then Brent-STEP (Baudiš and Pošík): go to the vertex of a parabola
that promises a new best value, or else split the interval where one needs the least curvature.
"""

from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp, smaller
from hybridcg._core.base.random cimport uniform
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport Workspace, reserve
from hybridcg._core.descent.lines.value_search cimport parabola_vertex
from hybridcg._core.descent.lines.wolfe cimport LinePoint
from hybridcg._core.escapes.escape cimport Escape
from hybridcg._core.escapes.explorer cimport (
    Explorer, explore, gradient_cost, is_clearly_lower, worth_of_values,
)
from hybridcg._core.evaluation.evaluator cimport (
    evaluate_probe, evaluate_several, finish_iteration, is_leading, running,
)
from hybridcg._core.evaluation.gate cimport Evaluator, Probe, is_concurrent
from hybridcg._core.evaluation.ledger cimport Ledger

cdef enum:
    AXES_PER_EPISODE = 40
    FIRST_EFFORT = 20


cdef enum:
    MOST_EFFORT = 120


cdef struct Coordinates:
    int64_t axis  # the next one to search
    int64_t effort  # evaluations for each axis; it grows with every sweep
    bint has_moved  # since the last descent


# The points along one axis, in order.
cdef struct Scan:
    LinePoint points[MOST_EFFORT + 1]
    int64_t count
    double level  # each point's `slope` holds the root of its height above this, or NaN


cdef void* open_coordinates(Workspace* workspace, Explorer* explorer) noexcept nogil:
    cdef Coordinates* coordinates = <Coordinates*> reserve(workspace, 1, sizeof(Coordinates))
    if coordinates == NULL:
        return NULL
    coordinates.axis = 0
    coordinates.effort = FIRST_EFFORT
    coordinates.has_moved = False
    return coordinates


cdef void insert(Scan* scan, double position, double value) noexcept nogil:
    cdef LinePoint* points = scan.points
    cdef int64_t k = scan.count
    while k > 0 and points[k - 1].step > position:
        points[k] = points[k - 1]
        k -= 1
    points[k] = LinePoint(position, value, NAN)
    scan.count += 1


cdef double OPTIMISM = 0.05  # of the depth of a dip, by which it may be lower than its parabola


cdef double promising_vertex(
    const Scan* scan, double best, double resolution
) noexcept nogil:
    cdef LinePoint* points = <LinePoint*> scan.points
    cdef LinePoint vertex
    cdef double position = NAN, lowest = best, hope, depth
    cdef int64_t k
    for k in range(1, scan.count - 1):
        if points[k].value <= points[k - 1].value and points[k].value < points[k + 1].value:
            vertex = parabola_vertex(points[k - 1], points[k], points[k + 1])
            depth = smaller(points[k - 1].value, points[k + 1].value) - points[k].value
            hope = vertex.value - OPTIMISM * depth
            if hope < lowest and fabs(vertex.step - points[k].step) > resolution:
                position, lowest = vertex.step, hope
    return position


cdef double END_CUT = 0.25  # of an end interval, from the end: minima often lie near a bound
cdef double END_WEIGHT = 0.7  # of an end interval against its mirrored whole, at 1
cdef double LEAST_CUT = 0.4  # of an interval, so that both parts shrink


cdef inline double root_of_height(LinePoint* point, double level) noexcept nogil:
    if point.slope != point.slope:
        point.slope = sqrt(point.value - level)
    return point.slope


cdef double easiest_gap(
    Scan* scan, double level, double low, double high, double resolution
) noexcept nogil:
    cdef LinePoint* points = scan.points
    cdef int64_t k, last = scan.count - 1
    if level != scan.level:
        for k in range(scan.count):
            points[k].slope = NAN
    scan.level = level
    cdef double left = root_of_height(points, level), right, width
    # An end interval is judged as if mirrored in the end of the range.
    cdef double position = low + END_CUT * (points[0].step - low)
    cdef double easiest = END_WEIGHT * (points[0].step - low) / left
    for k in range(last):
        right = root_of_height(points + k + 1, level)
        width = points[k + 1].step - points[k].step
        if width > easiest * (left + right) and width > 2 * resolution:
            easiest = width / (left + right)
            position = (
                points[k].step + width * clamp(left / (left + right), LEAST_CUT, 1 - LEAST_CUT)
            )
        left = right
    if END_WEIGHT * (high - points[last].step) > easiest * left:
        position = high - END_CUT * (high - points[last].step)
    return position


cdef double RESOLUTION = 0.016  # in widths, over the effort; a descent finishes more cheaply
cdef double SCANNED = 0.4  # the part of the effort that goes to the even scan
cdef double SOUGHT_DEPTH = 0.01  # of the least rise in the scan
cdef double FLAT_DEPTH = 1e-8  # relative, if the scan saw no rise


cdef void search_axis(Explorer* explorer, int64_t i, int64_t effort) noexcept nogil:
    """Through `explorer.point`, which it moves to the lowest point."""
    cdef Scan scan
    cdef Evaluator* evaluator = explorer.evaluator
    cdef double* x = explorer.point
    cdef double low = explorer.region.lower[i], width = explorer.region.width[i]
    cdef double offset = uniform(explorer.random)
    cdef double resolution = RESOLUTION * width / effort
    cdef Probe[MOST_EFFORT] probes
    cdef double[MOST_EFFORT] values
    cdef int64_t k, scanned = <int64_t> (SCANNED * effort)
    cdef double start_value = evaluator.ledger.best_value, position
    scan.count, scan.level = 0, NAN
    insert(&scan, x[i], start_value)
    for k in range(scanned):
        probes[k] = Probe(i, low + width * (k + offset) / scanned)
    evaluate_several(evaluator, scanned, x, probes, values, NULL)
    cdef double lowest = INFINITY
    for k in range(scanned):
        insert(&scan, probes[k].coordinate, values[k])
        if values[k] > start_value:
            lowest = smaller(lowest, values[k] - start_value)
    # How far below the best value a new one is looked for.
    cdef double depth = (
        SOUGHT_DEPTH * lowest if lowest < INFINITY else FLAT_DEPTH * fabs(start_value)
    )
    for _ in range(scanned, effort):
        position = promising_vertex(&scan, evaluator.ledger.best_value, resolution)
        if position != position:
            position = easiest_gap(
                &scan, evaluator.ledger.best_value - depth, low, low + width, resolution
            )
        insert(&scan, position, evaluate_probe(evaluator, x, i, position))
    if evaluator.ledger.best_value < start_value:
        x[i] = evaluator.ledger.best_x[i]
    finish_iteration(evaluator)


cdef double FIRST_LENGTH = 0.003  # in widths; about what the searches along the axes leave
cdef double GROWTH_AFTER_GAIN = 1.3  # of the effort from sweep to sweep
cdef double GROWTH_AFTER_FAILURE = 1.7  # faster, as the same effort would fail again


cdef int64_t take_axis(Coordinates* coordinates, int64_t n) noexcept nogil:
    cdef double growth = GROWTH_AFTER_GAIN if coordinates.has_moved else GROWTH_AFTER_FAILURE
    if coordinates.axis == n:
        coordinates.effort = min(<int64_t> (coordinates.effort * growth), MOST_EFFORT)
        coordinates.axis, coordinates.has_moved = 0, False
    coordinates.axis += 1
    return coordinates.axis - 1


cdef void run_coordinates(void* state, Explorer* explorer) noexcept nogil:
    cdef Coordinates* coordinates = <Coordinates*> state
    cdef Evaluator* evaluator = explorer.evaluator
    cdef const Ledger* ledger = evaluator.ledger
    cdef int64_t i = 0, n = evaluator.n
    cdef double before
    cdef bint has_moved = False
    copy(n, explorer.point, ledger.best_x)
    for _ in range(AXES_PER_EPISODE):
        i, before = take_axis(coordinates, n), ledger.best_value
        search_axis(explorer, i, coordinates.effort)
        has_moved |= is_clearly_lower(ledger.best_value, before)
        if i == n - 1 or not running(evaluator) or is_concurrent(evaluator):  # a lane takes one
            break
    coordinates.has_moved |= has_moved
    if has_moved and not is_leading(evaluator):  # the best point has moved on meanwhile
        copy(n, explorer.point, evaluator.overall.best_x)
        evaluate_probe(evaluator, explorer.point, i, ledger.best_x[i])
    if has_moved and is_leading(evaluator):
        explore(explorer, ledger.best_x, ledger.best_value, FIRST_LENGTH, INFINITY, 0)


cdef double ENTRY_PER_VARIABLE = 6  # evaluations; later where a gradient makes descents cheap
# Separable functions yield early or not at all, so the share has halved after this many evaluations
# for each variable.
cdef double SHARE_HALF_LIFE = 800


cdef double entry(const Explorer* explorer) noexcept nogil:
    cdef int64_t n = explorer.evaluator.n
    return ENTRY_PER_VARIABLE * n * sqrt(n / gradient_cost(explorer))


cdef double share(const Explorer* explorer) noexcept nogil:
    cdef double age = explorer.evaluator.ledger.evaluations
    return worth_of_values(explorer) / (1 + age / (SHARE_HALF_LIFE * explorer.evaluator.n))


cdef int64_t most_lanes(const Explorer* explorer) noexcept nogil:
    return explorer.evaluator.n


cdef Escape coordinates_escape() noexcept nogil:
    return Escape(
        name="coordinates", open=open_coordinates, entry=entry, share=share, run=run_coordinates,
        most_lanes=most_lanes, shares_state=True, needs_point=True,
    )
