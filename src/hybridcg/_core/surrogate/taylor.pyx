from libc.math cimport sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.cholesky cimport factorize, solve_lower, solve_transposed
from hybridcg._core.base.numeric cimport larger, square
from hybridcg._core.base.spectrum cimport diagonalize
from hybridcg._core.base.vectors cimport add_scaled, all_finite, copy, dot, fill
from hybridcg._core.base.workspace cimport Workspace, reserve_vector

cdef int POINTS_PER_VARIABLE = 8  # further ones would hardly count


cdef void open_taylor(Taylor* taylor, Workspace* workspace, int64_t n) noexcept nogil:
    cdef int64_t capacity = POINTS_PER_VARIABLE * n + 3
    taylor.n, taylor.capacity = n, capacity
    taylor.offsets = reserve_vector(workspace, capacity * n)
    taylor.rises = reserve_vector(workspace, capacity)
    taylor.slopes, taylor.hessian = reserve_vector(workspace, n), reserve_vector(workspace, n * n)
    taylor.blind_direction = reserve_vector(workspace, n)
    taylor.factor = reserve_vector(workspace, capacity * capacity)
    taylor.columns = reserve_vector(workspace, n * capacity)
    taylor.precision = reserve_vector(workspace, n * n)
    taylor.eigenvalues = reserve_vector(workspace, n)


# The deviations of the terms, in that of the Hessian's entries.
cdef double CUBIC = 0.02
cdef double QUARTIC = 1.5e-3  # taken as independent from point to point
cdef double JITTER = 1e-10  # of a variance, for points that nearly coincide
cdef double LEAST_VARIANCE = 1e-12  # for those that nearly coincide with the centre


cdef bint factor_covariance(Taylor* taylor) noexcept nogil:
    """Of the terms beyond the slope, between the points."""
    cdef int64_t a, b, n = taylor.n, count = taylor.count
    cdef double product
    cdef double* row
    for a in range(count):
        row = taylor.factor + a * count
        for b in range(a + 1):
            product = dot(n, taylor.offsets + a * n, taylor.offsets + b * n)
            row[b] = square(product) * (0.25 + square(CUBIC) * product)
        row[a] += JITTER * row[a] + LEAST_VARIANCE + square(QUARTIC * square(product))
    return factorize(count, taylor.factor, taylor.factor, 0)


cdef double OUTDATED = 100  # a Hessian that multiplies the squared rises so much is dropped


cdef void subtract_prior(Taylor* taylor, const double* curvatures) noexcept nogil:
    cdef int64_t a, i, n = taylor.n, count = taylor.count
    cdef double* rest = taylor.columns
    for a in range(count):
        rest[a] = taylor.rises[a]
        for i in range(n):
            rest[a] -= 0.5 * curvatures[i] * square(taylor.offsets[a * n + i])
    fill(n * n, taylor.hessian, 0)
    if dot(count, rest, rest) < OUTDATED * dot(count, taylor.rises, taylor.rises):
        copy(count, taylor.rises, rest)
        for i in range(n):
            taylor.hessian[i * n + i] = curvatures[i]


cdef double LEAST_PRECISION = 1e-8  # of a slope; one that no point shows is 0


cdef bint fit_slopes(Taylor* taylor) noexcept nogil:
    """By generalized least squares. The rises are left as its whitened residuals."""
    cdef int64_t a, i, j, n = taylor.n, count = taylor.count, blind = 0
    cdef double* columns = taylor.columns
    cdef double* moments = taylor.blind_direction
    cdef double* axes = taylor.precision
    solve_lower(count, taylor.rises, taylor.factor, taylor.rises)
    for i in range(n):
        for a in range(count):
            columns[i * count + a] = taylor.offsets[a * n + i]
        solve_lower(count, columns + i * count, taylor.factor, columns + i * count)
        moments[i] = dot(count, columns + i * count, taylor.rises)
        for j in range(i + 1):
            axes[i * n + j] = axes[j * n + i] = dot(count, columns + i * count, columns + j * count)
    if not diagonalize(n, axes, taylor.eigenvalues):
        return False
    fill(n, taylor.slopes, 0)
    for i in range(n):
        taylor.eigenvalues[i] = larger(taylor.eigenvalues[i], LEAST_PRECISION)
        blind = i if taylor.eigenvalues[i] < taylor.eigenvalues[blind] else blind
        add_scaled(
            n, taylor.slopes, taylor.slopes, dot(n, axes + i * n, moments) / taylor.eigenvalues[i],
            axes + i * n,
        )
    copy(n, taylor.blind_direction, axes + blind * n)
    taylor.doubt = 1 / sqrt(taylor.eigenvalues[blind])
    for i in range(n):
        add_scaled(count, taylor.rises, taylor.rises, -taylor.slopes[i], columns + i * count)
    return True


cdef bint fit_taylor(Taylor* taylor, const double* curvatures) noexcept nogil:
    cdef int64_t a, i, n = taylor.n
    cdef const double* offset
    cdef double* row
    subtract_prior(taylor, curvatures)
    if not (factor_covariance(taylor) and fit_slopes(taylor)):
        return False
    solve_transposed(taylor.count, taylor.rises, taylor.factor)
    for a in range(taylor.count):
        offset = taylor.offsets + a * n
        for i in range(n):
            row = taylor.hessian + i * n
            add_scaled(n, row, row, 0.5 * taylor.rises[a] * offset[i], offset)
    return all_finite(n, taylor.slopes) and all_finite(n * n, taylor.hessian)
