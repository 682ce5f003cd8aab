from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.checks cimport CHECKED, require
from hybridcg._core.base.cholesky cimport solve_lower, solve_transposed
from hybridcg._core.base.numeric cimport clamp, larger, square
from hybridcg._core.base.qp cimport Qp, open_qp, solve_qp, start_qp_at
from hybridcg._core.base.triangles cimport absorb_row
from hybridcg._core.base.vectors cimport copy, dot, fill
from hybridcg._core.base.workspace cimport Workspace, reserve_vector
from hybridcg._core.descent.fits.active_set cimport find_bounded_step, hold_blocked
from hybridcg._core.descent.fits.normal_equations cimport multiply_normal, solve_normal
from hybridcg._core.descent.fits.uncertainty cimport MOST_TRIANGLE_VARIABLES

cdef double NEAR_RADIUS = 0.1  # relative; a step need not meet the sphere more closely
cdef int MOST_DAMPINGS = 30


cdef void open_trust_region(TrustRegion* region, Workspace* workspace, int64_t n) noexcept nogil:
    region.n, region.normal = n, NULL
    region.row, region.step = reserve_vector(workspace, n + 1), reserve_vector(workspace, n)
    if n > MOST_TRIANGLE_VARIABLES:
        region.lower, region.upper = reserve_vector(workspace, n), reserve_vector(workspace, n)
        return
    region.triangle = reserve_vector(workspace, (n + 1) * (n + 1))
    region.damped = reserve_vector(workspace, (n + 1) * (n + 1))
    region.factor = reserve_vector(workspace, n * n)
    open_qp(&region.qp, workspace, n, 0, n)
    region.lower, region.upper = region.qp.lower, region.qp.upper


cdef double NEGLIGIBLE_DAMPING = 1e-12  # of the square of every pivot


cdef inline bint needs_damping(const TrustRegion* region, double damping) noexcept nogil:
    cdef int64_t i
    for i in range(region.n):
        if not damping < NEGLIGIBLE_DAMPING * square(region.triangle[i * (region.n + 2)]):
            return True
    return False


cdef void step_by_triangle(TrustRegion* region, double damping) noexcept nogil:
    cdef int64_t i, j, n = region.n, size = n + 1
    cdef Qp* qp = &region.qp
    copy(size * size, region.damped, region.triangle)
    if needs_damping(region, damping):
        for i in range(n):
            fill(size, region.row, 0)
            region.row[i] = sqrt(damping)
            absorb_row(size, region.damped, region.row)
    for i in range(n):
        region.row[i] = -region.damped[i * size + n]
        for j in range(i + 1):
            region.factor[i * n + j] = region.damped[j * size + i]
    qp.factor = region.factor
    start_qp_at(qp, region.row)
    solve_qp(qp)
    for i in range(n):
        region.step[i] = clamp(qp.solution[i], qp.lower[i], qp.upper[i])
        if qp.side[i] != 0:  # a variable lands on its bound, not beside it
            region.step[i] = qp.lower[i] if qp.side[i] > 0 else qp.upper[i]


cdef double step_with(TrustRegion* region, double damping) noexcept nogil:
    region.damping = damping
    if region.normal != NULL:
        find_bounded_step(region.normal, damping, region.lower, region.upper, region.step)
    else:
        step_by_triangle(region, damping)
    return sqrt(dot(region.n, region.step, region.step))


cdef double hebden_damping(
    TrustRegion* region, double length, double radius, double low
) noexcept nogil:
    """From the variables that are off their bounds."""
    cdef int64_t i, n = region.n
    if region.normal != NULL:
        for i in range(n):
            region.row[i] = region.step[i] / length
        solve_normal(region.normal, region.row)
        return region.damping + (length / radius - 1) * length / dot(n, region.row, region.step)
    for i in range(n):
        region.row[i] = region.step[i] / length if region.qp.side[i] == 0 else 0
    solve_lower(n, region.row, region.factor, region.row)
    cdef double damping = region.damping + (length / radius - 1) / dot(n, region.row, region.row)
    # With others held, their curvature is greater than this factor takes it to be.
    return larger(damping, 4 * low) if region.qp.count > 0 else damping


cdef double LEAST_NORMAL_DAMPING = 1e-20  # or the rounding of Jᵀr would lead along a redundancy


cdef double find_step(TrustRegion* region, double radius, double least_damping) noexcept nogil:
    cdef int64_t i, n = region.n
    if region.normal != NULL:
        least_damping = larger(least_damping, LEAST_NORMAL_DAMPING)
        hold_blocked(region.normal, region.lower, region.upper)
    else:
        fill(n, region.qp.slack, 0)
    cdef double length = step_with(region, least_damping), low = least_damping, high = INFINITY
    cdef double damping
    for _ in range(MOST_DAMPINGS):
        if length > (1 + NEAR_RADIUS) * radius:
            low = region.damping
        elif length < (1 - NEAR_RADIUS) * radius and region.damping > least_damping:
            high = region.damping
        else:
            break
        damping = hebden_damping(region, length, radius, low)
        if not low < damping < high:
            damping = sqrt(low) * sqrt(high) if high < INFINITY else 100 * low
        length = step_with(region, damping)
    region.is_limited = region.damping > least_damping
    if CHECKED:
        require(not region.damping < least_damping, "a step has the least damping, or more")
        for i in range(n):
            require(region.lower[i] <= region.step[i] <= region.upper[i], "it is in its box")
    return length


cdef double predicted_decrease(const TrustRegion* region, const double* step) noexcept nogil:
    cdef int64_t i, n = region.n
    cdef const double* row
    cdef double decrease = 0, change
    if region.normal != NULL:
        change = multiply_normal(region.normal, NULL, step)
        return -2 * dot(n, region.normal.gradient, step) - change
    for i in range(n):
        row = region.triangle + i * (n + 1)
        change = dot(n - i, row + i, step + i)
        decrease -= change * (change + 2 * row[n])
    return decrease


cdef void solve_damped(const TrustRegion* region, double* vector) noexcept nogil:
    if region.normal != NULL:
        solve_normal(region.normal, vector)
    else:
        solve_lower(region.n, vector, region.factor, vector)
        solve_transposed(region.n, vector, region.factor)
