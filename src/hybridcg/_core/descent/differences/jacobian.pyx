from libc.math cimport NAN, fabs, isfinite
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger
from hybridcg._core.base.vectors cimport all_finite, copy, fill
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.descent.differences.axes cimport Differences, place_pair, size_of
from hybridcg._core.evaluation.broker cimport Broker
from hybridcg._core.evaluation.constraints cimport Constraints
from hybridcg._core.evaluation.gate cimport Evaluator, Probe
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.samples cimport evaluate_sample, evaluate_several
from hybridcg._core.evaluation.space cimport forward_coordinate, full_index
from hybridcg._core.evaluation.task cimport Linear

cdef enum:
    PROBED_AT_ONCE = 256  # variables; each needs room for its outputs

cdef double FORWARD_STEP = 1.5e-8  # √ε
cdef double CENTRAL_STEP = 3e-6  # about ∛ε


cdef Sample new_sample(Workspace* workspace, const Evaluator* evaluator) noexcept nogil:
    cdef const Broker* broker = evaluator.broker
    cdef bint has_rows = broker.objective.has_gradient and broker.outputs.residual_count > 0
    cdef int64_t j
    for j in range(broker.outputs.nonlinear_count):
        has_rows |= broker.outputs.has_jacobian[j] != 0
    cdef Sample sample = Sample(NAN, NULL, reserve_vector(workspace, broker.width), NULL, 0)
    if broker.objective.has_gradient:
        sample.gradient = reserve_vector(workspace, evaluator.n)
    if has_rows:
        sample.jacobian = reserve_vector(workspace, broker.jacobian_rows * evaluator.n)
    return sample


cdef void expand_linear_row(const Evaluator* evaluator, int64_t row, double* out) noexcept nogil:
    cdef const Linear* linear = &evaluator.broker.outputs.linear
    cdef double* full = evaluator.annex.outside
    cdef int64_t k
    fill(evaluator.space.full_n, full, 0)
    for k in range(linear.starts[row], linear.starts[row + 1]):
        full[linear.columns[k]] += linear.entries[k]
    for k in range(evaluator.n):
        out[k] = full[full_index(evaluator.space, k)]


cdef void open_linearization(
    Linearization* linearization, Workspace* workspace, Evaluator* evaluator,
    const Differences* differences, bint with_linear_rows,
) noexcept nogil:
    cdef const Constraints* constraints = &evaluator.annex.constraints
    cdef int64_t j, n = evaluator.n, first = constraints.nonlinear_count
    cdef int64_t count = constraints.count if with_linear_rows else first
    linearization.evaluator, linearization.differences = evaluator, differences
    linearization.here = new_sample(workspace, evaluator)
    linearization.trial = new_sample(workspace, evaluator)
    linearization.gradient = reserve_vector(workspace, n)
    linearization.rows = reserve_vector(workspace, count * n)
    linearization.row_jumps = reserve_vector(workspace, first)
    linearization.is_central, linearization.trusts_given = False, True
    linearization.probes = <Probe*> reserve(workspace, 2 * PROBED_AT_ONCE, sizeof(Probe))
    linearization.values = reserve_vector(workspace, 2 * PROBED_AT_ONCE)
    linearization.outputs = reserve_vector(
        workspace, 2 * min(n, PROBED_AT_ONCE) * evaluator.broker.width
    )
    for j in range(first, 0 if workspace.failed else count):
        expand_linear_row(evaluator, j - first, linearization.rows + j * n)


cdef double try_point(Linearization* linearization, double* x) noexcept nogil:
    cdef Sample* trial = &linearization.trial
    cdef Sample asked = trial[0]
    if not linearization.trusts_given:
        asked.gradient = asked.jacobian = NULL
    cdef double rank = evaluate_sample(linearization.evaluator, x, &asked)
    trial.value, trial.violation = asked.value, asked.violation
    return rank


cdef void accept_trial(Linearization* linearization) noexcept nogil:
    cdef Sample old = linearization.here
    linearization.here = linearization.trial
    linearization.trial = old


cdef inline bint is_given(const Linearization* linearization, int64_t j) noexcept nogil:
    return linearization.trusts_given and linearization.evaluator.broker.outputs.has_jacobian[j]


cdef bint needs_differences(const Linearization* linearization) noexcept nogil:
    return not (linearization.trusts_given and linearization.evaluator.has_gradient)


cdef inline double slope_through(
    double value, double a, double value_a, double b, double value_b, double* jump
) noexcept nogil:
    """From probes at the offsets a and b, either of which may be undefined."""
    cdef double slope_a = (value_a - value) / a, slope_b = (value_b - value) / b
    if not isfinite(slope_b):
        return slope_a if isfinite(slope_a) else 0
    if not isfinite(slope_a):
        return slope_b
    jump[0] = fabs(slope_a - slope_b)
    return slope_a - a * (slope_a - slope_b) / (a - b)


