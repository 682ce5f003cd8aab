from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, isfinite
from libc.stdint cimport int64_t

from hybridcg._core.base.cholesky cimport factorize
from hybridcg._core.base.numeric cimport clamp, larger, smaller, square
from hybridcg._core.base.qp cimport QP_SOLVED, Qp, open_qp, solve_qp, start_qp
from hybridcg._core.base.vectors cimport add_scaled, all_finite, copy, dot, fill
from hybridcg._core.base.workspace cimport Workspace, reserve_vector
from hybridcg._core.evaluation.constraints cimport Constraints, is_kept

cdef double ROUNDING = 1e-14  # of a constraint's size


cdef void open_subproblem(
    Subproblem* subproblem, Workspace* workspace, int64_t n, const Constraints* constraints
) noexcept nogil:
    cdef int64_t count = constraints.count
    open_qp(&subproblem.qp, workspace, n, count, n)
    subproblem.constraints = constraints
    subproblem.qp.rows = subproblem.rows = reserve_vector(workspace, count * n)
    subproblem.qp.row_count = count
    subproblem.gradient = reserve_vector(workspace, n)
    subproblem.least = reserve_vector(workspace, n)
    subproblem.most = reserve_vector(workspace, n)
    subproblem.inset = reserve_vector(workspace, count)
    subproblem.units = reserve_vector(workspace, count)
    subproblem.step = reserve_vector(workspace, n)
    subproblem.factor = reserve_vector(workspace, n * n)
    subproblem.matrix = reserve_vector(workspace, n * n)
    subproblem.gradient_of_violation = reserve_vector(workspace, n)
    subproblem.proposal = reserve_vector(workspace, n)


cdef inline double inset_of(const Subproblem* subproblem, int64_t j) noexcept nogil:
    cdef const Constraints* constraints = subproblem.constraints
    return smaller(subproblem.inset[j], 0.5 * (constraints.upper[j] - constraints.lower[j]))


cdef void set_limits(Subproblem* subproblem, const double* values, bint only_kept) noexcept nogil:
    cdef const Constraints* constraints = subproblem.constraints
    cdef Qp* qp = &subproblem.qp
    cdef int64_t j, n = qp.n
    copy(n, qp.lower, subproblem.least)
    copy(n, qp.upper, subproblem.most)
    fill(n, qp.slack, 0)
    for j in range(constraints.count):
        qp.lower[n + j], qp.upper[n + j] = -INFINITY, INFINITY
        qp.slack[n + j] = smaller(ROUNDING * subproblem.sizes[j], 0.5 * constraints.tolerance[j])
        # A row of zeros cannot be met by any step, but a move for other reasons may change that.
        if subproblem.units[j] > 0 and isfinite(values[j]) and (
            is_kept(constraints, j) or not only_kept
        ):
            qp.lower[n + j] = constraints.lower[j] + inset_of(subproblem, j) - values[j]
            qp.upper[n + j] = constraints.upper[j] - inset_of(subproblem, j) - values[j]


cdef bint solve_from(
    Subproblem* subproblem, const double* factor, const double* gradient
) noexcept nogil:
    subproblem.qp.factor = factor
    start_qp(&subproblem.qp, gradient)
    return (
        solve_qp(&subproblem.qp) == QP_SOLVED
        and all_finite(subproblem.qp.n, subproblem.qp.solution)
    )


cdef bint solve_subproblem(
    Subproblem* subproblem, const double* factor, const double* values, bint is_relaxed
) noexcept nogil:
    cdef Qp* qp = &subproblem.qp
    cdef int64_t j, n = qp.n
    cdef double reached
    set_limits(subproblem, values, False)
    if is_relaxed:
        for j in range(n, n + qp.row_count):
            reached = dot(n, subproblem.rows + (j - n) * n, subproblem.step)
            if qp.lower[j] == qp.upper[j]:
                qp.lower[j] = qp.upper[j] = reached
            qp.lower[j], qp.upper[j] = smaller(qp.lower[j], reached), larger(qp.upper[j], reached)
    if not solve_from(subproblem, factor, subproblem.gradient):
        return False
    for j in range(n):  # a variable lands on its bound, not beside it
        subproblem.step[j] = (
            qp.solution[j] if qp.side[j] == 0 else qp.lower[j] if qp.side[j] > 0 else qp.upper[j]
        )
    copy(qp.row_count, subproblem.multipliers, qp.multipliers + n)
    return True


