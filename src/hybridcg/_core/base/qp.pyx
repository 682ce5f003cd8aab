"""Goldfarb and Idnani's dual method: take in the most violated limit, and let go of those whose
multipliers would change sign.

Departure: it works on Lᵀd with a thin QR factorization of the active normals, so that its memory
follows the number of active limits.
"""

from libc.math cimport INFINITY, fabs, hypot, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.checks cimport CHECKED, require
from hybridcg._core.base.cholesky cimport solve_lower, solve_transposed
from hybridcg._core.base.numeric cimport larger, square
from hybridcg._core.base.vectors cimport add_scaled, copy, dot, fill, greatest, rotate
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector

cdef double DEPENDENT = 1e-11  # the part of a normal outside the span of others that is rounding
cdef double ROUNDING = 1e-13  # relative, in the value of a row
cdef int VISITS_PER_LIMIT = 5  # more would be cycling


cdef void open_qp(
    Qp* qp, Workspace* workspace, int64_t n, int64_t most_rows, int64_t capacity
) noexcept nogil:
    qp.n, qp.capacity = n, capacity
    qp.factor, qp.row_count, qp.accuracy, qp.slack_is_error = NULL, 0, ROUNDING, True
    qp.lower = reserve_vector(workspace, n + most_rows)
    qp.upper = reserve_vector(workspace, n + most_rows)
    qp.slack = reserve_vector(workspace, n + most_rows)
    qp.multipliers = reserve_vector(workspace, n + most_rows)
    qp.side = <signed char*> reserve(workspace, n + most_rows, 1)
    qp.row_norms = reserve_vector(workspace, most_rows)
    qp.active = <int64_t*> reserve(workspace, capacity, sizeof(int64_t))
    qp.solution = reserve_vector(workspace, n)
    qp.point = reserve_vector(workspace, n)
    qp.normal = reserve_vector(workspace, n)
    qp.basis = reserve_vector(workspace, capacity * n)
    qp.triangle = reserve_vector(workspace, capacity * capacity)
    qp.parts = reserve_vector(workspace, capacity)
    qp.shifts = reserve_vector(workspace, capacity)


cdef void find_solution(Qp* qp) noexcept nogil:
    copy(qp.n, qp.solution, qp.point)
    if qp.factor != NULL:
        solve_transposed(qp.n, qp.solution, qp.factor)


cdef void note_row(Qp* qp, int64_t row) noexcept nogil:
    qp.row_norms[row] = sqrt(dot(qp.n, qp.rows + row * qp.n, qp.rows + row * qp.n))
    qp.side[qp.n + row], qp.multipliers[qp.n + row] = 0, 0


cdef void start_qp_at(Qp* qp, const double* point) noexcept nogil:
    cdef int64_t i
    qp.count = 0
    for i in range(qp.n):
        qp.point[i], qp.side[i], qp.multipliers[i] = point[i], 0, 0
    for i in range(qp.row_count):
        note_row(qp, i)
    find_solution(qp)


cdef void start_qp(Qp* qp, const double* gradient) noexcept nogil:
    cdef int64_t i
    for i in range(qp.n):
        qp.normal[i] = -gradient[i] if gradient != NULL else 0
    if qp.factor != NULL:
        solve_lower(qp.n, qp.normal, qp.factor, qp.normal)
    start_qp_at(qp, qp.normal)


cdef inline double level_of(const Qp* qp, int64_t j) noexcept nogil:
    return qp.solution[j] if j < qp.n else dot(qp.n, qp.rows + (j - qp.n) * qp.n, qp.solution)


cdef int64_t most_violated(const Qp* qp) noexcept nogil:
    """Equalities come first, since they never leave. −1 if every limit holds."""
    cdef double length = sqrt(dot(qp.n, qp.solution, qp.solution)), worst = 0, level, excess, norm
    cdef int64_t j, chosen = -1
    for j in range(qp.n + qp.row_count):
        if qp.side[j] == 0:
            level, norm = level_of(qp, j), qp.row_norms[j - qp.n] if j >= qp.n else 1
            excess = larger(qp.lower[j] - level, level - qp.upper[j])
            if excess > qp.slack[j] + (qp.accuracy if j >= qp.n else ROUNDING) * norm * length:
                if qp.lower[j] == qp.upper[j]:
                    return j
                if excess > worst * norm:
                    worst, chosen = excess / norm, j
    return chosen


cdef double split_normal(Qp* qp, int64_t j, int side) noexcept nogil:
    """Write limit j's normal as Σ shifts·(active normals) + `normal`, and return the length of that
    last part, or 0 if there is none."""
    cdef int64_t i, k, n = qp.n
    cdef double part
    for i in range(n):
        qp.normal[i] = side * (qp.rows[(j - n) * n + i] if j >= n else <double> (i == j))
    if qp.factor != NULL:
        solve_lower(n, qp.normal, qp.factor, qp.normal)
    cdef double whole = sqrt(dot(n, qp.normal, qp.normal)), rest = whole
    fill(qp.count, qp.parts, 0)
    for _ in range(2):  # Gram–Schmidt needs a second pass after much has cancelled
        for k in range(qp.count):
            part = dot(n, qp.basis + k * n, qp.normal)
            qp.parts[k] += part
            add_scaled(n, qp.normal, qp.normal, -part, qp.basis + k * n)
        rest = sqrt(dot(n, qp.normal, qp.normal))
        if rest > 0.5 * whole:
            break
    copy(qp.count, qp.shifts, qp.parts)
    for k in range(qp.count - 1, -1, -1):
        qp.shifts[k] /= qp.triangle[k * qp.capacity + k]
        add_scaled(k, qp.shifts, qp.shifts, -qp.shifts[k], qp.triangle + k * qp.capacity)
    # The errors of two rows that are the same in truth would pin the step, with vast multipliers.
    cdef double least = larger(DEPENDENT, qp.accuracy if j >= n else 0)
    return rest if rest > least * whole and qp.count < n else 0


