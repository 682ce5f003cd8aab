from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from hybridcg._core.base.numeric cimport clamp, larger, smaller
from hybridcg._core.base.vectors cimport add_scaled, dot, fill
from hybridcg._core.descent.fits.normal_equations cimport (
    Limit, Normal, factor_normal, find_slopes, solve_by_factor,
)

cdef double TO_BOUNDARY = 0.99
cdef double LEAST_GAP = 1e-7  # of the decrease
cdef int MOST_STEPS = 40


cdef int64_t start_inside(
    Normal* normal, const double* lower, const double* upper, double* point
) noexcept nogil:
    """Lists the finite limits, and returns their count."""
    cdef int64_t i, count = 0, n = normal.n
    cdef double room, length = sqrt(dot(n, point, point) / n)
    cdef double slope = sqrt(dot(n, normal.gradient, normal.gradient) / n)
    cdef int sign
    for i in range(n):
        room = smaller(length, 0.25 * (upper[i] - lower[i]))
        point[i] = clamp(0, lower[i] + room, upper[i] - room)
        for sign in range(-1, 2, 2):
            room = point[i] - lower[i] if sign > 0 else upper[i] - point[i]
            if room < INFINITY:
                normal.limits[count] = Limit(i, sign, room, slope * length / room, 0)
                count += 1
    return count


cdef inline double multiplier_step(const Limit* limit, const double* move) noexcept nogil:
    return (
        limit.aim - limit.multiplier * limit.sign * move[limit.variable]
    ) / limit.room - limit.multiplier


cdef double find_move(
    Normal* normal, int64_t count, const double* slopes, double* move
) noexcept nogil:
    """Towards the aims. Returns the part of it that reaches the boundary."""
    cdef const Limit* limit
    cdef double steepest = 0
    cdef int64_t k
    fill(normal.n, move, 0)
    add_scaled(normal.n, move, move, -1, slopes)
    for k in range(count):
        limit = normal.limits + k
        move[limit.variable] += limit.sign * limit.aim / limit.room
    solve_by_factor(normal, move, move)
    for k in range(count):
        limit = normal.limits + k
        steepest = larger(steepest, -limit.sign * move[limit.variable] / limit.room)
        steepest = larger(steepest, -multiplier_step(limit, move) / limit.multiplier)
    return 1 / steepest


cdef void choose_aims(
    Normal* normal, int64_t count, const double* move, double part, double gap
) noexcept nogil:
    """From the predictor, which aimed at 0."""
    cdef Limit* limit
    cdef double left = 0
    cdef int64_t k
    for k in range(count):
        limit = normal.limits + k
        left += (limit.room + part * limit.sign * move[limit.variable]) * (
            limit.multiplier + part * multiplier_step(limit, move)
        )
    cdef double centre = (left / gap) ** 3 * gap / count
    for k in range(count):
        limit = normal.limits + k
        limit.aim = centre - part * limit.sign * move[limit.variable] * multiplier_step(limit, move)


cdef void follow_central_path(
    Normal* normal, double damping, const double* lower, const double* upper, double* point
) noexcept nogil:
    cdef int64_t k, n = normal.n, count = start_inside(normal, lower, upper, point)
    cdef double* slopes = normal.work
    cdef double* move = normal.work + n
    cdef double* stiffness = normal.work + 2 * n
    cdef double gap, part
    cdef Limit* limit
    memset(normal.side, 0, n)
    for _ in range(MOST_STEPS):
        fill(n, stiffness, 0)
        gap = 0
        for k in range(count):
            limit = normal.limits + k
            stiffness[limit.variable] += limit.multiplier / limit.room
            gap, limit.aim = gap + limit.multiplier * limit.room, 0
        find_slopes(normal, damping, slopes, point)
        if not gap > LEAST_GAP * -(dot(n, normal.gradient, point) + dot(n, slopes, point)):
            break
        if not factor_normal(normal, damping, stiffness):
            break
        choose_aims(normal, count, move, smaller(1, find_move(normal, count, slopes, move)), gap)
        part = smaller(1, TO_BOUNDARY * find_move(normal, count, slopes, move))
        for k in range(count):
            limit = normal.limits + k
            limit.multiplier += part * multiplier_step(limit, move)
            limit.room += part * limit.sign * move[limit.variable]
        add_scaled(n, point, point, part, move)
    for k in range(count):
        limit = normal.limits + k
        if limit.multiplier > limit.room * (normal.diagonal[limit.variable] + damping):
            normal.side[limit.variable] = -limit.sign
