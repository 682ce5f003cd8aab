from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from hybridcg._core.base.cholesky cimport factorize, solve_lower
from hybridcg._core.base.numeric cimport larger, smaller, square
from hybridcg._core.base.rows cimport Row, column_of, row_in
from hybridcg._core.base.triangles cimport absorb_row, absorb_rows
from hybridcg._core.base.vectors cimport add_scaled, copy, dot, fill, kernels
from hybridcg._core.base.workspace cimport Workspace, reserve_vector
from hybridcg._core.descent.differences.residuals cimport Jacobian, accuracy_of, is_linear_in
from hybridcg._core.descent.fits.trust_region cimport TrustRegion
from hybridcg._core.evaluation.losses cimport row_weight
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.task cimport LINEAR_LOSS, Outputs

cdef enum:
    BLOCK_ROWS = 256  # of the Jacobian are factorized at a time, within the cache


cdef void open_triangle(
    Triangle* triangle, Workspace* workspace, TrustRegion* region, const double* weights
) noexcept nogil:
    cdef int64_t n = region.n
    triangle.region, triangle.weights = region, weights
    triangle.block = reserve_vector(workspace, (n + 1) * BLOCK_ROWS)
    triangle.plain = reserve_vector(workspace, (n + 1) * (n + 1))
    triangle.second_order = reserve_vector(workspace, n * n)
    triangle.matrix = reserve_vector(workspace, n * n)
    triangle.move, triangle.change = reserve_vector(workspace, n), reserve_vector(workspace, n)
    triangle.fresh_x = reserve_vector(workspace, n)
    triangle.fresh_gradient = reserve_vector(workspace, n)


cdef void forget_second_order(Triangle* triangle) noexcept nogil:
    triangle.is_large, triangle.fresh_value = False, INFINITY


cdef void fill_block(
    Triangle* triangle, const Jacobian* jacobian, int64_t first, int64_t count
) noexcept nogil:
    cdef int64_t i, k, p, n = triangle.region.n
    cdef double* inverses = triangle.change
    cdef const double* entries
    cdef double inverse
    cdef Row row
    for i in range(n):
        inverses[i] = inverse = 1 / triangle.weights[i]
        if jacobian.rows == NULL:
            entries = jacobian.room + i * jacobian.count + first
            for k in range(count):
                triangle.block[i * BLOCK_ROWS + k] = entries[k] * inverse
    if jacobian.rows == NULL:
        return
    for k in range(count):
        row = row_in(jacobian.rows, first + k)
        if row.count < n:
            for i in range(n):
                triangle.block[i * BLOCK_ROWS + k] = 0
        for p in range(row.count):
            i = column_of(row, p)
            triangle.block[i * BLOCK_ROWS + k] = row.entries[p] * inverses[i]


cdef double error_of_pivot(Triangle* triangle, const Jacobian* jacobian, int64_t i) noexcept nogil:
    """A linear variable's own is far below that of any other which it all but repeats."""
    cdef int64_t j, size = triangle.region.n + 1
    cdef double* parts = triangle.move
    cdef const double* row
    cdef double error = accuracy_of(jacobian, i) * jacobian.lengths[i] / triangle.weights[i]
    if not is_linear_in(jacobian, i):
        return error
    parts[i] = 1
    for j in range(i - 1, -1, -1):
        row = triangle.plain + j * size + j
        parts[j] = -dot(i - j, row + 1, parts + j + 1) / row[0] if row[0] != 0 else 0
        error = larger(
            error,
            fabs(parts[j]) * accuracy_of(jacobian, j) * jacobian.lengths[j] / triangle.weights[j],
        )
    return error


cdef void drop_repeats(Triangle* triangle, const Jacobian* jacobian) noexcept nogil:
    """Steps in linear variables are hardly damped, so none may follow what only rounding has added
    to a column."""
    cdef int64_t i, size = triangle.region.n + 1
    cdef double* row = triangle.region.row
    for i in range(size - 1):
        if is_linear_in(jacobian, i) and (
            fabs(triangle.plain[i * (size + 1)]) < error_of_pivot(triangle, jacobian, i)
        ):
            copy(size, row, triangle.plain + i * size)
            fill(size, triangle.plain + i * size, 0)
            row[i] = 0
            absorb_row(size, triangle.plain, row)


cdef void factorize_jacobian(
    Triangle* triangle, const Jacobian* jacobian, const Sample* here
) noexcept nogil:
    cdef const Outputs* outputs = jacobian.differences.evaluator.broker.outputs
    cdef int64_t i, k, count, first = 0, n = triangle.region.n
    cdef double* block = triangle.block
    cdef double* residuals = block + n * BLOCK_ROWS
    cdef double weight
    fill((n + 1) * (n + 1), triangle.plain, 0)
    while first < jacobian.count:
        count = min(jacobian.count - first, BLOCK_ROWS)
        fill_block(triangle, jacobian, first, count)
        copy(count, residuals, here.outputs + first)
        if outputs.loss != LINEAR_LOSS:
            for k in range(count):
                weight = row_weight(outputs, residuals[k], residuals + k)
                for i in range(n):
                    block[i * BLOCK_ROWS + k] *= weight
        absorb_rows(n + 1, triangle.plain, count, block, BLOCK_ROWS)
        first += count
    if jacobian.is_linear != NULL:
        drop_repeats(triangle, jacobian)


