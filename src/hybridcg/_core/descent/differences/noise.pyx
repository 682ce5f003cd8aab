"""Noise from a table of differences along a random line, after Moré and Wild's ECnoise."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, copysign, fabs, isnan, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger, smaller, square
from hybridcg._core.base.random cimport Random, uniform_between
from hybridcg._core.base.vectors cimport add_scaled, dot
from hybridcg._core.descent.differences.engine cimport Differences, least_step, size_of
from hybridcg._core.evaluation.evaluator cimport evaluate
from hybridcg._core.evaluation.gate cimport Evaluator, hides_repeat
from hybridcg._core.evaluation.space cimport Space, lower_bound, upper_bound

cdef enum:
    POINTS = 7
    MIDDLE = 3


cdef double table_noise(double* values) noexcept nogil:
    # The k-th difference of independent noise has (2k choose k) times its variance.
    cdef double[5] gain = [1, 2, 6, 20, 70]
    cdef double noise = INFINITY, total, size
    cdef int order, k
    for order in range(1, 5):
        size = total = 0
        for k in range(POINTS - order):
            values[k] = values[k + 1] - values[k]
            size = larger(size, fabs(values[k]))
        for k in range(POINTS - order):
            total += square(values[k] / size)
        if order >= 3 and size > 0:
            noise = smaller(noise, size * sqrt(total / (gain[order] * (POINTS - order))))
    return noise if noise < INFINITY else 0


cdef struct Table:
    const Differences* differences
    const double* x
    double value
    double* direction
    double* point
    double span  # of the last values


cdef void draw_line(Table* table, Random* random, double spacing) noexcept nogil:
    cdef const Space* space = table.differences.evaluator.space
    cdef const double* x = table.x
    cdef double move, room
    cdef int64_t i
    for i in range(table.differences.evaluator.n):
        move = uniform_between(random, -0.5, 0.5)
        move = spacing * size_of(table.differences, x, i) * (move + copysign(0.5, move))
        # A line that bent at a bound would look like a kink.
        room = smaller(x[i] - lower_bound(space, i), upper_bound(space, i) - x[i])
        table.direction[i] = move if MIDDLE * fabs(move) <= room else 0


cdef double noise_at(Table* table, Random* random, double spacing) noexcept nogil:
    """NaN if f is rounded more coarsely than these points can show; 0 if it is undefined."""
    cdef Evaluator* evaluator = table.differences.evaluator
    cdef double[POINTS] values
    cdef int k, repeats = 0
    draw_line(table, random, spacing)
    table.span = 0
    for k in range(POINTS):
        add_scaled(evaluator.n, table.point, table.x, k - MIDDLE, table.direction)
        values[k] = table.value if k == MIDDLE else evaluate(evaluator, table.point, NULL)
        if values[k] == INFINITY:
            return 0
        table.span = larger(table.span, fabs(values[k] - table.value))
        repeats += k > 0 and (values[k] == values[k - 1] or hides_repeat(evaluator))
    return table_noise(values) if repeats < MIDDLE else NAN


cdef double LEAST_SPACING = 1e-30  # for an x of zeros, which has no last digits


cdef double closest_spacing(const Differences* differences, const double* x) noexcept nogil:
    """Where the last digits of x show. Near zero that may be far below those of its sizes."""
    cdef double spacing = LEAST_SPACING
    cdef int64_t i
    for i in range(differences.evaluator.n):
        spacing = larger(spacing, least_step(x[i]) / larger(fabs(x[i]), differences.typical[i]))
    return spacing


# Spacings, in sizes. At the first, smooth terms vanish from the table unless x has a large offset.
cdef double FIRST_SPACING = 1e-7
cdef double WIDEST_SPACING = 0.2
cdef double CLOSER = 3e-3
# What is left of the estimate at the closer spacing: noise keeps about all of it, a kink CLOSER,
# and a smooth term its cube.
cdef double KEPT_BY_NOISE = 0.05
cdef double KEPT_BY_KINK = 1e-4
cdef double VISIBLE_KINK = 1e-4  # of the span of the values; their rounding shrinks with them too
cdef double QUIET = 1e4  # in ε·f; so little is not worth a closer look
# Of |f|. More is followed down to the last digits of x, since from afar a well looks like noise.
cdef double LOUD = 1e-6


cdef Roughness measure_roughness(
    const Differences* differences, Random* random, const double* x, double value,
    double* direction, double* point,
) noexcept nogil:
    """Noise is what does not shrink with the spacing."""
    cdef Table table = Table(differences, x, value, direction, point, 0)
    cdef bint is_visible
    cdef double spacing = FIRST_SPACING, noise = noise_at(&table, random, spacing), closer, kink = 0
    if isnan(noise):
        while isnan(noise) and 10 * spacing < WIDEST_SPACING:
            spacing *= 10
            noise = noise_at(&table, random, spacing)
        return Roughness(0 if isnan(noise) else noise, 0)
    cdef double quiet = QUIET * DBL_EPSILON * fabs(value)
    cdef double closest = closest_spacing(differences, x)
    while noise > quiet and CLOSER * spacing > closest:
        is_visible = noise > VISIBLE_KINK * table.span
        spacing *= CLOSER
        closer = noise_at(&table, random, spacing)
        if isnan(closer):  # between the two spacings lie the steps of a rounded f
            closer = noise_at(&table, random, spacing / sqrt(CLOSER))
            # Halfway, on a log scale, the root of each share is left.
            if kink == 0 and is_visible and KEPT_BY_KINK < square(closer / noise) < KEPT_BY_NOISE:
                kink = noise
            return Roughness(noise if isnan(closer) else closer, kink)
        if closer > KEPT_BY_NOISE * noise:
            noise = 0.5 * (noise + closer)
            if noise < LOUD * fabs(value):
                break
        else:
            if kink == 0 and is_visible and closer > larger(KEPT_BY_KINK * noise, quiet):
                kink = noise
            noise = closer
    return Roughness(noise, kink if kink * KEPT_BY_NOISE * CLOSER > noise else 0)


cdef double BEND_SPACING = 1e-5  # in sizes; the bend stands above rounding, and the next term not
cdef double MOST_MISMATCH = 1e-3  # of the bend


cdef bint bends_smoothly(
    const Differences* differences, Random* random, const double* x, double value, double level,
    double* direction, double* point, double* gradient,
) noexcept nogil:
    cdef Table table = Table(differences, x, value, direction, point, 0)
    cdef int64_t side, n = differences.evaluator.n
    cdef double rise = 0, bend = 0
    draw_line(&table, random, BEND_SPACING)
    for side in range(2):
        add_scaled(n, point, x, 1 - 2 * side, direction)
        rise += evaluate(differences.evaluator, point, gradient) - value
        add_scaled(n, point, point, -1, x)
        bend += 0.5 * dot(n, gradient, point)
    return fabs(rise - bend) < smaller(level, MOST_MISMATCH * bend)
