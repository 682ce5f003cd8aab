"""Runs the core for the Python wrapper, which has checked every argument."""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from cpython.ref cimport Py_DECREF, Py_INCREF
from libc.math cimport INFINITY, NAN, isfinite, isnan
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from hybridcg._core.base.native cimport NativeFunction
from hybridcg._core.base.random cimport seed_random
from hybridcg._core.base.status cimport CALLBACK_STOP, CONVERGED, OUT_OF_MEMORY, UNBOUNDED
from hybridcg._core.base.vectors cimport copy, fill
from hybridcg._core.descent.derivatives cimport Derivatives
from hybridcg._core.escapes.archive cimport MINIMUM, UNFINISHED, Archive, add_entry, matching_entry
from hybridcg._core.evaluation.evaluator cimport Evaluator, stop
from hybridcg._core.evaluation.history cimport Improvement, note_improvement
from hybridcg._core.evaluation.ledger cimport Ledger
from hybridcg._core.evaluation.sample cimport rank_of
from hybridcg._core.evaluation.space cimport Space, full_index, gather, scatter
from hybridcg._core.evaluation.task cimport STEPS, Event, Objective, Observer, Rule, Settings, Task
from hybridcg._core.python.objective cimport PythonObjective
from hybridcg._core.search.run cimport Run
from hybridcg._core.search.solver cimport (
    MOST_VARIABLES, best_point, close_run, default_settings, execute, is_success, open_run,
)

from hybridcg._results.result import HISTORY_TYPE

cdef extern from *:
    """
    #define new_typed_array(dimensions, shape, type, fortran) \\
        PyArray_Empty(dimensions, shape, (PyArray_Descr*) (type), fortran)
    """
    object new_typed_array(int dimensions, cnp.npy_intp* shape, object type, bint fortran)

cnp.import_array()

MAX_VARIABLES = MOST_VARIABLES

cdef int MOST_DENSE_RESULT = 1000  # variables, fixed ones included, for a matrix in the result


cdef inline double* data_of(object array) noexcept:
    return NULL if array is None else <double*> cnp.PyArray_DATA(<cnp.ndarray> array)


cdef object new_array(int dimensions, int64_t rows, int64_t columns, int kind):
    cdef cnp.npy_intp[2] shape = [rows, columns]
    return cnp.PyArray_EMPTY(dimensions, shape, kind, False)


def first_fault(point, box):
    """The first variable whose range is empty, or at which the point is not finite or not in the
    box; −1 if there is none. Either may be None. NumPy would take longer than a small solve."""
    cdef int64_t i, n = len(point) if point is not None else cnp.PyArray_DIM(box, 1)
    cdef const double* x = data_of(point)
    cdef const double* ends = data_of(box)
    cdef double low = -INFINITY, high = INFINITY
    for i in range(n):
        if ends != NULL:
            low, high = ends[i], ends[n + i]
        if not (low <= high and low < INFINITY and high > -INFINITY):
            return i
        if x != NULL and not (low <= x[i] <= high and isfinite(x[i])):
            return i
    return -1


def clean_box(pairs, n):
    """The box for a plain float array of n valid (low, high) rows; None for anything else."""
    if not cnp.PyArray_CheckExact(pairs):
        return None
    cdef cnp.ndarray array = <cnp.ndarray> pairs
    if not (
        cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE and cnp.PyArray_ISCARRAY_RO(array)
        and cnp.PyArray_NDIM(array) == 2 and cnp.PyArray_DIM(array, 1) == 2
    ):
        return None
    cdef int64_t i, count = cnp.PyArray_DIM(array, 0)
    if not 0 < count <= MOST_VARIABLES or (n is not None and count != n):
        return None
    box = new_array(2, 2, count, cnp.NPY_DOUBLE)
    for i in range(count):
        data_of(box)[i], data_of(box)[count + i] = data_of(array)[2 * i], data_of(array)[2 * i + 1]
    return box if first_fault(None, box) < 0 else None


