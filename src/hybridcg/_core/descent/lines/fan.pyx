from libc.math cimport INFINITY, NAN, pow
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp
from hybridcg._core.base.vectors cimport add_scaled, copy
from hybridcg._core.base.workspace cimport Workspace, reserve_vector
from hybridcg._core.descent.differences.axes cimport place_forward_probes
from hybridcg._core.descent.differences.engine cimport FORWARD, Differences, noise_level
from hybridcg._core.descent.lines.ray cimport Ray
from hybridcg._core.descent.lines.value_search cimport parabola_vertex, vertex_from_slope
from hybridcg._core.descent.lines.wolfe cimport LinePoint
from hybridcg._core.evaluation.evaluator cimport evaluate_points, is_leading
from hybridcg._core.evaluation.gate cimport Evaluator, has_gradient
from hybridcg._core.evaluation.space cimport project

cdef enum:
    LEAST_STEPS = 3
    MOST_STEPS = 9
    PLACES_PER_STEP = 16  # in flight; the others serve the other lanes better
    MOST_PROBED_VARIABLES = 256  # the probes are held as n rows
    MOST_SHIFTS = 8  # of the whole fan, when its lowest point is at an end


cdef void open_fan(Fan* fan, Workspace* workspace, const Evaluator* evaluator) noexcept nogil:
    cdef int64_t n = evaluator.n
    fan.points = NULL
    if evaluator.concurrency <= LEAST_STEPS or has_gradient(evaluator):
        return
    fan.steps = min(max(evaluator.concurrency // PLACES_PER_STEP, LEAST_STEPS), MOST_STEPS) | 1
    fan.has_probes = (
        evaluator.memo == NULL and n < evaluator.concurrency and n <= MOST_PROBED_VARIABLES
    )
    cdef int64_t rows = fan.steps + n * fan.has_probes
    fan.values = reserve_vector(workspace, rows)
    fan.points = reserve_vector(workspace, rows * n)


cdef void try_steps(
    Fan* fan, Ray* ray, Differences* differences, LinePoint* trials, int count, int probed
) noexcept nogil:
    """With the probes of a forward gradient at the trial numbered `probed`, unless that is −1."""
    cdef Evaluator* evaluator = ray.evaluator
    cdef int64_t i, k, n = evaluator.n
    cdef double* centre
    for k in range(count):
        add_scaled(n, fan.points + k * n, ray.origin, trials[k].step, ray.direction)
    if probed >= 0:
        centre = fan.points + probed * n
        project(evaluator.space, n, centre)
        place_forward_probes(differences, centre)
        for i in range(n):
            copy(n, fan.points + (count + i) * n, centre)
            fan.points[(count + i) * n + i] = differences.probes[i].coordinate
    evaluate_points(evaluator, count + n * (probed >= 0), fan.points, fan.values)
    for k in range(count):
        trials[k].value = fan.values[k]
    if probed >= 0:
        copy(n, differences.values, fan.values + count)


cdef double RATIO = 3  # of successive steps


cdef int shift_until_bracket(
    Fan* fan, Ray* ray, Differences* differences, LinePoint* trials, double middle, int* probed
) noexcept nogil:
    """`trials` comes with the origin, and gets the fan between two earlier trials. Returns the
    number of the lowest."""
    cdef LinePoint origin = trials[0]
    cdef int k, best = 0, count = fan.steps
    trials[count + 1] = LinePoint(INFINITY, INFINITY, NAN)
    for _ in range(MOST_SHIFTS):
        for k in range(count):
            trials[k + 1].step = middle * pow(RATIO, k - count // 2)
        try_steps(fan, ray, differences, trials + 1, count, probed[0])
        best = 0
        for k in range(1, count + 1):
            best = k if trials[k].value < trials[best].value else best
        if trials[best].step == 0 and (
            -origin.slope * trials[1].step > RATIO * noise_level(differences)
        ):
            trials[count + 1] = trials[1]
            middle = clamp(
                vertex_from_slope(origin, trials[1]).step, middle * pow(RATIO, -3 * count),
                middle * pow(RATIO, -count),
            )
        elif best == count and trials[count + 1].step == INFINITY:
            trials[0] = trials[count]
            middle *= pow(RATIO, count)
        else:
            break
        probed[0] = -1
    else:
        return 0
    return best


cdef double FORGONE = 0.1  # of the gain, which is given up to save a round
cdef double ROOM_TO_GUESS = 8  # in sets of probes; with less, those of a wrong guess are missed


cdef LinePoint fan_search(
    Fan* fan, Ray* ray, Differences* differences, LinePoint origin, double first_step,
    double precision,
) noexcept nogil:
    cdef const Evaluator* evaluator = ray.evaluator
    cdef LinePoint[MOST_STEPS + 2] trials
    cdef bint may_probe = fan.has_probes and differences.scheme == FORWARD
    cdef int probed = -1
    if may_probe and is_leading(evaluator) and evaluator.concurrency >= ROOM_TO_GUESS * evaluator.n:
        probed = fan.steps // 2
    trials[0] = origin
    cdef int best = shift_until_bracket(fan, ray, differences, trials, first_step, &probed)
    if best == 0:
        return trials[0]

    cdef LinePoint vertex = parabola_vertex(trials[best - 1], trials[best], trials[best + 1])
    if not (vertex.slope > 0 and trials[best - 1].step < vertex.step < trials[best + 1].step):
        vertex = trials[best]
    cdef double gain = origin.value - vertex.value
    if probed >= 0 and trials[probed + 1].value - vertex.value < FORGONE * gain:
        differences.has_probed = True
        return trials[probed + 1]
    if trials[best].value - vertex.value <= precision * gain + noise_level(differences):
        return trials[best]
    try_steps(fan, ray, differences, &vertex, 1, 0 if may_probe else -1)
    if vertex.value < trials[best].value + FORGONE * gain and vertex.value < origin.value:
        differences.has_probed = may_probe
        return vertex
    return trials[best]
