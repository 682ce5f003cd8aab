from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.cholesky cimport factorize, solve_lower, solve_transposed
from hybridcg._core.base.numeric cimport smaller, square
from hybridcg._core.base.spectrum cimport diagonalize, step_within
from hybridcg._core.base.vectors cimport all_finite, copy, dot, greatest
from hybridcg._core.base.workspace cimport Workspace, reserve_vector

cdef double POINTS_PER_TERM = 2.4  # fewer give wild fits; more reach back to a coarser scale


cdef void open_quadratic(Quadratic* model, Workspace* workspace, int64_t n) noexcept nogil:
    model.n, model.terms = n, (n + 1) * (n + 2) // 2 + 1
    model.capacity = <int64_t> (POINTS_PER_TERM * model.terms)
    model.count, model.is_fitted = 0, False
    model.points = reserve_vector(workspace, model.capacity * n)
    model.values = reserve_vector(workspace, model.capacity)
    model.origin, model.units = reserve_vector(workspace, n), reserve_vector(workspace, n)
    model.factor, model.axes = reserve_vector(workspace, n * n), reserve_vector(workspace, n * n)
    model.curvatures, model.step = reserve_vector(workspace, n), reserve_vector(workspace, n)
    model.columns = reserve_vector(workspace, (model.terms + 1) * model.capacity)
    model.gram = reserve_vector(workspace, model.terms * model.terms)
    model.row, model.work = reserve_vector(workspace, model.terms), reserve_vector(workspace, n)
    model.coefficients = reserve_vector(workspace, model.terms)


cdef void add_point(Quadratic* model, const double* x, double value) noexcept nogil:
    cdef int64_t place = model.count % model.capacity
    copy(model.n, model.points + place * model.n, x)
    model.values[place] = value
    model.count += 1


cdef double ROOT_OF_HALF = 0.7071067811865476


cdef void find_terms(Quadratic* model, const double* x) noexcept nogil:
    """1, u, |u|²/2, and the products, scaled so that their coefficients have the Hessian's norm."""
    cdef int64_t i, j, n = model.n
    cdef double* u = model.row + 1
    cdef double* product = model.row + n + 2
    for i in range(n):
        u[i] = (x[i] - model.origin[i]) / model.units[i]
    solve_lower(n, u, model.factor, u)
    model.row[0], model.row[n + 1] = 1, 0.5 * dot(n, u, u)
    for i in range(n):
        for j in range(i):
            product[j] = ROOT_OF_HALF * u[i] * u[j]
        product[i] = 0.5 * u[i] * u[i]
        product += i + 1


cdef double predict(Quadratic* model, const double* x) noexcept nogil:
    find_terms(model, x)
    return dot(model.terms, model.row, model.coefficients)


cdef double RIDGE = 0.1  # what the points leave open goes to a round bowl
cdef double FREE = 1e-9  # the ridge of that bowl's own terms, which only keeps the system regular


cdef bint find_coefficients(Quadratic* model, double rise) noexcept nogil:
    cdef int64_t i, j, k, terms = model.terms, count = min(model.count, model.capacity)
    cdef double* heights = model.columns + terms * count
    cdef double weight, lowest = INFINITY
    for k in range(count):
        lowest = smaller(lowest, model.values[k])
    for k in range(count):
        heights[k] = (model.values[k] - lowest) / rise
        weight = 1 / (1 + heights[k])
        heights[k] *= weight
        find_terms(model, model.points + k * model.n)
        for i in range(terms):
            model.columns[i * count + k] = weight * model.row[i]
    for i in range(terms):
        for j in range(i + 1):
            model.gram[i * terms + j] = dot(
                count, model.columns + i * count, model.columns + j * count
            )
        model.gram[i * terms + i] *= 1 + FREE
        model.gram[i * terms + i] += FREE if i < model.n + 2 else RIDGE
        model.coefficients[i] = dot(count, model.columns + i * count, heights)
    if not factorize(terms, model.gram, model.gram, 0):
        return False
    solve_lower(terms, model.coefficients, model.gram, model.coefficients)
    solve_transposed(terms, model.coefficients, model.gram)
    return all_finite(terms, model.coefficients)


cdef bint find_axes(Quadratic* model) noexcept nogil:
    cdef int64_t i, j, n = model.n
    cdef const double* product = model.coefficients + n + 2
    cdef double* axes = model.axes
    for i in range(n):
        for j in range(i):
            axes[i * n + j] = axes[j * n + i] = ROOT_OF_HALF * product[j]
        axes[i * n + i] = product[i] + model.coefficients[n + 1]
        product += i + 1
    return diagonalize(n, axes, model.curvatures) and greatest(n, model.curvatures) > 0


cdef void find_step(Quadratic* model, double radius) noexcept nogil:
    cdef int64_t i, n = model.n
    for i in range(n):
        model.work[i] = dot(n, model.axes + i * n, model.coefficients + 1)
    step_within(n, model.step, model.work, model.curvatures, radius)


cdef bint fit_quadratic(Quadratic* model, double rise, double radius) noexcept nogil:
    model.is_fitted = (
        model.count > model.n + 1 and 0 < rise < INFINITY and find_coefficients(model, rise)
        and find_axes(model)
    )
    if model.is_fitted:
        find_step(model, radius)
        model.is_fitted = all_finite(model.n, model.step)
    return model.is_fitted


cdef double misfit_of(Quadratic* model, double rise) noexcept nogil:
    cdef int64_t k, count = min(model.count, model.capacity)
    cdef double height, total = 0, lowest = INFINITY
    for k in range(count):
        lowest = smaller(lowest, model.values[k])
    for k in range(count):
        height = (model.values[k] - lowest) / rise
        total += square((predict(model, model.points + k * model.n) - height) / (1 + height))
    return sqrt(total / count)


cdef void find_axis(const Quadratic* model, int64_t k, double* out) noexcept nogil:
    cdef int64_t i, n = model.n
    for i in range(n):
        out[i] = dot(i + 1, model.factor + i * n, model.axes + k * n)


cdef void find_minimum(Quadratic* model, double* x) noexcept nogil:
    cdef int64_t i, k
    copy(model.n, x, model.origin)
    for k in range(model.n):
        find_axis(model, k, model.work)
        for i in range(model.n):
            x[i] += model.step[k] * model.work[i] * model.units[i]
