"""A concurrent search whose answers Python brings, from workers or from an `Optimizer`'s user."""

cimport numpy as cnp
from libc.math cimport INFINITY, NAN
from libc.stdint cimport int64_t

from hybridcg._core.base.status cimport INTERRUPTED, MAX_EVALS, NO_FINITE_VALUE, RUNNING, Status
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.evaluation.journal cimport announce_entries
from hybridcg._core.evaluation.ledger cimport end_run, evaluations_left, read_clock
from hybridcg._core.evaluation.sample cimport wants_derivatives
from hybridcg._core.evaluation.window cimport (
    Trial, Window, accept_answer, call_trial, enter_early_answers, is_awaited, trial_at,
)
from hybridcg._core.python.bridge cimport Solve
from hybridcg._core.python.readout cimport data_of, new_array
from hybridcg._core.search.dispatcher cimport (
    adopt_point, advance_dispatcher, open_dispatcher, wants_answers,
)
from hybridcg._core.search.run cimport Run
from hybridcg._core.search.solver cimport begin_run, finish_run, measure_run, place_first_point

from functools import partial

import numpy as np

from hybridcg._results.result import standing

cnp.import_array()


def read_answer(list mailbox, int part, int k, x):
    return mailbox[0][part][k]


cdef class Driver:
    """Hands out trials, each as (id, x, whether derivatives are wanted), and takes their answers.

    An answer is (values, derivatives), each with an entry for the objective and one for each
    nonlinear constraint. If the driver `forgives`, a bad one raises and changes nothing; otherwise
    it ends the run. `books` has the counts and trials of an earlier driver, or is None.
    """

    def __init__(self, Solve solve, bint forgives, books=None, sizes=None):
        self.solve, self.forgives, self.strays, self.pending = solve, forgives, {}, {}
        if books is not None:
            self.next_id, self.first_id, self.failed_starts, self.strays, pending = books
            self.pending = dict(pending)
        self.stray_ids = list(self.strays)
        self.open_solve()
        solve.set_out(sizes)
        if forgives:  # Python then sees Ctrl-C between two calls, where it cannot end the run
            solve.run.ledger.observer.on_tick = NULL

    cdef int open_solve(self) except -1:
        mailbox = self.mailbox = [None]
        stand_ins = [
            each._replace(
                fun=partial(read_answer, mailbox, 0, k),
                jac=None if each.jac is None else partial(read_answer, mailbox, 1, k),
                args=(),
            )
            for k, each in enumerate(self.solve.nonlinear, 1)
        ]
        jac = None if self.solve.jac is None else partial(read_answer, mailbox, 1, 0)
        self.has_derivatives = any([jac, *[each.jac for each in stand_ins]])
        return self.solve.open_core(partial(read_answer, mailbox, 0, 0), jac, (), None, stand_ins)

    def begin(self):
        cdef bint goes_on = begin_run(&self.solve.run)
        for _ in range(self.failed_starts):
            goes_on = goes_on and self.count_failure()
        self.is_measuring = goes_on and self.lacks_sizes()
        if goes_on and not self.is_measuring:
            self.start()
        self.finish_if_over()

    cdef bint lacks_sizes(self) except -1:
        return self.solve.has_outputs and self.solve.output_sizes() is None

    cdef bint count_failure(self) except -1:
        """Of the first point. Returns whether the run goes on, with another."""
        cdef Run* run = &self.solve.run
        if self.forgives:  # or else the call has raised, and is to be made again
            self.solve.failed_points.append(self.copy_of(run.first_point))
        run.ledger.evaluations += 1
        run.start = NULL
        if evaluations_left(&run.ledger) <= 0:
            end_run(&run.ledger, NO_FINITE_VALUE)
        return place_first_point(run)

    cdef int start(self) except -1:
        """Sends out the strays, then the search's own points."""
        cdef Run* run = &self.solve.run
        if not measure_run(run):
            if self.forgives and self.solve.python.error is not None:
                run.ledger.evaluations -= 1
                self.raise_and_forget(RUNNING)
            self.is_measuring = False
            return 0
        self.is_measuring = False
        self.solve.dispatcher = open_dispatcher(
            run, len(self.stray_ids), self.forgives and run.settings.is_unordered
        )
        if self.solve.dispatcher != NULL:
            run.window = &self.solve.dispatcher.window
            for id in self.stray_ids:
                adopt_point(self.solve.dispatcher, data_of(self.strays[id]))
            advance_dispatcher(self.solve.dispatcher)
        return 0

    cdef object id_of(self, int64_t number):
        if number < len(self.stray_ids):
            return self.stray_ids[number]
        return self.first_id + self.failed_starts + number - len(self.stray_ids)

    cdef int64_t number_of(self, id) except? -1:
        if id in self.strays:
            return self.stray_ids.index(id)
        return id - self.first_id - self.failed_starts + len(self.stray_ids)

    cdef object trial(self, int64_t number):
        """None unless it waits for its answer."""
        cdef const Window* window = self.solve.run.window
        cdef const double* point = self.solve.run.first_point
        cdef bint wants_jac = self.has_derivatives
        cdef const Trial* trial
        if not (self.is_measuring and number == 0):
            if window == NULL or not is_awaited(window, number):
                return None
            trial = trial_at(window, number)
            point, wants_jac = trial.x, wants_derivatives(&trial.sample)
        return self.id_of(number), self.copy_of(point), wants_jac

    cdef object copy_of(self, const double* point):
        x = new_array(1, self.solve.task.n, 0, cnp.NPY_DOUBLE)
        copy(self.solve.task.n, data_of(x), point)
        return x

    def find(self, id):
        """A trial that waits for its answer, or None."""
        return self.trial(self.number_of(id))

    def ask(self, bint insists=False):
        """The next trial, or None. Only without order can it insist on more than `concurrency`."""
        cdef const Window* window = self.solve.run.window
        cdef int64_t end = self.is_measuring
        if self.is_waiting():
            self.handed_out, end = max(self.handed_out, window.first), window.end
        while self.handed_out < end:
            trial = self.trial(self.handed_out)
            self.handed_out += 1
            if trial is not None and trial[0] >= self.next_id:
                self.next_id, self.pending[trial[0]] = trial[0] + 1, trial[1].copy()
                return trial
        return None

    def tell(self, id, answer):
        """Of a pending trial. An answer of None says that its call failed."""
        cdef Run* run = &self.solve.run
        cdef Status status = run.ledger.status
        cdef int64_t length
        self.post(answer)
        if self.is_measuring and (answer is None or (self.forgives and self.is_blank(answer))):
            self.failed_starts += 1
            self.is_measuring, self.handed_out = self.count_failure(), 0
        elif self.is_measuring:
            self.start()
            status = run.ledger.status
        if run.window != NULL and self.number_of(id) < run.window.end:
            call_trial(run.window, self.number_of(id))
            if self.forgives and self.solve.python.error is not None:
                self.raise_and_forget(status)
            length = run.journal.length
            accept_answer(run.window, self.number_of(id))
            announce_entries(&run.journal)
            if self.forgives and self.solve.python.error is not None:  # it could not be saved
                run.journal.length = length
                trial_at(run.window, self.number_of(id)).is_answered = False
                self.raise_and_forget(status)
            advance_dispatcher(self.solve.dispatcher)
        del self.pending[id]
        if not self.forgives:  # the caller has no other turn to look at the clock
            read_clock(&run.ledger)
        self.finish_if_over()

    cdef int post(self, answer) except -1:
        cdef int64_t count = 1 + len(self.solve.nonlinear)
        self.mailbox[0] = ([NAN] * count, [None] * count) if answer is None else answer
        return 0

    cdef bint is_blank(self, answer) except -1:
        """One NaN does not say how many values there are."""
        vectors = answer[0] if self.solve.task.outputs.is_fit else answer[0][1:]
        return any([np.ndim(each) == 0 and each != each for each in vectors])

    cdef int raise_and_forget(self, Status status) except -1:
        self.solve.run.ledger.status = status
        raise self.solve.take_error()

    cdef bint is_waiting(self) except -1:
        return self.solve.dispatcher != NULL and wants_answers(self.solve.dispatcher)

    cdef int finish_if_over(self) except -1:
        """Workers may still have answers to bring, so their caller says when it is."""
        if self.forgives and not (self.is_measuring or self.is_waiting()):
            error = self.finish()
            if error is not None:
                raise error
        return 0

    def finish(self):
        """Returns the exception that ended the run, if one did."""
        self.is_done = True
        if self.solve.dispatcher != NULL:
            enter_early_answers(self.solve.run.window)
        self.solve.dismiss_dispatcher()
        finish_run(&self.solve.run)
        return self.solve.take_error()

    def fail(self, error):
        self.solve.python.fail(error)

    def is_interrupted(self):
        return self.solve.run.ledger.status == INTERRUPTED

    def has_only_overdue(self):
        """Whether the search is over but for trials that may never return."""
        return False

    def matches_books(self):
        """Whether the replay has led to the trials that were handed out."""
        for id, x in self.pending.items():
            trial = self.find(id)
            if trial is None or not np.array_equal(trial[1], x):
                return False
        return self.solve.has_caught_up()

    def result(self):
        """With outputs, a resumed best point is evaluated again. It stands until then."""
        result, base = self.solve.result(), self.solve.base
        if base is not None and standing(base) < standing(result):
            result.x, result.fun, result._extras = base.x, base.fun, base._extras
            result._minima_table = base._minima_table
            if self.is_done:
                self.solve.set_status(result, MAX_EVALS, self.solve.settings.target == -INFINITY)
        return result