cdef void fit_variable(
    Linearization* linearization, double* x, const Sample* base, int64_t first, int64_t second
) noexcept nogil:
    """From the probes in these two places. The second is used only if needed, unless central."""
    cdef Evaluator* evaluator = linearization.evaluator
    cdef Probe* probes = linearization.probes
    cdef int64_t j, i = probes[first].index, width = evaluator.broker.width
    cdef double* values = linearization.values
    cdef double* outputs_a = linearization.outputs + first * width
    cdef double* outputs_b = linearization.outputs + second * width
    cdef double a = probes[first].coordinate - x[i], b = NAN, jump
    cdef bint has_second = linearization.is_central
    if not has_second and not (
        all_finite(width, outputs_a) and (isfinite(values[first]) or not isfinite(base.value))
    ):
        has_second, probes[second] = True, Probe(i, x[i] - a)
        evaluate_several(evaluator, 1, x, probes + second, values + second, outputs_b)
    if has_second:
        b = probes[second].coordinate - x[i]
    else:
        second, outputs_b = first, outputs_a
    cdef double size = size_of(linearization.differences, x, i)
    if not (linearization.trusts_given and evaluator.broker.objective.has_gradient):
        jump = 0
        linearization.gradient[i] = slope_through(
            base.value, a, values[first], b, values[second], &jump
        )
        linearization.jump = larger(linearization.jump, jump * size)
        linearization.is_blind |= not (isfinite(values[first]) or isfinite(values[second]))
    cdef int64_t k = evaluator.broker.outputs.residual_count
    for j in range(evaluator.annex.constraints.nonlinear_count):
        if not is_given(linearization, j):
            jump = 0
            linearization.rows[j * evaluator.n + i] = slope_through(
                base.outputs[k + j], a, outputs_a[k + j], b, outputs_b[k + j], &jump
            )
            linearization.row_jumps[j] = larger(linearization.row_jumps[j], jump * size)


cdef void take_differences(
    Linearization* linearization, double* x, const Sample* base
) noexcept nogil:
    cdef Evaluator* evaluator = linearization.evaluator
    cdef Probe[2] pair
    cdef double size
    cdef int64_t i, k, count, done = 0
    while done < evaluator.n:
        count = min(evaluator.n - done, PROBED_AT_ONCE)
        for k in range(count):
            i = done + k
            size = size_of(linearization.differences, x, i)
            pair[0] = Probe(i, forward_coordinate(evaluator.space, i, x[i], FORWARD_STEP * size))
            pair[1] = pair[0]
            if linearization.is_central:
                place_pair(evaluator, i, x[i], CENTRAL_STEP * size, pair)
            linearization.probes[k], linearization.probes[count + k] = pair[0], pair[1]
        evaluate_several(
            evaluator, 2 * count if linearization.is_central else count, x, linearization.probes,
            linearization.values, linearization.outputs,
        )
        for k in range(count):
            fit_variable(linearization, x, base, k, count + k)
        done += count


cdef bint take_given(Linearization* linearization) noexcept nogil:
    """Returns whether they are all finite."""
    cdef const Evaluator* evaluator = linearization.evaluator
    cdef const Sample* here = &linearization.here
    cdef int64_t j, n = evaluator.n, count = evaluator.annex.constraints.nonlinear_count
    cdef bint are_finite = True
    if here.gradient != NULL:
        copy(n, linearization.gradient, here.gradient)
        are_finite = all_finite(n, here.gradient) or not isfinite(here.value)
    for j in range(count):
        if is_given(linearization, j):
            copy(
                n, linearization.rows + j * n,
                here.jacobian + (evaluator.broker.jacobian_rows - count + j) * n,
            )
            are_finite &= all_finite(n, linearization.rows + j * n)
    return are_finite


cdef void linearize(Linearization* linearization, double* x, const Sample* base) noexcept nogil:
    cdef bint trusted = linearization.trusts_given
    linearization.jump, linearization.is_blind = 0, False
    fill(linearization.evaluator.annex.constraints.nonlinear_count, linearization.row_jumps, 0)
    if trusted:  # a derivative may be infinite at one point, as a root's is at zero
        linearization.trusts_given = take_given(linearization)
    if needs_differences(linearization):
        take_differences(linearization, x, base if base != NULL else &linearization.here)
    linearization.trusts_given = trusted
    if not isfinite(linearization.here.value):
        fill(linearization.evaluator.n, linearization.gradient, 0)
