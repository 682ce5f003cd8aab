from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, fabs, isfinite
from libc.stdint cimport int64_t

from hybridcg._core.base.vectors cimport all_finite
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.evaluation.broker cimport Broker
from hybridcg._core.evaluation.evaluator cimport evaluate_several
from hybridcg._core.evaluation.gate cimport Evaluator, Probe, constraint_values

cdef enum:
    MOST_ANSWER_NUMBERS = 262144  # within the cache, unless a batch has room for more


cdef void open_differences(
    Differences* differences, Workspace* workspace, Evaluator* evaluator
) noexcept nogil:
    cdef const Broker* broker = evaluator.broker
    cdef int64_t n = evaluator.n, stride = broker.width + 1
    differences.evaluator, differences.hidden_terms, differences.own_part = evaluator, 0, 1
    differences.has_probed = False
    differences.probes = <Probe*> reserve(workspace, 2 * n, sizeof(Probe))
    differences.values = reserve_vector(workspace, 2 * n)
    differences.typical = reserve_vector(workspace, n)
    differences.step = reserve_vector(workspace, n)
    differences.curvature = reserve_vector(workspace, n)
    if broker.width > 0:
        differences.answer_count = min(
            2 * n, max(2, MOST_ANSWER_NUMBERS // stride, broker.capacity)
        )
        differences.answers = reserve_vector(workspace, differences.answer_count * stride)


cdef inline bint is_defined(
    const Evaluator* evaluator, const Columns* columns, double value, double* answer
) noexcept nogil:
    if columns == NULL:
        return value < INFINITY
    # Where f is undefined at x too, the constraints must lead back to where it is.
    return (isfinite(answer[evaluator.broker.width]) or not isfinite(columns.base.value)) and (
        all_finite(evaluator.constraints.nonlinear_count, constraint_values(evaluator, answer))
    )


cdef inline double slope_from(Weights weights, double base, double a, double b) noexcept nogil:
    cdef double slope = (a - base) * weights.a + (b - base) * weights.b
    return slope if fabs(slope) <= DBL_MAX else 0


cdef void write_column(
    const Columns* columns, int64_t width, int64_t i, double a, const double* at_a, double b,
    const double* at_b,
) noexcept nogil:
    cdef Weights weights = weights_at(a, b)
    cdef double* column = columns.entries + i * columns.column_stride
    cdef const double* base = columns.base.outputs
    cdef int64_t k, j, stride = columns.row_stride
    for k in range(columns.count):
        j = columns.first + k
        column[k * stride] = slope_from(weights, base[j], at_a[j], at_b[j])
    if columns.gradient != NULL:
        columns.gradient[i] = slope_from(weights, columns.base.value, at_a[width], at_b[width])


cdef void complete_axis(
    Differences* differences, double* x, int64_t i, int sides, const Columns* columns,
    double* answers,
) noexcept nogil:
    cdef Evaluator* evaluator = differences.evaluator
    cdef Probe* probes = differences.probes + sides * i
    cdef double* values = differences.values + sides * i
    cdef int k, last = sides - 1
    cdef double* answer[2]
    cdef bint[2] defined
    for k in range(sides):
        answer[k] = answers + k * (evaluator.broker.width + 1) if answers != NULL else NULL
        defined[k] = is_defined(evaluator, columns, values[k], answer[k])
    for k in range(sides):
        if not defined[k] and (sides == 1 or defined[last - k]):
            probes[k].coordinate = (
                2 * x[i] - probes[k].coordinate if sides == 1
                else 0.5 * (x[i] + probes[last - k].coordinate)
            )
            evaluate_several(evaluator, 1, x, probes + k, values + k, answer[k])
    if columns != NULL:
        write_column(
            columns, evaluator.broker.width, i, probes[0].coordinate - x[i], answer[0],
            probes[last].coordinate - x[i], answer[last],
        )


cdef void take_probes(
    Differences* differences, double* x, int64_t first, int64_t count, int sides,
    const Columns* columns,
) noexcept nogil:
    cdef Evaluator* evaluator = differences.evaluator
    cdef double* answers = differences.answers if columns != NULL else NULL
    cdef int64_t block = differences.answer_count // sides if columns != NULL else count
    cdef int64_t k, end = first + count, stride = sides * (evaluator.broker.width + 1)
    cdef double* values
    while first < end:
        count, values = min(block, end - first), differences.values + sides * first
        if not differences.has_probed:
            evaluate_several(
                evaluator, sides * count, x, differences.probes + sides * first, values, answers
            )
        if columns != NULL or not all_finite(sides * count, values):
            for k in range(count):
                complete_axis(
                    differences, x, first + k, sides, columns,
                    answers + k * stride if answers != NULL else NULL,
                )
        first += count
    differences.has_probed = False
