"""The driver that makes each trial when it is asked for, and uses each answer as it comes.

A pending trial is in the window, or else loose: overdue, left by a replay that failed, or one of
the random points that go out until an answer has shown the sizes of the outputs. The first word of
an entry has, in its upper half, how many trials the window had sent; and in its lower, the trial's
number there, or LOOSE and its id. That is all that a replay needs.
"""

from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from hybridcg._core.base.random cimport Random, seed_random
from hybridcg._core.base.status cimport (
    ERROR_RAISED, INTERRUPTED, MAX_EVALS, MAX_TIME, NO_FINITE_VALUE, RUNNING,
)
from hybridcg._core.evaluation.journal cimport HEADER, Journal, replay_entry
from hybridcg._core.evaluation.ledger cimport Ledger, end_run, evaluations_left
from hybridcg._core.evaluation.space cimport contains, gather
from hybridcg._core.evaluation.window cimport Trial, Window
from hybridcg._core.python.driving cimport Driver, number_in_window
from hybridcg._core.python.readout cimport data_of
from hybridcg._core.search.dispatcher cimport OVERDUE, Dispatcher, loose_trial, send_one, use_answer
from hybridcg._core.search.run cimport Run
from hybridcg._core.search.solver cimport begin_run, place_first_point

import warnings

cdef int64_t LOOSE = 2**31


def told_ids(books, first_words, bint is_ordered):
    """Those of the pending trials that have entries."""
    told = set((first_words if is_ordered else first_words % (2 * LOOSE)).tolist())
    strays = list(books.strays) if is_ordered else []
    return [
        id for id in books.pending
        if number_in_window(id, books.first_id + books.failed_starts, strays) in told
        or (not is_ordered and LOOSE + id % LOOSE in told)
    ]


