from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.checks cimport CHECKED, require
from hybridcg._core.base.cholesky cimport solve_lower, solve_transposed
from hybridcg._core.base.numeric cimport clamp, larger
from hybridcg._core.base.qp cimport Qp, open_qp, solve_qp, start_qp_at
from hybridcg._core.base.triangles cimport absorb_row
from hybridcg._core.base.vectors cimport copy, dot, fill
from hybridcg._core.base.workspace cimport Workspace, reserve_vector

cdef double NEAR_RADIUS = 0.1  # relative; a step need not meet the sphere more closely
cdef int MOST_DAMPINGS = 30


cdef void open_trust_region(TrustRegion* region, Workspace* workspace, int64_t n) noexcept nogil:
    region.n = n
    region.triangle = reserve_vector(workspace, (n + 1) * (n + 1))
    region.damped = reserve_vector(workspace, (n + 1) * (n + 1))
    region.factor = reserve_vector(workspace, n * n)
    region.row, region.step = reserve_vector(workspace, n + 1), reserve_vector(workspace, n)
    open_qp(&region.qp, workspace, n, 0, n)


cdef double step_with(TrustRegion* region, double damping) noexcept nogil:
    cdef int64_t i, j, n = region.n, size = n + 1
    cdef Qp* qp = &region.qp
    region.damping = damping
    copy(size * size, region.damped, region.triangle)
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
    return sqrt(dot(n, region.step, region.step))


cdef double find_step(TrustRegion* region, double radius, double least_damping) noexcept nogil:
    cdef int64_t i, n = region.n
    cdef double length = step_with(region, least_damping), low = least_damping, high = INFINITY
    cdef double damping
    for _ in range(MOST_DAMPINGS):
        if length > (1 + NEAR_RADIUS) * radius:
            low = region.damping
        elif length < (1 - NEAR_RADIUS) * radius and region.damping > least_damping:
            high = region.damping
        else:
            break
        # Hebden's step, for the variables that are off their bounds.
        for i in range(n):
            region.row[i] = region.step[i] / length if region.qp.side[i] == 0 else 0
        solve_lower(n, region.row, region.factor, region.row)
        damping = region.damping + (length / radius - 1) / dot(n, region.row, region.row)
        if region.qp.count > 0:  # their curvature is greater than this takes it to be
            damping = larger(damping, 4 * low)
        if not low < damping < high:
            damping = sqrt(low) * sqrt(high) if high < INFINITY else 100 * low
        length = step_with(region, damping)
    if CHECKED:
        require(not region.damping < least_damping, "a step has the least damping, or more")
        for i in range(n):
            require(region.qp.lower[i] <= region.step[i] <= region.qp.upper[i], "it is in its box")
    return length


cdef double predicted_decrease(const TrustRegion* region, const double* step) noexcept nogil:
    cdef int64_t i, n = region.n
    cdef const double* row
    cdef double decrease = 0, change
    for i in range(n):
        row = region.triangle + i * (n + 1)
        change = dot(n - i, row + i, step + i)
        decrease -= change * (change + 2 * row[n])
    return decrease


cdef void solve_damped(const TrustRegion* region, double* vector) noexcept nogil:
    solve_lower(region.n, vector, region.factor, vector)
    solve_transposed(region.n, vector, region.factor)