cdef class Solve:
    """One run. A box is an array of shape (2, n): the lower ends, then the upper ends."""

    cdef Run run
    cdef Task task
    cdef Settings settings
    cdef PythonObjective python  # also holds the error of a run on a compiled objective
    cdef NativeFunction native
    cdef tuple arrays
    cdef object asks_to_stop
    cdef object watchers
    cdef object listener

    def __cinit__(self, bint is_global, int rule, int64_t n, start, bounds, region):
        self.arrays = (start, bounds, region)
        self.task.n = n
        self.task.start = data_of(start)
        if bounds is not None:
            self.task.lower, self.task.upper = data_of(bounds), data_of(bounds) + n
        if region is not None:
            self.task.region_lower, self.task.region_upper = data_of(region), data_of(region) + n
        self.settings = default_settings(is_global)
        self.settings.rule = <Rule> rule

    def set_limits(
        self, int64_t max_evals, int64_t max_iter, double max_time, double target, double gtol
    ):
        self.settings.max_evals, self.settings.max_iter = max_evals, max_iter
        self.settings.max_time, self.settings.target, self.settings.gtol = max_time, target, gtol

    def __dealloc__(self):
        close_run(&self.run)

    @property
    def published(self):
        return self.settings.published

    @published.setter
    def published(self, settings):
        self.settings.published = settings

    def open(self, fun, jac, tuple args, batch):
        """Reserve the run. `batch` takes one point per row, and a list to put their answers in."""
        self.python = PythonObjective(fun, jac, args, batch)
        self.task.objective = self.python.bind(&self.run.evaluator)
        if isinstance(fun, NativeFunction) and batch is None and not callable(jac):
            self.native = fun
            self.task.objective = Objective(
                self.native.function, NULL, self.native.data, jac is not None
            )
            if self.native.take_error != NULL:
                self.task.objective.function, self.task.objective.data = call_foreign, <void*> self
        self.task.observer = Observer(NULL, report_tick, NULL, <void*> self)
        if not open_run(&self.run, &self.task, &self.settings):
            raise self.memory_error()

    def close(self):
        """Free the memory now, though a traceback may keep this object. It is of no use after."""
        close_run(&self.run)
        self.python = self.arrays = None

    cdef object memory_error(self):
        return MemoryError(f"not enough memory for a solve in {self.task.n} variables")

    def on_iteration(self, asks_to_stop):
        self.asks_to_stop = asks_to_stop
        self.run.ledger.observer.on_iteration = report_iteration

    def on_tick(self, watchers):
        self.watchers = watchers

    def on_event(self, listener):
        """It gets (is a detail, subject, news, cost, value, evaluations so far)."""
        self.listener = listener
        self.run.ledger.observer.on_event = report_event

    def seed(self, uint64_t seed):
        seed_random(&self.run.random, seed)

    def set_random_state(self, state):
        self.run.random.state = state

    def restore(self, double value, counts, minima, history):
        """Continue from a saved run, whose best point is the start."""
        cdef Ledger* ledger = &self.run.ledger
        ledger.evaluations, ledger.gradients, ledger.iterations = counts
        for row in minima if self.settings.is_global else ():
            gather(&self.run.space, ledger.best_x, data_of(row))
            add_entry(
                &self.run.archive, ledger.best_x, row[self.task.n],
                MINIMUM if row[self.task.n + 1] else UNFINISHED,
            )
        copy(self.run.space.n, ledger.best_x, self.run.start)
        ledger.best.value = value
        ledger.best_value = rank_of(&ledger.best)
        for count, improved_value in history:
            note_improvement(&ledger.history, count, improved_value)

    def execute(self):
        """Run to the end. Returns the exception that ended the run, if one did."""
        if self.native is not None:
            with nogil:
                execute(&self.run)
        else:
            execute(&self.run)
        if self.run.ledger.status == OUT_OF_MEMORY:
            raise self.memory_error()
        # The traceback's frames may refer to this object.
        error, self.python.error = self.python.error, None
        return error

    def best(self):
        """(x, value, evaluations, gradients, iterations)"""
        cdef Evaluator* evaluator = &self.run.evaluator
        x = new_array(1, self.task.n, 0, cnp.NPY_DOUBLE)
        cdef double value = best_point(&self.run, data_of(x))
        cdef bint always_both = self.native is None and self.python.jac is True
        cdef int64_t gradients = (
            evaluator.ledger.evaluations if always_both else evaluator.ledger.gradients
        )
        return x, value, evaluator.ledger.evaluations, gradients, evaluator.ledger.iterations

    def counts(self):
        """(best value, evaluations), without the cost of copying x."""
        return self.run.ledger.best_value, self.run.ledger.evaluations

    def details(self):
        """(status, success, minima, history, random state, extras)"""
        cdef Evaluator* evaluator = &self.run.evaluator
        cdef cnp.npy_intp length = evaluator.ledger.history.count
        Py_INCREF(HISTORY_TYPE)  # the next call takes a reference
        history = new_typed_array(1, &length, HISTORY_TYPE, False)
        memcpy(data_of(history), evaluator.ledger.history.entries, length * sizeof(Improvement))
        cdef uint64_t* state = self.run.random.state
        return (
            <int> evaluator.ledger.status, is_success(&self.run), self.minima_table(), history,
            (state[0], state[1], state[2], state[3]), self.extras(),
        )

    cdef dict extras(self):
        """The arrays that only some runs have."""
        cdef const Derivatives* derivatives = &self.run.derivatives
        cdef const Space* space = &self.run.space
        cdef int64_t i, j, n = space.full_n
        cdef dict extras = {}
        if not derivatives.value - self.run.ledger.best_value <= derivatives.tolerance:
            return extras
        extras["jac"] = array = new_array(1, n, 0, cnp.NPY_DOUBLE)
        fill(n, data_of(array), NAN)
        for i in range(space.n):
            data_of(array)[full_index(space, i)] = derivatives.gradient[i]
        if derivatives.has_inverse and n <= MOST_DENSE_RESULT:
            extras["hess_inv"] = array = new_array(2, n, n, cnp.NPY_DOUBLE)
            fill(n * n, data_of(array), 0)
            for i in range(space.n):
                for j in range(space.n):
                    data_of(array)[full_index(space, i) * n + full_index(space, j)] = (
                        derivatives.inverse_hessian[i * space.n + j]
                    )
        return extras

    cdef object minima_table(self):
        """Rows of x, then the value, then 1 if converged. The best point leads."""
        cdef Evaluator* evaluator = &self.run.evaluator
        cdef Archive* archive = &self.run.archive
        cdef int64_t k, n = self.task.n, own = -1, count = 1
        cdef bint converged = evaluator.ledger.status == CONVERGED
        cdef bint is_wanted = converged or self.settings.is_global
        if not (is_wanted and isfinite(self.run.ledger.best_value)) or (
            self.run.ledger.status == UNBOUNDED
        ):
            return new_array(2, 0, n + 2, cnp.NPY_DOUBLE)
        if self.settings.is_global:
            own = matching_entry(archive, evaluator.ledger.best_x)
            converged |= own >= 0 and archive.entries[own].standing != UNFINISHED
        for k in range(archive.count):
            count += k != own and archive.entries[k].standing == MINIMUM
        table = new_array(2, count, n + 2, cnp.NPY_DOUBLE)
        cdef double* row = data_of(table)
        row[n], row[n + 1] = best_point(&self.run, row), converged
        for k in range(archive.count):
            if k != own and archive.entries[k].standing == MINIMUM:
                row += n + 2
                scatter(evaluator.space, row, archive.entries[k].x)
                row[n], row[n + 1] = archive.entries[k].value, True
        return table


cdef double call_foreign(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef double value = (<Solve> data).native.function(n, x, gradient, (<Solve> data).native.data)
    cdef void* error = (<Solve> data).native.take_error() if isnan(value) else NULL
    if error != NULL:
        with gil:
            (<Solve> data).python.fail(<object> error)
            Py_DECREF(<object> error)
    return value


cdef void report_iteration(void* data) noexcept with gil:
    cdef Solve self = <Solve> data
    try:
        if self.asks_to_stop(self):
            stop(&self.run.evaluator, CALLBACK_STOP)
    except BaseException as error:
        self.python.fail(error)


cdef void report_event(const Event* event, void* data) noexcept with gil:
    cdef Solve self = <Solve> data
    try:
        self.listener(
            event.detail == STEPS, event.subject.decode(), event.news.decode(), event.cost,
            event.value, self.run.ledger.evaluations,
        )
    except BaseException as error:
        self.python.fail(error)


cdef void report_tick(void* data) noexcept with gil:
    cdef Solve self = <Solve> data
    try:
        PyErr_CheckSignals()
        for watcher in self.watchers or ():
            watcher(self)
    except BaseException as error:
        self.python.fail(error)