cdef class UnorderedDriver(Driver):
    """Its `failed_starts` counts the random points, and its `strays` are those of them that failed
    before the sizes were known."""

    def begin(self):
        cdef Run* run = &self.solve.run
        self.stray_ids = []
        self.strays = {id: x for id, x in self.strays.items() if id not in self.pending}
        self.start_or_measure(begin_run(run))
        if run.window != NULL:
            self.replay()
            if run.journal.unreplayed == 0:
                self.drop_unfit_trials()
                self.enter_failures()
        self.finish_if_over()

    cdef int replay(self) except -1:
        cdef Journal* journal = &self.solve.run.journal
        cdef const uint64_t* entry = journal.words
        cdef int64_t number
        cdef Trial* trial
        while journal.unreplayed > 0:
            number, trial = entry[0] % LOOSE, NULL
            if entry[2] <= <uint64_t> self.solve.task.n or not self.send_up_to(entry[0] >> 32):
                pass
            elif entry[0] & LOOSE:
                trial = self.loose(<double*> entry + HEADER + entry[2] - 1 - self.solve.task.n)
            else:
                trial = self.in_window(number)
            if trial == NULL or not replay_entry(journal, entry, trial.x, &trial.sample):
                self.solve.run.ledger.status = INTERRUPTED
                return 0
            use_answer(self.solve.dispatcher, trial)
            entry += HEADER + entry[2]
        if self.forgives:
            self.handed_out = self.number_of(self.next_id)
            if not self.send_up_to(self.handed_out):
                journal.unreplayed = 1
        return 0

    cdef int drop_unfit_trials(self) except -1:
        """Loose ones that changed bounds or a smaller budget leave no room for."""
        cdef const Ledger* ledger = &self.solve.run.ledger
        cdef int64_t room = ledger.max_evals - ledger.evaluations - self.solve.dispatcher.waiting
        before = set(self.pending)
        for trials in (self.strays, self.pending):
            for id, x in list(trials.items()):
                if self.in_window(self.number_of(id)) == NULL:
                    if room > 0 and self.loose(data_of(x)) != NULL:
                        room -= 1
                    else:
                        del trials[id]
        if dropped := sorted(before.difference(self.pending)):
            warnings.warn(
                f"the pending trials {dropped} were dropped, since the present bounds or budget "
                "leave no room for them; their values can be given as known=",
                RuntimeWarning,
            )
        return 0

    cdef bint send_up_to(self, int64_t end) noexcept:
        cdef const Window* window = self.solve.run.window
        while window.end < end and self.has_budget() and send_one(self.solve.dispatcher):
            pass
        return window.end >= end

    cdef Trial* loose(self, const double* x) noexcept:
        """NULL if the bounds have changed so that it is outside."""
        cdef Run* run = &self.solve.run
        gather(&run.space, run.window.point, x)
        if not contains(&run.space, run.space.n, run.window.point):
            return NULL
        return loose_trial(self.solve.dispatcher, x)

    def find(self, id):
        if self.in_window(self.number_of(id)) != NULL:
            return self.trial(self.number_of(id))
        return (id, self.pending[id].copy(), False) if id in self.pending else None

    cdef bint has_budget(self) noexcept:
        cdef const Dispatcher* dispatcher = self.solve.dispatcher
        cdef int64_t waiting = 0 if dispatcher == NULL else dispatcher.waiting
        cdef const Ledger* ledger = &self.solve.run.ledger
        return ledger.status == RUNNING and evaluations_left(ledger) > waiting

    cdef bint may_ask(self) except -1:
        """A loose trial keeps its share of the budget."""
        cdef const Ledger* ledger = &self.solve.run.ledger
        cdef int64_t out = len(self.pending) + len(self.strays)
        return self.has_budget() and ledger.evaluations + out < ledger.max_evals

    cdef object next_trial(self, bint insists):
        cdef const Window* window = self.solve.run.window
        if not self.is_measuring and window == NULL:
            return None
        # A replay may have left some waiting.
        trial = None if self.is_measuring else Driver.next_trial(self, insists)
        if trial is None and self.may_ask() and (insists or self.has_place()):
            if self.is_measuring:
                trial = self.random_trial()
            elif send_one(self.solve.dispatcher):
                trial, self.handed_out = self.trial(window.end - 1), window.end
        if trial is None and not self.pending:
            self.finish_if_over()
        return trial

    cdef bint has_place(self) except -1:
        """An overdue trial has given up its own."""
        cdef const Dispatcher* dispatcher = self.solve.dispatcher
        cdef int64_t out = len(self.pending) if dispatcher == NULL else dispatcher.waiting
        return out < self.solve.settings.concurrency

    cdef object random_trial(self):
        """From a stream of its own, so that a replay need not know how many there were."""
        cdef Run* run = &self.solve.run
        cdef Random random = run.random
        cdef double* start = run.start
        if self.failed_starts > 0:
            seed_random(&run.random, random.state[0] + self.failed_starts)
            run.start, best = NULL, (<char*> run.ledger.best_x)[:run.space.n * sizeof(double)]
            place_first_point(run)
            run.random, run.start = random, start
            memcpy(run.ledger.best_x, <const char*> best, len(best))
        self.failed_starts += 1
        return self.next_id, self.copy_of(run.first_point), False

    cdef int fail_unmeasured(self, id) except -1:
        self.strays[id] = self.pending[id]
        return 0

    cdef int enter(self, id) except -1:
        self.enter_at(id, self.pending[id])
        del self.pending[id]
        return self.enter_failures()

    cdef int enter_at(self, id, x) except -1:
        cdef int64_t number = self.number_of(id)
        cdef Trial* trial = self.in_window(number)
        if trial == NULL:
            trial, number = self.loose(data_of(x)), LOOSE + id % LOOSE
        if trial == NULL:
            raise ValueError(f"trial {id} lies outside the present bounds")
        self.write_answer(trial, self.solve.run.window.end << 32 | number)
        use_answer(self.solve.dispatcher, trial)
        return 0

    cdef int enter_failures(self) except -1:
        for id, x in list(self.strays.items()):
            self.post(None)
            self.enter_at(id, x)
            del self.strays[id]
        return 0

    cdef bint is_waiting(self) except -1:
        return self.solve.dispatcher != NULL and (len(self.pending) > 0 or self.may_ask()) and (
            self.solve.run.ledger.status not in (MAX_TIME, INTERRUPTED, ERROR_RAISED)
        )

    cdef int finish_if_over(self) except -1:
        if self.is_measuring and not self.pending and not self.may_ask():
            self.is_measuring = False
        return self.is_done or Driver.finish_if_over(self)

    def has_only_overdue(self):
        cdef const Dispatcher* dispatcher = self.solve.dispatcher
        return dispatcher != NULL and dispatcher.waiting == 0 and not self.may_ask() and (
            dispatcher.window.end > OVERDUE * self.solve.settings.concurrency or not self.pending
        )

    def finish(self):
        cdef Run* run = &self.solve.run
        run.ledger.evaluations += len(self.strays)
        if self.forgives:
            self.solve.failed_points.extend(self.strays.values())
        self.strays = {}
        end_run(&run.ledger, MAX_EVALS if run.window != NULL else NO_FINITE_VALUE)
        return Driver.finish(self)

    def result(self):
        result = Driver.result(self)
        result.nfev += len(self.strays)
        return result
