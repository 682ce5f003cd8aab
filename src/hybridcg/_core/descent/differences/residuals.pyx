from libc.math cimport fabs, isfinite, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp, larger, smaller, square
from hybridcg._core.base.vectors cimport add_scaled, all_finite, dot, fill
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.descent.differences.axes cimport Differences, least_step, size_of
from hybridcg._core.evaluation.evaluator cimport running
from hybridcg._core.evaluation.gate cimport Evaluator, Probe
from hybridcg._core.evaluation.samples cimport evaluate_several
from hybridcg._core.evaluation.space cimport Space, forward_coordinate, lower_bound, upper_bound

cdef double FORWARD_STEP = 1.5e-8  # √ε, as a part of a variable and of the model's values
cdef double CENTRAL_STEP = 6e-6  # ∛ε
cdef double FORWARD_ACCURACY = 1e-7
cdef double CENTRAL_ACCURACY = 3e-10
cdef double GIVEN_ACCURACY = 1e-14
# The change in the residuals that a step may cause, against the usual one. Less is lost in
# rounding, as for a parameter whose value is zero; more means that its size is only an offset.
cdef double LEAST_CHANGE = 0.03
cdef double MOST_CHANGE = 100
cdef double TOLERATED = 30  # the ratio by which a step must be wrong to be taken again
cdef double BLIND_GROWTH = 1e4  # of a step that changed nothing
cdef int MOST_RETRIES = 3


cdef void open_jacobian(
    Jacobian* jacobian, Workspace* workspace, Evaluator* evaluator, const Differences* differences
) noexcept nogil:
    cdef int64_t n = evaluator.n, width = evaluator.broker.width
    jacobian.evaluator, jacobian.differences = evaluator, differences
    jacobian.count = evaluator.broker.outputs.residual_count
    jacobian.columns = reserve_vector(workspace, n * width)
    jacobian.other_side = reserve_vector(workspace, width)
    jacobian.lengths, jacobian.values = reserve_vector(workspace, n), reserve_vector(workspace, n)
    jacobian.probes = <Probe*> reserve(workspace, n, sizeof(Probe))


cdef double size_of_model(const Jacobian* jacobian, const double* x, double misfit) noexcept nogil:
    """The data are not seen, but most parameters change the model by about its size if they are
    doubled. The lower median leaves out those that are zero and those with an offset."""
    cdef int64_t i, j, n = jacobian.evaluator.n, below, count = 0
    cdef double effect
    for i in range(n):
        count += fabs(x[i]) * jacobian.lengths[i] > misfit
    for i in range(n):
        effect, below = fabs(x[i]) * jacobian.lengths[i], 0
        for j in range(n if effect > misfit else 0):
            below += misfit < fabs(x[j]) * jacobian.lengths[j] and (
                fabs(x[j]) * jacobian.lengths[j] < effect
                or (fabs(x[j]) * jacobian.lengths[j] == effect and j < i)
            )
        if effect > misfit and below == (count - 1) // 2:
            return effect
    return misfit


cdef double fitted_step(
    const Jacobian* jacobian, const double* x, int64_t i, double relative, double model_size
) noexcept nogil:
    cdef double step = relative * size_of(jacobian.differences, x, i), usual
    if jacobian.lengths[i] > 0 and model_size > 0:
        usual = relative * model_size / jacobian.lengths[i]
        if x[i] != 0:
            step = relative * fabs(x[i])
        step = clamp(step, LEAST_CHANGE * usual, MOST_CHANGE * usual)
        # A column that is all but empty, as on a plateau, must not send its probe far away.
        step = smaller(
            step, larger(MOST_CHANGE * CENTRAL_STEP * size_of(jacobian.differences, x, i), relative)
        )
    return larger(step, least_step(x[i]))


cdef void form_column(
    Jacobian* jacobian, double* x, const double* residuals, int64_t i
) noexcept nogil:
    """From the residuals at its probe, which it holds. Failing those, from the other side."""
    cdef double* column = jacobian.columns + i * jacobian.column_stride
    cdef Probe* probe = jacobian.probes + i
    if not isfinite(jacobian.values[i]):
        probe.coordinate = 2 * x[i] - probe.coordinate
        evaluate_several(jacobian.evaluator, 1, x, probe, jacobian.values + i, column)
    cdef double inverse = 1 / (probe.coordinate - x[i])
    cdef int64_t k
    for k in range(jacobian.count):
        column[k] = (column[k] - residuals[k]) * inverse
    jacobian.lengths[i] = sqrt(dot(jacobian.count, column, column))
    if not isfinite(jacobian.lengths[i]):
        fill(jacobian.count, column, 0)
        jacobian.lengths[i] = 0


cdef inline void aim_probe(
    Jacobian* jacobian, const double* x, int64_t i, double step
) noexcept nogil:
    jacobian.probes[i] = Probe(i, forward_coordinate(jacobian.evaluator.space, i, x[i], step))