cdef void deactivate(Qp* qp, int64_t position) noexcept nogil:
    cdef int64_t i, k, stride = qp.capacity
    cdef double* triangle = qp.triangle
    cdef double length, cosine, sine
    qp.side[qp.active[position]], qp.multipliers[qp.active[position]] = 0, 0
    qp.count -= 1
    for k in range(position, qp.count):
        qp.active[k] = qp.active[k + 1]
        copy(k + 2, triangle + k * stride, triangle + (k + 1) * stride)
    for k in range(position, qp.count):
        length = hypot(triangle[k * stride + k], triangle[k * stride + k + 1])
        cosine, sine = triangle[k * stride + k] / length, triangle[k * stride + k + 1] / length
        for i in range(k, qp.count):
            rotate(1, triangle + i * stride + k, triangle + i * stride + k + 1, cosine, sine)
        rotate(qp.n, qp.basis + k * qp.n, qp.basis + (k + 1) * qp.n, cosine, sine)


cdef void activate(Qp* qp, int64_t j, int side, double rest) noexcept nogil:
    cdef int64_t i, k = qp.count
    copy(k, qp.triangle + k * qp.capacity, qp.parts)
    qp.triangle[k * qp.capacity + k] = rest
    for i in range(qp.n):
        qp.basis[k * qp.n + i] = qp.normal[i] / rest
    qp.active[k], qp.side[j] = j, side
    qp.count += 1


cdef double DEPENDENT_SLACK = 10  # in the errors of the limits that a dependent one is made of


cdef bint is_implied(const Qp* qp, int64_t j, double excess) noexcept nogil:
    """Whether limit j, whose normal the active ones span, differs from them by errors alone."""
    cdef double level, miss, error = qp.slack[j]
    cdef int64_t k, other
    for k in range(qp.count):
        other = qp.active[k]
        level = level_of(qp, other)
        # A short solution keeps the rounding of the long way to it.
        miss = fabs(level - (qp.lower[other] if qp.side[other] > 0 else qp.upper[other]))
        error += fabs(qp.shifts[k]) * (qp.slack[other] + ROUNDING * fabs(level) + miss)
    return qp.multipliers[j] == 0 and excess <= DEPENDENT_SLACK * error


cdef QpOutcome take_in(Qp* qp, int64_t j) noexcept nogil:
    cdef double level = level_of(qp, j), rest, step, room
    cdef int side = 1 if level < qp.lower[j] else -1
    cdef double excess = qp.lower[j] - level if side > 0 else level - qp.upper[j]
    cdef int64_t k, other, leaving
    while True:
        rest = split_normal(qp, j, side)
        if rest == 0 and qp.slack_is_error and is_implied(qp, j, excess):
            qp.slack[j] += 2 * excess
            return QP_SOLVED
        step, leaving = excess / square(rest) if rest > 0 else INFINITY, -1
        for k in range(qp.count):
            other = qp.active[k]
            if qp.shifts[k] > 0 and qp.lower[other] < qp.upper[other]:
                room = qp.side[other] * qp.multipliers[other] / qp.shifts[k]
                if room < step:
                    step, leaving = room, k
        if not step < INFINITY:
            return QP_INCONSISTENT
        for k in range(qp.count):
            qp.multipliers[qp.active[k]] -= qp.side[qp.active[k]] * step * qp.shifts[k]
        qp.multipliers[j] += side * step
        if rest > 0:
            add_scaled(qp.n, qp.point, qp.point, step, qp.normal)
            excess -= step * square(rest)
        if leaving >= 0:
            deactivate(qp, leaving)
        elif qp.count == qp.capacity:
            return QP_EXHAUSTED
        else:
            activate(qp, j, side, rest)
            return QP_SOLVED


cdef void check_multipliers(const Qp* qp) noexcept nogil:
    cdef int64_t j, count = 0
    cdef double largest = greatest(qp.n + qp.row_count, qp.multipliers)
    for j in range(qp.n + qp.row_count):
        count += qp.side[j] != 0
        require(qp.side[j] != 0 or qp.multipliers[j] == 0, "only active limits have multipliers")
        require(
            qp.lower[j] == qp.upper[j] or not qp.side[j] * qp.multipliers[j] < -DEPENDENT * largest,
            "the multiplier of an inequality pushes inward",
        )
    require(count == qp.count <= qp.capacity, "the active limits are listed, and fit")


cdef QpOutcome solve_qp(Qp* qp) noexcept nogil:
    cdef QpOutcome outcome
    cdef int64_t j
    for _ in range(VISITS_PER_LIMIT * (qp.n + qp.row_count + 1)):
        j = most_violated(qp)
        if j < 0:
            if CHECKED:
                check_multipliers(qp)
            return QP_SOLVED
        outcome = take_in(qp, j)
        find_solution(qp)
        if outcome != QP_SOLVED:
            return outcome
    return QP_EXHAUSTED
