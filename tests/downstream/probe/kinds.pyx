"""Fits, constraints, batches, noise and known points through the C API."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from hybridcg cimport capi


cdef void line_misfit(
    int64_t n, const double* x, int64_t count, double* values, double* jacobian, void* data
) noexcept nogil:
    cdef int64_t i
    for i in range(count):
        values[i] = x[0] * i + x[1] - (<double*> data)[i]


def fit_line(double[::1] data, bint is_global):
    cdef double[2] start = [1, 1]
    cdef double[2] x
    cdef double[4] covariance
    cdef capi.Options options
    cdef capi.Result result
    cdef capi.Status status
    options = capi.default_options()
    options.covariance, options.max_evals = covariance, 500
    with nogil:
        if is_global:
            status = capi.least_squares(
                line_misfit, &data[0], data.shape[0], 2, start, x, &options, &result
            )
        else:
            status = capi.least_squares_local(
                line_misfit, &data[0], data.shape[0], 2, start, x, &options, &result
            )
    return status, x, covariance


cdef double total(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    return x[0] + x[1]


cdef void squared_radius(
    int64_t n, const double* x, int64_t count, double* values, double* jacobian, void* data
) noexcept nogil:
    values[0] = x[0] * x[0] + x[1] * x[1]


def lowest_in_disc(double upper):
    cdef double[2] start = [3, 1]
    cdef double[2] x
    cdef double multiplier, lower = -INFINITY
    cdef capi.Options options
    cdef capi.Result result
    options = capi.default_options()
    options.constraints, options.constraint_count = squared_radius, 1
    options.constraint_lower, options.constraint_upper = &lower, &upper
    options.multipliers = &multiplier
    status = capi.minimize_local(total, NULL, 2, start, x, &options, &result)
    return status, x, multiplier, result.maxcv


cdef double bowl(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    return (x[0] - 1) * (x[0] - 1) + x[1] * x[1]


cdef void bowls(
    int64_t n, int64_t count, const double* points, double* values, void* data
) noexcept nogil:
    cdef int64_t k
    (<int64_t*> data)[0] += 1
    for k in range(count):
        values[k] = bowl(n, points + k * n, NULL, NULL)


def search_in_rounds(int64_t concurrency, int64_t max_evals):
    cdef double[2] lower = [-3, -3], upper = [3, 3]
    cdef double[2] x = [0, 0]
    cdef int64_t rounds = 0
    cdef capi.Options options
    cdef capi.Result result
    options = capi.default_options()
    options.lower, options.upper, options.max_evals = lower, upper, max_evals
    options.batch, options.concurrency = bowls, concurrency
    with nogil:
        capi.minimize(bowl, &rounds, 2, NULL, x, &options, &result)
    return result.status, x, result.nfev, rounds


cdef double shaky_bowl(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    (<double*> data)[0] *= -1
    return bowl(n, x, NULL, NULL) + (<double*> data)[0]


def descend_in_noise(double noise):
    cdef double[2] x = [3, 2]
    cdef capi.Options options
    cdef capi.Result result
    options = capi.default_options()
    options.noisy, options.max_evals = True, 2000
    capi.minimize_local(shaky_bowl, &noise, 2, x, x, &options, &result)
    return x, result.fun, result.fun_stderr


def fit_from_known(double[::1] data, double[:, ::1] points, double[:, ::1] residuals):
    cdef double[2] lower = [-3, -3], upper = [3, 3]
    cdef double[2] x = [0, 0]
    cdef capi.Options options = capi.default_options()
    cdef capi.Result result
    options.lower, options.upper, options.max_evals = lower, upper, 40
    options.known_count, options.known_points = points.shape[0], &points[0, 0]
    if residuals is not None:
        options.known_outputs = &residuals[0, 0]
    capi.least_squares(line_misfit, &data[0], data.shape[0], 2, NULL, x, &options, &result)
    return x, result.fun, result.message.decode()


cdef void paired_misfit(
    int64_t n, const double* x, int64_t count, double* values, double* jacobian, void* data
) noexcept nogil:
    """Two measurements of each variable."""
    cdef int64_t i
    for i in range(count):
        values[i] = x[i // 2] - (<double*> data)[i]
        if jacobian != NULL:
            jacobian[i] = 1


def fit_pairs(
    double[::1] data, int64_t[::1] starts, int64_t[::1] columns, bint has_gradient,
    double[::1] x, double[::1] errors,
):
    cdef capi.Options options = capi.default_options()
    cdef capi.Result result
    options.jacobian_starts, options.jacobian_columns = &starts[0], &columns[0]
    options.has_gradient, options.standard_errors = has_gradient, &errors[0]
    capi.least_squares_local(
        paired_misfit, &data[0], len(data), len(x), &x[0], &x[0], &options, &result
    )
    return result.status, result.nfev


cdef double sum_of_all(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef double value = 0
    cdef int64_t i
    for i in range(n):
        value += x[i]
        if gradient != NULL:
            gradient[i] = 1
    return value


cdef void squared_radii(
    int64_t n, const double* x, int64_t count, double* values, double* jacobian, void* data
) noexcept nogil:
    cdef int64_t i
    for i in range(count):
        values[i] = x[2 * i] * x[2 * i] + x[2 * i + 1] * x[2 * i + 1]
    if jacobian != NULL:
        for i in range(n):
            jacobian[i] = 2 * x[i]


def lowest_in_discs(
    int64_t[::1] starts, int64_t[::1] columns, double[:, ::1] limits, bint has_jacobian,
    double[::1] x,
):
    cdef capi.Options options = capi.default_options()
    cdef capi.Result result
    options.constraints, options.constraint_count = squared_radii, limits.shape[1]
    options.constraint_lower, options.constraint_upper = &limits[0, 0], &limits[1, 0]
    options.constraint_starts, options.constraint_columns = &starts[0], &columns[0]
    options.has_gradient, options.has_constraint_jacobian = True, has_jacobian
    capi.minimize_local(sum_of_all, NULL, len(x), &x[0], &x[0], &options, &result)
    return result.status, result.nfev


cdef double tuned_loss(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef double ratio = x[0] / 1e-7
    return ratio + 1 / ratio + (x[1] != 3)


def tune(double least):
    cdef double[2] lower = [least, 0], upper = [1e3, 5]
    cdef unsigned char[2] log_scale = [1, 0], choices = [0, 1]
    cdef double[2] x = [0, 0]
    cdef capi.Options options = capi.default_options()
    cdef capi.Result result
    options.lower, options.upper, options.max_evals = lower, upper, 60
    options.log_scale, options.choices = log_scale, choices
    capi.minimize(tuned_loss, NULL, 2, NULL, x, &options, &result)
    return x, result.message.decode()