cdef void find_half_gradient(const Triangle* triangle, double* out) noexcept nogil:
    """Rᵀq, in the units of x."""
    cdef int64_t i, n = triangle.region.n
    cdef const double* row
    fill(n, out, 0)
    for i in range(n):
        row = triangle.plain + i * (n + 1)
        add_scaled(n - i, out + i, out + i, row[n], row + i)
    for i in range(n):
        out[i] *= triangle.weights[i]


cdef double SLOW_FALL = 0.2  # of f, between two Jacobians: the residuals are large
cdef double NOTABLE_TERM = 0.05  # of the plain curvature; a smaller second-order term is left out


cdef void learn_second_order(
    Triangle* triangle, const double* x, double value, const double* gradient
) noexcept nogil:
    """Between two measured Jacobians, by the symmetric update that is least in the metric of the
    change of the gradient."""
    cdef int64_t i, n = triangle.region.n
    cdef double* move = triangle.move
    cdef double* change = triangle.change
    cdef double* missing = triangle.region.row
    cdef double* product = triangle.region.step
    cdef const double* row
    cdef double image, plain = 0
    add_scaled(n, move, x, -1, triangle.fresh_x)
    add_scaled(n, change, gradient, -1, triangle.fresh_gradient)
    fill(n, missing, 0)
    for i in range(n):
        product[i] = move[i] * triangle.weights[i]
    for i in range(n):
        row = triangle.plain + i * (n + 1)
        image = dot(n - i, row + i, product + i)
        plain += square(image)
        add_scaled(n - i, missing + i, missing + i, image, row + i)
    for i in range(n):
        missing[i] = change[i] - missing[i] * triangle.weights[i]
    kernels.multiply(n, product, triangle.second_order, move)
    cdef double along = dot(n, move, change), expected = dot(n, move, product)
    cdef double found = dot(n, move, missing)
    cdef bint is_slow = value > (1 - SLOW_FALL) * triangle.fresh_value
    if not (is_slow and 0 < along < INFINITY):
        fill(n * n, triangle.second_order, 0)
        triangle.is_large = False
        return
    triangle.is_large = fabs(found) > NOTABLE_TERM * plain and (
        expected == 0 or fabs(found - expected) < fabs(found)
    )
    cdef double keep = smaller(1, fabs(found / expected)) if expected != 0 else 1
    add_scaled(n, missing, missing, -keep, product)
    add_scaled(n, missing, missing, -0.5 * dot(n, move, missing) / along, change)
    for i in range(n):
        missing[i] /= along
    kernels.add_outer(n, triangle.second_order, keep, missing, change)


cdef void add_second_order(Triangle* triangle, const double* gradient) noexcept nogil:
    """To RᵀR, which is then factorized again. If that is not positive, nothing is added."""
    cdef TrustRegion* region = triangle.region
    cdef const double* plain = triangle.plain
    cdef int64_t i, j, k, n = region.n, size = n + 1
    for i in range(n):
        for j in range(i + 1):
            triangle.matrix[i * n + j] = (
                triangle.second_order[i * n + j] / triangle.weights[i] / triangle.weights[j]
            )
            for k in range(j + 1):
                triangle.matrix[i * n + j] += plain[k * size + i] * plain[k * size + j]
        region.row[i] = gradient[i] / triangle.weights[i]
    triangle.is_large = factorize(n, region.factor, triangle.matrix, DBL_EPSILON)
    if triangle.is_large:
        solve_lower(n, region.row, region.factor, region.row)
        for i in range(n):
            region.triangle[i * size + n] = region.row[i]
            for j in range(i, n):
                region.triangle[i * size + j] = region.factor[j * n + i]


cdef void pose_triangle(
    Triangle* triangle, const Jacobian* jacobian, const double* x, const Sample* here,
    bint is_fresh, double* gradient,
) noexcept nogil:
    cdef int64_t n = triangle.region.n
    factorize_jacobian(triangle, jacobian, here)
    find_half_gradient(triangle, gradient)
    if is_fresh:
        if triangle.fresh_value == INFINITY:
            fill(n * n, triangle.second_order, 0)
        elif here.value < triangle.fresh_value:
            learn_second_order(triangle, x, here.value, gradient)
        triangle.fresh_value = here.value
        copy(n, triangle.fresh_x, x)
        copy(n, triangle.fresh_gradient, gradient)
    copy((n + 1) * (n + 1), triangle.region.triangle, triangle.plain)
    if triangle.is_large:
        add_second_order(triangle, gradient)


cdef void drop_second_order(Triangle* triangle) noexcept nogil:
    cdef int64_t size = triangle.region.n + 1
    if triangle.is_large:
        triangle.is_large = False
        copy(size * size, triangle.region.triangle, triangle.plain)


cdef double least_triangle_pivot(Triangle* triangle, const Jacobian* jacobian) noexcept nogil:
    cdef int64_t i, n = triangle.region.n
    cdef double pivot, least = INFINITY
    for i in range(n):
        pivot = fabs(triangle.plain[i * (n + 2)])
        if jacobian.lengths[i] == 0 or pivot == 0:
            return 0
        least = smaller(least, pivot / error_of_pivot(triangle, jacobian, i))
    return least