cdef void refit_column(
    Jacobian* jacobian, double* x, const double* residuals, int64_t i, double relative,
    double model_size,
) noexcept nogil:
    cdef double step, wanted
    for _ in range(MOST_RETRIES):
        step = fabs(jacobian.probes[i].coordinate - x[i])
        wanted = fitted_step(jacobian, x, i, relative, model_size)
        if jacobian.lengths[i] == 0:
            wanted = smaller(
                larger(BLIND_GROWTH * step, relative), larger(wanted * BLIND_GROWTH, relative)
            )
        if 1 / TOLERATED < wanted / step < TOLERATED or not running(jacobian.evaluator):
            return
        aim_probe(jacobian, x, i, wanted)
        evaluate_several(
            jacobian.evaluator, 1, x, jacobian.probes + i, jacobian.values + i,
            jacobian.columns + i * jacobian.column_stride,
        )
        form_column(jacobian, x, residuals, i)


cdef void centre_column(
    Jacobian* jacobian, double* x, const double* residuals, int64_t i
) noexcept nogil:
    cdef const Space* space = jacobian.evaluator.space
    cdef double* column = jacobian.columns + i * jacobian.column_stride
    cdef double a = jacobian.probes[i].coordinate - x[i], value
    cdef bint has_room = lower_bound(space, i) <= x[i] - a <= upper_bound(space, i)
    cdef Probe probe = Probe(i, x[i] - a if has_room else x[i] + 0.5 * a)
    evaluate_several(jacobian.evaluator, 1, x, &probe, &value, jacobian.other_side)
    cdef double b = probe.coordinate - x[i]
    cdef int64_t k
    for k in range(jacobian.count if isfinite(value) and b != 0 and b != a else 0):
        column[k] -= a * (column[k] - (jacobian.other_side[k] - residuals[k]) / b) / (a - b)


cdef void estimate_jacobian(
    Jacobian* jacobian, double* x, const double* residuals, bint is_central
) noexcept nogil:
    cdef int64_t i, n = jacobian.evaluator.n
    cdef double relative = CENTRAL_STEP if is_central else FORWARD_STEP
    cdef double misfit = sqrt(dot(jacobian.count, residuals, residuals))
    cdef double model_size = size_of_model(jacobian, x, misfit)
    jacobian.entries, jacobian.is_given = jacobian.columns, False
    jacobian.row_stride, jacobian.column_stride = 1, jacobian.evaluator.broker.width
    jacobian.accuracy = CENTRAL_ACCURACY if is_central else FORWARD_ACCURACY
    for i in range(n):
        aim_probe(jacobian, x, i, fitted_step(jacobian, x, i, relative, model_size))
    evaluate_several(jacobian.evaluator, n, x, jacobian.probes, jacobian.values, jacobian.columns)
    for i in range(n):
        form_column(jacobian, x, residuals, i)
    model_size = size_of_model(jacobian, x, misfit)
    for i in range(n):
        refit_column(jacobian, x, residuals, i, relative, model_size)
        if is_central:
            centre_column(jacobian, x, residuals, i)


cdef bint adopt_jacobian(Jacobian* jacobian, double* rows) noexcept nogil:
    cdef int64_t i, k, n = jacobian.evaluator.n
    jacobian.entries, jacobian.is_given, jacobian.accuracy = rows, True, GIVEN_ACCURACY
    jacobian.row_stride, jacobian.column_stride = n, 1
    fill(n, jacobian.lengths, 0)
    for k in range(jacobian.count):
        for i in range(n):
            jacobian.lengths[i] += square(rows[k * n + i])
    cdef bint is_finite = all_finite(n, jacobian.lengths)
    for i in range(n):
        jacobian.lengths[i] = sqrt(jacobian.lengths[i]) if is_finite else 0
    return is_finite


cdef void add_image(
    const Jacobian* jacobian, double* out, double factor, const double* move
) noexcept nogil:
    cdef int64_t k, n = jacobian.evaluator.n
    if jacobian.is_given:
        for k in range(jacobian.count):
            out[k] += factor * dot(n, jacobian.entries + k * n, move)
    else:
        for k in range(n):
            add_scaled(
                jacobian.count, out, out, factor * move[k],
                jacobian.entries + k * jacobian.column_stride,
            )


cdef void pull_back(const Jacobian* jacobian, double* out, const double* vector) noexcept nogil:
    cdef int64_t k, n = jacobian.evaluator.n
    if jacobian.is_given:
        fill(n, out, 0)
        for k in range(jacobian.count):
            add_scaled(n, out, out, vector[k], jacobian.entries + k * n)
    else:
        for k in range(n):
            out[k] = dot(jacobian.count, jacobian.entries + k * jacobian.column_stride, vector)
