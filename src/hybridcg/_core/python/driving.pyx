"""A concurrent search whose answers Python brings, in place of `Solve.execute`."""

from libc.stdint cimport int64_t

from hybridcg._core.base.status cimport INTERRUPTED, NO_FINITE_VALUE, RUNNING, Status
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.evaluation.ledger cimport end_run, evaluations_left, read_clock
from hybridcg._core.evaluation.sample cimport wants_derivatives
from hybridcg._core.evaluation.window cimport (
    Trial, Window, accept_answer, call_trial, enter_early_answers, trial_at,
)
from hybridcg._core.python.bridge cimport Solve
from hybridcg._core.python.outputs cimport PythonOutputs
from hybridcg._core.python.readout cimport data_of, new_array
from hybridcg._core.search.dispatcher cimport (
    adopt_point, advance_dispatcher, open_dispatcher, wants_answers,
)
from hybridcg._core.search.run cimport Run
from hybridcg._core.search.solver cimport begin_run, finish_run, measure_run, place_first_point

cimport numpy as cnp

cnp.import_array()


cdef class Driver:
    """The solve's functions must return the answer at hand, whichever point they are given."""

    cdef Solve solve
    cdef int64_t handed_out  # the trials below this number have been, or needed no answer

    def __cinit__(self, Solve solve):
        self.solve = solve

    def begin(self):
        """Returns False if that ended the run."""
        return begin_run(&self.solve.run)

    def point_to_measure(self):
        """Its answer must be at hand for `start`. None if the sizes of the outputs are known."""
        if self.solve.outputs is None or (<PythonOutputs> self.solve.python).sizes is not None:
            return None
        return self.array_of(self.solve.run.first_point)

    def count_failure(self):
        """Of that point. Returns whether the run goes on, with another."""
        cdef Run* run = &self.solve.run
        run.ledger.evaluations += 1
        run.start = NULL
        if evaluations_left(&run.ledger) <= 0:
            end_run(&run.ledger, NO_FINITE_VALUE)
        return place_first_point(run)

    def start(self, list strays, bint forgives):
        """Sends out the strays, then the search's own points. Returns False if the run ended.
        If it `forgives`, a bad answer raises and changes nothing."""
        cdef Run* run = &self.solve.run
        cdef bint has_answer = self.point_to_measure() is not None
        if not measure_run(run):
            if forgives and self.solve.python.error is not None:
                run.ledger.evaluations -= 1
                self.raise_and_forget(RUNNING)
            return False
        self.solve.dispatcher = open_dispatcher(run, len(strays))
        if self.solve.dispatcher == NULL:
            return False
        run.window = &self.solve.dispatcher.window
        for x in strays:
            adopt_point(self.solve.dispatcher, data_of(x))
        advance_dispatcher(self.solve.dispatcher)
        if has_answer and run.window.end > 0:
            self.handed_out = 1
            self.tell(0, forgives)
        return True

    def ask(self):
        """(number, x, whether derivatives are wanted) of the next trial, or None."""
        if not self.wants_answers():
            return None
        cdef const Window* window = self.solve.run.window
        self.handed_out = max(self.handed_out, window.first)
        while self.handed_out < window.end:
            self.handed_out += 1
            if not trial_at(window, self.handed_out - 1).is_answered:
                return self.trial(self.handed_out - 1)
        return None

    def trial(self, int64_t number):
        """As `ask` gave it; None unless it waits for its answer."""
        cdef const Window* window = self.solve.run.window
        if window == NULL or not window.first <= number < window.end:
            return None
        cdef const Trial* trial = trial_at(window, number)
        if trial.is_answered:
            return None
        return number, self.array_of(trial.x), wants_derivatives(&trial.sample)

    def tell(self, int64_t number, bint forgives):
        """Of a trial that waits for its answer."""
        cdef Run* run = &self.solve.run
        cdef Status status = run.ledger.status
        call_trial(run.window, number)
        if forgives and self.solve.python.error is not None:
            self.raise_and_forget(status)
        accept_answer(run.window, number)
        advance_dispatcher(self.solve.dispatcher)
        if not forgives:  # the caller has no other turn to look at the clock
            read_clock(&run.ledger)

    def ignore_signals(self):
        """Python then sees Ctrl-C between two calls, where it cannot end the run."""
        self.solve.run.ledger.observer.on_tick = NULL

    def wants_answers(self):
        return self.solve.dispatcher != NULL and wants_answers(self.solve.dispatcher)

    def is_interrupted(self):
        return self.solve.run.ledger.status == INTERRUPTED

    def fail(self, error):
        self.solve.python.fail(error)

    def finish(self):
        """Returns the exception that ended the run, if one did."""
        if self.solve.dispatcher != NULL:
            enter_early_answers(self.solve.run.window)
        self.solve.dismiss_dispatcher()
        finish_run(&self.solve.run)
        return self.solve.take_error()

    cdef object array_of(self, const double* x):
        array = new_array(1, self.solve.task.n, 0, cnp.NPY_DOUBLE)
        copy(self.solve.task.n, data_of(array), x)
        return array

    cdef int raise_and_forget(self, Status status) except -1:
        self.solve.run.ledger.status = status
        raise self.solve.take_error()
