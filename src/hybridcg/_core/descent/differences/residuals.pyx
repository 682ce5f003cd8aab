from libc.math cimport fabs, isfinite, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp, larger, smaller, square
from hybridcg._core.base.vectors cimport add_scaled, all_finite, dot, fill
from hybridcg._core.base.workspace cimport Workspace, reserve_vector
from hybridcg._core.descent.differences.engine cimport (
    Columns, Differences, least_step, place_probes, size_of, take_probes, usual_step,
)
from hybridcg._core.evaluation.evaluator cimport running
from hybridcg._core.evaluation.gate cimport Evaluator
from hybridcg._core.evaluation.sample cimport Sample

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
    Jacobian* jacobian, Workspace* workspace, Differences* differences
) noexcept nogil:
    cdef const Evaluator* evaluator = differences.evaluator
    jacobian.differences = differences
    jacobian.columns = Columns(NULL, 0, evaluator.broker.outputs.residual_count, NULL, 0, 0, NULL)
    jacobian.room = reserve_vector(workspace, evaluator.n * jacobian.columns.count)
    jacobian.lengths = reserve_vector(workspace, evaluator.n)


cdef double size_of_model(const Jacobian* jacobian, const double* x, double misfit) noexcept nogil:
    """The data are not seen, but most parameters change the model by about its size if they are
    doubled. The lower median leaves out those that are zero and those with an offset."""
    cdef int64_t i, j, n = jacobian.differences.evaluator.n, below, count = 0
    cdef double effect
    for i in range(n):
        count += fabs(x[i]) * jacobian.lengths[i] > misfit
    for i in range(n):
        effect, below = fabs(x[i]) * jacobian.lengths[i], 0
        if not effect > misfit:
            continue
        for j in range(n):
            below += misfit < fabs(x[j]) * jacobian.lengths[j] and (
                fabs(x[j]) * jacobian.lengths[j] < effect
                or (fabs(x[j]) * jacobian.lengths[j] == effect and j < i)
            )
        if below == (count - 1) // 2:
            return effect
    return misfit


cdef double fitted_step(
    const Jacobian* jacobian, const double* x, int64_t i, double relative, double model_size
) noexcept nogil:
    cdef double size = size_of(jacobian.differences, x, i), step = relative * size, usual
    if jacobian.lengths[i] > 0 and model_size > 0:
        usual = relative * model_size / jacobian.lengths[i]
        if x[i] != 0:
            step = relative * fabs(x[i])
        step = clamp(step, LEAST_CHANGE * usual, MOST_CHANGE * usual)
        # A column that is all but empty, as on a plateau, must not send its probe far away.
        step = smaller(step, larger(MOST_CHANGE * usual_step(2) * size, relative))
    return larger(step, least_step(x[i]))


cdef void take_columns(
    Jacobian* jacobian, double* x, int64_t first, int64_t count, int sides
) noexcept nogil:
    cdef int64_t i, rows = jacobian.columns.count
    cdef double* column
    take_probes(jacobian.differences, x, first, count, sides, &jacobian.columns)
    for i in range(first, first + count):
        column = jacobian.room + i * rows
        jacobian.lengths[i] = sqrt(dot(rows, column, column))
        if not isfinite(jacobian.lengths[i]):
            fill(rows, column, 0)
            jacobian.lengths[i] = 0


cdef void refit_column(
    Jacobian* jacobian, double* x, int64_t i, int sides, double model_size
) noexcept nogil:
    cdef Differences* differences = jacobian.differences
    cdef double step, wanted, relative = usual_step(sides)
    for _ in range(MOST_RETRIES):
        step = fabs(differences.probes[sides * i].coordinate - x[i])
        wanted = fitted_step(jacobian, x, i, relative, model_size)
        if jacobian.lengths[i] == 0:
            wanted = larger(BLIND_GROWTH * smaller(step, wanted), relative)
        if 1 / TOLERATED < wanted / step < TOLERATED or not running(differences.evaluator):
            return
        place_probes(differences, x, i, wanted, sides)
        take_columns(jacobian, x, i, 1, sides)


cdef void estimate_jacobian(
    Jacobian* jacobian, double* x, const Sample* base, bint is_central
) noexcept nogil:
    cdef Columns* columns = &jacobian.columns
    cdef int64_t i, n = jacobian.differences.evaluator.n
    cdef int sides = 2 if is_central else 1
    cdef double misfit = sqrt(dot(columns.count, base.outputs, base.outputs)), step
    cdef double model_size = size_of_model(jacobian, x, misfit)
    columns.base, columns.entries = base, jacobian.room
    columns.row_stride, columns.column_stride = 1, columns.count
    jacobian.accuracy = CENTRAL_ACCURACY if is_central else FORWARD_ACCURACY
    for i in range(n):
        step = fitted_step(jacobian, x, i, usual_step(sides), model_size)
        place_probes(jacobian.differences, x, i, step, sides)
    take_columns(jacobian, x, 0, n, sides)
    model_size = size_of_model(jacobian, x, misfit)
    for i in range(n):
        refit_column(jacobian, x, i, sides, model_size)


cdef bint adopt_jacobian(Jacobian* jacobian, double* rows) noexcept nogil:
    cdef int64_t i, k, n = jacobian.differences.evaluator.n
    jacobian.columns.entries, jacobian.accuracy = rows, GIVEN_ACCURACY
    jacobian.columns.row_stride, jacobian.columns.column_stride = n, 1
    fill(n, jacobian.lengths, 0)
    for k in range(jacobian.columns.count):
        for i in range(n):
            jacobian.lengths[i] += square(rows[k * n + i])
    cdef bint is_finite = all_finite(n, jacobian.lengths)
    for i in range(n):
        jacobian.lengths[i] = sqrt(jacobian.lengths[i]) if is_finite else 0
    return is_finite


cdef void add_image(
    const Jacobian* jacobian, double* out, double factor, const double* move
) noexcept nogil:
    cdef const double* entries = jacobian.columns.entries
    cdef int64_t k, n = jacobian.differences.evaluator.n, count = jacobian.columns.count
    if entries == jacobian.room:
        for k in range(n):
            add_scaled(count, out, out, factor * move[k], entries + k * count)
    else:
        for k in range(count):
            out[k] += factor * dot(n, entries + k * n, move)


cdef void pull_back(const Jacobian* jacobian, double* out, const double* vector) noexcept nogil:
    cdef const double* entries = jacobian.columns.entries
    cdef int64_t k, n = jacobian.differences.evaluator.n, count = jacobian.columns.count
    if entries == jacobian.room:
        for k in range(n):
            out[k] = dot(count, entries + k * count, vector)
    else:
        fill(n, out, 0)
        for k in range(count):
            add_scaled(n, out, out, vector[k], entries + k * n)
