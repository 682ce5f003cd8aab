"""A concurrent search whose answers Python brings, from workers or from an `Optimizer`'s user."""

cimport numpy as cnp
from libc.math cimport INFINITY, NAN
from libc.stdint cimport int64_t

from hybridcg._core.base.status cimport INTERRUPTED, MAX_EVALS, NO_FINITE_VALUE, RUNNING, Status
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.evaluation.broker cimport call_objective
from hybridcg._core.evaluation.journal cimport announce_entries, write_down
from hybridcg._core.evaluation.ledger cimport end_run, evaluations_left, read_clock
from hybridcg._core.evaluation.sample cimport wants_derivatives
from hybridcg._core.evaluation.window cimport (
    Trial, Window, enter_early_answers, is_awaited, trial_at,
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


cpdef int64_t number_in_window(id, int64_t first_own, list stray_ids) except? -1:
    """The strays go out first, and then the search's own trials, from the id `first_own` on."""
    return stray_ids.index(id) if id in stray_ids else id - first_own + len(stray_ids)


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
        self.start_or_measure(goes_on)
        self.finish_if_over()

    cdef int start_or_measure(self, bint goes_on) except -1:
        self.is_measuring = goes_on and self.solve.has_outputs and self.solve.output_sizes() is None
        return self.start() if goes_on and not self.is_measuring else 0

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
        return number_in_window(id, self.first_id + self.failed_starts, self.stray_ids)

    cdef Trial* in_window(self, int64_t number) noexcept:
        """NULL unless it waits there."""
        cdef const Window* window = self.solve.run.window
        return trial_at(window, number) if window != NULL and is_awaited(window, number) else NULL

    cdef object trial(self, int64_t number):
        """None unless it waits for its answer."""
        cdef const Trial* trial = self.in_window(number)
        if trial != NULL:
            return self.id_of(number), self.copy_of(trial.x), wants_derivatives(&trial.sample)
        if self.is_measuring and number == 0:
            return self.id_of(0), self.copy_of(self.solve.run.first_point), self.has_derivatives
        return None

    cdef object copy_of(self, const double* point):
        x = new_array(1, self.solve.task.n, 0, cnp.NPY_DOUBLE)
        copy(self.solve.task.n, data_of(x), point)
        return x

    def find(self, id):
        """A trial that waits for its answer, or None."""
        return self.trial(self.number_of(id))

    def ask(self, bint insists=False):
        """The next trial, or None. Only without order can it insist on more than `concurrency`."""
        trial = self.next_trial(insists)
        if trial is not None:
            self.next_id, self.pending[trial[0]] = trial[0] + 1, trial[1].copy()
        return trial

    cdef object next_trial(self, bint insists):
        cdef const Window* window = self.solve.run.window
        cdef int64_t end = self.is_measuring
        if self.is_waiting():
            self.handed_out, end = max(self.handed_out, window.first), window.end
        while self.handed_out < end:
            trial = self.trial(self.handed_out)
            self.handed_out += 1
            if trial is not None and trial[0] >= self.next_id:
                return trial
        return None

    def tell(self, id, answer):
        """Of a pending trial. An answer of None says that its call failed."""
        self.post(answer)
        if self.is_measuring and (answer is None or (self.forgives and self.is_blank(answer))):
            self.fail_unmeasured(id)
        elif self.is_measuring:
            self.start()
        if self.solve.run.window != NULL:
            self.enter(id)
        self.pending.pop(id, None)
        if not self.forgives:  # the caller has no other turn to look at the clock
            read_clock(&self.solve.run.ledger)
        self.finish_if_over()

    cdef int fail_unmeasured(self, id) except -1:
        self.failed_starts += 1
        self.is_measuring, self.handed_out = self.count_failure(), 0
        return 0

    cdef int enter(self, id) except -1:
        """The answer that has been posted."""
        cdef int64_t number = self.number_of(id)
        cdef Trial* trial = self.in_window(number)
        if trial != NULL:
            self.write_answer(trial, number)
            trial.is_answered = True
            advance_dispatcher(self.solve.dispatcher)
        return 0

    cdef int write_answer(self, Trial* trial, int64_t word) except -1:
        """Into the trial, and into the journal under that first word."""
        cdef Run* run = &self.solve.run
        cdef Status status = run.ledger.status
        cdef int64_t length = run.journal.length
        call_objective(&run.broker.objective, run.space.full_n, trial.x, &trial.sample)
        if not self.forgives or self.solve.python.error is None:
            write_down(&run.journal, word, trial.x, &trial.sample)
            announce_entries(&run.journal)
        if self.forgives and self.solve.python.error is not None:  # it is bad, or cannot be saved
            run.journal.length = length
            self.raise_and_forget(status)
        return 0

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