cdef bint step_inside(Subproblem* subproblem, const double* values) noexcept nogil:
    set_limits(subproblem, values, True)
    return solve_from(subproblem, NULL, NULL)


cdef inline double miss_of(
    const Subproblem* subproblem, int64_t j, const double* values, const double* step
) noexcept nogil:
    """Signed, and in units."""
    cdef const Constraints* constraints = subproblem.constraints
    cdef int64_t n = subproblem.qp.n
    if subproblem.units[j] == 0:
        return 0
    cdef double value = values[j], inset = inset_of(subproblem, j)
    if step != NULL:
        value += dot(n, subproblem.rows + j * n, step)
    value -= clamp(value, constraints.lower[j] + inset, constraints.upper[j] - inset)
    return value / subproblem.units[j]


cdef double squared_violation(
    const Subproblem* subproblem, const double* values, const double* step
) noexcept nogil:
    cdef double total = 0
    cdef int64_t j
    for j in range(subproblem.constraints.count):
        total += square(miss_of(subproblem, j, values, step))
    return total if total < INFINITY else INFINITY


cdef double DAMPING = 1e-10  # on rows of length 1 at most; it makes the step the shortest one
cdef int MOST_PASSES = 20
cdef int MOST_HALVINGS = 20
cdef double SETTLED = 1e-6  # a relative gain that is not worth another pass


cdef bint propose_restoration(Subproblem* subproblem, const double* values) noexcept nogil:
    """Least squares over the constraints that the present step violates, about that step."""
    cdef int64_t i, j, n = subproblem.qp.n
    cdef double* matrix = subproblem.matrix
    cdef double* gradient = subproblem.gradient_of_violation
    cdef const double* row
    cdef double miss, unit, size = DBL_MIN
    fill(n * n, matrix, 0)
    fill(n, gradient, 0)
    for j in range(subproblem.constraints.count):
        miss = miss_of(subproblem, j, values, subproblem.step)
        row, unit = subproblem.rows + j * n, subproblem.units[j]
        if miss != 0:
            miss -= dot(n, row, subproblem.step) / unit
            add_scaled(n, gradient, gradient, miss / unit, row)
            for i in range(n):
                add_scaled(i + 1, matrix + i * n, matrix + i * n, row[i] / unit / unit, row)
    for i in range(n):
        size = larger(size, matrix[i * n + i])
    add_scaled(n, gradient, gradient, -DAMPING * size, subproblem.step)
    return factorize(n, subproblem.factor, matrix, DAMPING * size) and solve_from(
        subproblem, subproblem.factor, gradient
    )


cdef void restore(Subproblem* subproblem, const double* values) noexcept nogil:
    # Newton's method on a piecewise quadratic.
    cdef int64_t n = subproblem.qp.n
    cdef double* change = subproblem.qp.solution
    cdef double before, after = squared_violation(subproblem, values, NULL), part
    cdef double first = after
    fill(n, subproblem.step, 0)
    set_limits(subproblem, values, True)
    for _ in range(MOST_PASSES):
        if after <= DBL_EPSILON * first or not propose_restoration(subproblem, values):
            return
        add_scaled(n, change, change, -1, subproblem.step)
        before, part = after, 1
        for _ in range(MOST_HALVINGS):
            add_scaled(n, subproblem.proposal, subproblem.step, part, change)
            after, part = squared_violation(subproblem, values, subproblem.proposal), 0.5 * part
            if after < before:
                copy(n, subproblem.step, subproblem.proposal)
                break
        if not after < (1 - SETTLED) * before:
            return
