"""Runs the core for the Python wrapper, which has checked every argument."""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from cpython.ref cimport Py_DECREF, Py_INCREF
from libc.math cimport INFINITY, isfinite, isnan
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from hybridcg._core.base.native cimport NativeFunction
from hybridcg._core.base.random cimport seed_random
from hybridcg._core.base.status cimport CALLBACK_STOP, INTERRUPTED, OUT_OF_MEMORY
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.escapes.archive cimport MINIMUM, UNFINISHED, add_entry
from hybridcg._core.evaluation.evaluator cimport stop
from hybridcg._core.evaluation.gate cimport Evaluator, is_constrained
from hybridcg._core.evaluation.history cimport Improvement, note_improvement
from hybridcg._core.evaluation.journal cimport Journal, open_journal
from hybridcg._core.evaluation.ledger cimport Ledger, end_run
from hybridcg._core.evaluation.sample cimport rank_of
from hybridcg._core.evaluation.space cimport gather
from hybridcg._core.evaluation.task cimport (
    STEPS, Event, Linear, Loss, Objective, Observer, Outputs, Rule,
)
from hybridcg._core.evaluation.window cimport enter_early_answers
from hybridcg._core.python.objective cimport PythonObjective
from hybridcg._core.python.outputs cimport PythonOutputs
from hybridcg._core.python.readout cimport data_of, extras_of, minima_table, new_array
from hybridcg._core.search.dispatcher cimport close_dispatcher
from hybridcg._core.search.run cimport Run
from hybridcg._core.search.solver cimport (
    MOST_VARIABLES, best_excess, best_point, close_run, default_settings, execute, is_success,
    open_run,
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

    def __cinit__(self, bint is_global, int rule, int64_t n, start, bounds, region):
        self.arrays = (start, bounds, region)
        self.task.n = n
        self.task.start, self.task.start_is_steady = data_of(start), True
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

    def set_concurrency(self, int64_t concurrency):
        self.settings.concurrency = concurrency

    def set_noisy(self):
        self.settings.is_noisy = True

    def set_earlier_budgets(self, budgets):
        self.arrays += (budgets,)
        self.run.settings.earlier_budgets = <int64_t*> data_of(budgets)
        self.run.settings.earlier_budget_count = len(budgets)

    def budget(self):
        return self.run.ledger.max_evals

    def __dealloc__(self):
        self.dismiss_dispatcher()
        close_run(&self.run)

    cdef void dismiss_dispatcher(self) noexcept:
        if self.dispatcher != NULL:
            close_dispatcher(self.dispatcher)
            self.dispatcher, self.run.window = NULL, NULL

    @property
    def published(self):
        return self.settings.published

    @published.setter
    def published(self, settings):
        self.settings.published = settings

    def set_whole(self, flags):
        self.arrays += (flags,)
        self.task.is_whole = <unsigned char*> data_of(flags)

    def set_outputs(self, loss, double loss_scale, list nonlinear, linear, double ctol):
        """`loss` is None unless `fun` returns residuals. `linear` has the fields of the core's."""
        cdef Outputs* outputs = &self.task.outputs
        self.outputs = (loss is not None, nonlinear)
        outputs.loss, outputs.loss_scale, outputs.ctol = <Loss> <int> (loss or 0), loss_scale, ctol
        if linear is not None:
            self.arrays += (linear,)
            outputs.linear = Linear(
                len(linear.lower), <int64_t*> data_of(linear.starts),
                <int64_t*> data_of(linear.columns), data_of(linear.entries), data_of(linear.lower),
                data_of(linear.upper), <unsigned char*> data_of(linear.is_kept),
            )

    def replace_constraints(self, list nonlinear):
        if self.outputs is not None:
            self.outputs = (self.outputs[0], nonlinear)

    def open(self, fun, jac, tuple args, batch):
        """Reserve the run. `batch` takes one point per row, and a list to put their answers in.
        With it, `fun` gives such an answer for one point."""
        if self.outputs is None:
            self.python = PythonObjective(fun, jac, args, batch)
        else:
            self.python = PythonOutputs(fun, jac, args, batch)
            (<object> self.python).prepare(*self.outputs, None if batch is None else fun)
        self.task.objective = self.python.bind(&self.run.evaluator)
        if isinstance(fun, NativeFunction) and batch is None and not callable(jac) and (
            self.outputs is None
        ):
            self.native = fun
            self.task.objective = Objective(
                self.native.function, NULL, NULL, NULL, self.native.data, jac is not None
            )
            if self.native.take_error != NULL:
                self.task.objective.function, self.task.objective.data = call_foreign, <void*> self
        self.task.observer = Observer(NULL, report_tick, NULL, <void*> self)
        if not open_run(&self.run, &self.task, &self.settings):
            raise self.memory_error()

    def close(self):
        """Free the memory now, though a traceback may keep this object. It is of no use after."""
        self.dismiss_dispatcher()
        close_run(&self.run)
        self.python = self.arrays = self.outputs = None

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

    def random_state(self):
        cdef uint64_t* state = self.run.random.state
        return state[0], state[1], state[2], state[3]

    def keep_journal(self, words, sizes):
        """After replaying `words`, which a run with these output sizes wrote."""
        cdef Run* run = &self.run
        if not open_journal(
            &run.journal, &run.broker, &run.ledger, <uint64_t*> data_of(words), len(words)
        ) or (sizes is not None and not (
            self.outputs is not None and (<PythonOutputs> self.python).assume_sizes(sizes)
        )):
            run.journal.unreplayed = 1
            end_run(&run.ledger, INTERRUPTED)

    def unreplayed(self):
        return self.run.journal.unreplayed

    def went_beyond_journal(self):
        return self.run.journal.has_news and self.run.journal.unreplayed == 0

    def journal(self):
        """Its words, or None if it has grown too long."""
        cdef const Journal* journal = &self.run.journal
        if not journal.is_kept:
            return None
        words = new_array(1, journal.length, 0, cnp.NPY_UINT64)
        memcpy(data_of(words), journal.words, journal.length * sizeof(uint64_t))
        return words

    def restore(self, double value, double error, counts, minima, history, double excess):
        """Continue from a saved run, whose best point is the start. One with outputs is evaluated
        again; `excess` is its greatest, if it was feasible."""
        cdef Ledger* ledger = &self.run.ledger
        ledger.evaluations, ledger.gradients, ledger.iterations = counts
        for row in minima if self.settings.is_global else ():
            gather(&self.run.space, ledger.best_x, data_of(row))
            add_entry(
                &self.run.archive, ledger.best_x, row[self.task.n],
                MINIMUM if row[self.task.n + 1] else UNFINISHED,
            )
        copy(self.run.space.n, ledger.best_x, self.run.start)
        self.run.resumed_excess = excess
        if self.outputs is None:
            ledger.best.value = value
            ledger.best_value = rank_of(&ledger.best)
            if ledger.is_noisy:
                ledger.error = error
        for count, improved_value in history:
            note_improvement(&ledger.history, count, improved_value)

    def execute(self):
        """Run to the end. Returns the exception that ended the run, if one did."""
        if self.native is not None:
            with nogil:
                execute(&self.run)
        else:
            execute(&self.run)
        return self.take_error()

    cdef object take_error(self):
        if self.run.ledger.status == OUT_OF_MEMORY:
            raise self.memory_error()
        # The traceback's frames may refer to this object.
        error, self.python.error = self.python.error, None
        return error

    def with_early_answers(self, read):
        """Returns read(self), which sees the answers that wait in the window too."""
        cdef Ledger* ledger = &self.run.ledger
        cdef Ledger before = ledger[0]
        if self.run.window == NULL:
            return read(self)
        # What entering them would overwrite.
        cdef double* arrays[4]
        cdef int64_t[4] sizes = [self.run.space.n, ledger.width, 2 * ledger.history.count, 0]
        arrays[:] = [ledger.best_x, ledger.best.outputs, <double*> ledger.history.entries, NULL]
        if is_constrained(&self.run.evaluator):
            sizes[3] = self.run.constraints.count
            arrays[3] = self.run.constraints.unit
        cdef int k
        cdef list copies = []
        for k in range(4):
            copies.append((<char*> arrays[k])[:sizes[k] * sizeof(double)] if sizes[k] else b"")
        try:
            enter_early_answers(self.run.window)
            return read(self)
        finally:
            ledger[0] = before
            for k in range(4):
                if sizes[k] > 0:
                    copy(sizes[k], arrays[k], <const double*> <const char*> copies[k])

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

    def excess(self):
        return best_excess(&self.run)

    def counts(self):
        """(best value, evaluations), without the cost of copying x."""
        return self.run.ledger.best.value, self.run.ledger.evaluations

    def details(self):
        """(status, success, minima, history, random state, extras)"""
        cdef Evaluator* evaluator = &self.run.evaluator
        cdef cnp.npy_intp length = evaluator.ledger.history.count
        Py_INCREF(HISTORY_TYPE)  # the next call takes a reference
        history = new_typed_array(1, &length, HISTORY_TYPE, False)
        memcpy(data_of(history), evaluator.ledger.history.entries, length * sizeof(Improvement))
        return (
            <int> evaluator.ledger.status, is_success(&self.run), minima_table(&self.run), history,
            self.random_state(), extras_of(&self.run),
        )

    def output_sizes(self):
        """Of the residuals and of each nonlinear constraint; None until they are known."""
        if self.outputs is None or (<PythonOutputs> self.python).sizes is None:
            return None
        return (<PythonOutputs> self.python).residual_count, (<PythonOutputs> self.python).sizes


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
        if self.run.journal.unreplayed == 0 and self.asks_to_stop(self):
            stop(&self.run.evaluator, CALLBACK_STOP)
    except BaseException as error:
        self.python.fail(error)


cdef void report_event(const Event* event, void* data) noexcept with gil:
    cdef Solve self = <Solve> data
    if self.run.journal.unreplayed > 0:
        return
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
        for watcher in (self.run.journal.unreplayed == 0 and self.watchers) or ():
            watcher(self)
    except BaseException as error:
        self.python.fail(error)
