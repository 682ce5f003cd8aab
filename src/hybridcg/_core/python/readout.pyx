cimport numpy as cnp

from libc.math cimport INFINITY, NAN, isfinite
from libc.stdint cimport int64_t

from hybridcg._core.base.status cimport CONVERGED, UNBOUNDED
from hybridcg._core.base.vectors cimport copy, fill
from hybridcg._core.descent.derivatives cimport Derivatives, belong_to_best
from hybridcg._core.descent.fits.uncertainty cimport Fit, has_inverse, is_too_steep
from hybridcg._core.escapes.archive cimport MINIMUM, UNFINISHED, Archive, matching_entry
from hybridcg._core.escapes.explorer cimport is_checked
from hybridcg._core.evaluation.constraints cimport Constraints, excess_of
from hybridcg._core.evaluation.gate cimport constraint_values, is_constrained
from hybridcg._core.evaluation.ledger cimport Ledger
from hybridcg._core.evaluation.space cimport (
    Space, full_index, is_blocked, scatter, slope_of_scale,
)
from hybridcg._core.search.run cimport Run
from hybridcg._core.search.solver cimport best_fit, best_multipliers, best_point

cnp.import_array()

cdef int MOST_DENSE_RESULT = 2000  # variables, fixed ones included, for a matrix in the result


cdef double* data_of(object array) noexcept:
    return NULL if array is None else <double*> cnp.PyArray_DATA(<cnp.ndarray> array)


cdef object new_array(int dimensions, int64_t rows, int64_t columns, int kind):
    cdef cnp.npy_intp[2] shape = [rows, columns]
    return cnp.PyArray_EMPTY(dimensions, shape, kind, False)


cdef object copy_of(int dimensions, int64_t count, const double* numbers):
    array = new_array(dimensions, count, 0, cnp.NPY_DOUBLE)
    copy(count, data_of(array), numbers)
    return array


cdef object minima_table(Run* run):
    cdef const Ledger* ledger = &run.ledger
    cdef const Archive* archive = &run.archive
    cdef int64_t k, n = run.task.n, own = -1, count = 1
    cdef bint converged = ledger.status == CONVERGED
    if not (converged or run.settings.is_global) or not isfinite(ledger.best_value) or (
        ledger.status == UNBOUNDED or ledger.best.violation > 0
    ):
        return new_array(2, 0, n + 2, cnp.NPY_DOUBLE)
    if run.settings.is_global:
        own = matching_entry(archive, ledger.best_x)
        converged |= own >= 0 and archive.entries[own].standing != UNFINISHED
        converged |= is_checked(archive, ledger.best_value, ledger.least_gain)
        converged &= ledger.best_value + ledger.least_gain < archive.refuted_value
        converged &= not ledger.awaits_verdict
    for k in range(archive.count):
        count += k != own and archive.entries[k].standing == MINIMUM
    table = new_array(2, count, n + 2, cnp.NPY_DOUBLE)
    cdef double* row = data_of(table)
    row[n], row[n + 1] = best_point(run, row), converged
    for k in range(archive.count):
        if k != own and archive.entries[k].standing == MINIMUM:
            row += n + 2
            scatter(&run.space, row, archive.entries[k].x)
            row[n], row[n + 1] = archive.entries[k].value, True
    return table


cdef int add_derivatives(Run* run, const double* x, dict extras) except -1:
    cdef const Derivatives* derivatives = &run.derivatives
    cdef const Space* space = &run.space
    cdef int64_t i, j, n = space.full_n, count = space.continuous
    extras["jac"] = array = new_array(1, n, 0, cnp.NPY_DOUBLE)
    cdef double* numbers = data_of(array)
    fill(n, numbers, NAN)
    for i in range(count):
        numbers[full_index(space, i)] = derivatives.gradient[i] / slope_of_scale(space, i, x)
    if derivatives.has_inverse and n <= MOST_DENSE_RESULT:
        extras["hess_inv"] = array = new_array(2, n, n, cnp.NPY_DOUBLE)
        numbers = data_of(array)
        fill(n * n, numbers, 0)
        for i in range(count):
            for j in range(count):
                numbers[full_index(space, i) * n + full_index(space, j)] = (
                    derivatives.inverse_hessian[i * count + j]
                    * slope_of_scale(space, i, x) * slope_of_scale(space, j, x)
                )
    return 0


cdef int add_constraints(Run* run, dict extras) except -1:
    cdef const Constraints* constraints = &run.constraints
    cdef const double* values = constraint_values(&run.evaluator, run.ledger.best.outputs)
    cdef const double* multipliers = best_multipliers(run)
    cdef double is_feasible = run.ledger.best.violation == 0 and run.ledger.best_value < INFINITY
    cdef int64_t j
    extras["feasible"] = copy_of(0, 1, &is_feasible)
    extras["violations"] = array = new_array(1, constraints.count, 0, cnp.NPY_DOUBLE)
    for j in range(constraints.count):
        data_of(array)[j] = excess_of(constraints, j, values[j])
    if multipliers != NULL:
        extras["multipliers"] = copy_of(1, constraints.count, multipliers)
    return 0


cdef int add_fit(Run* run, dict extras) except -1:
    cdef const Space* space = &run.space
    cdef const Fit* fit = &run.derivatives.fit
    cdef int64_t i, n = space.full_n
    extras["residuals"] = copy_of(1, run.task.outputs.residual_count, run.ledger.best.outputs)
    extras["on_bound"] = array = new_array(1, n, 0, cnp.NPY_DOUBLE)
    fill(n, data_of(array), 0)
    for i in range(space.n):
        data_of(array)[full_index(space, i)] = (
            is_blocked(space, i, run.ledger.best_x[i], 1)
            - is_blocked(space, i, run.ledger.best_x[i], -1)
        )
    cdef bint is_whole = has_inverse(&run.derivatives.fit) and n <= MOST_DENSE_RESULT
    array = new_array(2 if is_whole else 1, n, n, cnp.NPY_DOUBLE)
    cdef double variance = (
        best_fit(run, data_of(array), NULL) if is_whole else best_fit(run, NULL, data_of(array))
    )
    if variance >= 0:
        extras["unscaled_covariance" if is_whole else "unscaled_variances"] = array
        extras["variance"] = copy_of(0, 1, &variance)
        if fit.has_triangle:
            extras["too_steep"] = [
                full_index(space, i) for i in range(fit.n) if is_too_steep(fit, i)
            ]
    return 0


cdef dict extras_of(Run* run, const double* x):
    cdef dict extras = {}
    if belong_to_best(&run.derivatives, &run.ledger):
        add_derivatives(run, x, extras)
    if run.ledger.is_noisy:
        extras["fun_stderr"] = copy_of(0, 1, &run.ledger.error)
    if is_constrained(&run.evaluator):
        add_constraints(run, extras)
    if run.broker.width > 0 and run.task.outputs.residual_count > 0:
        add_fit(run, extras)
    return extras
