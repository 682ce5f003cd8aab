"""One core run behind an `Optimizer`, and the trials that it has handed out."""

from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np

from hybridcg._core.python.driving import Driver
from hybridcg._inputs.returns import as_jacobian
from hybridcg._results.journal import Journal, Sizes
from hybridcg._results.result import Result, Vector, standing
from hybridcg._results.status import Status
from hybridcg._solving.answers import Answer, Mailbox, is_defined
from hybridcg._solving.plan import Plan
from hybridcg._solving.request import Request


@dataclass
class Books:
    """What a session must know, besides its journal, to give the same trials the same ids."""

    next_id: int = 0
    first_id: int = 0  # of the core's own trials
    failed_starts: int = 0  # before the sizes of the outputs were known
    strays: dict[int, Vector] = field(default_factory=dict)  # pending when a replay failed
    pending: dict[int, Vector] = field(default_factory=dict)


class Session:
    def __init__(
        self,
        request: Request,
        resumed: Result | None,
        journal: Journal | None,
        books: Books,
        sizes: Sizes | None = None,
    ) -> None:
        self.books, self.plan = books, Plan(request, resumed, journal)
        self._mailbox = Mailbox(self.plan)
        self.plan.set_out(request.rng, True, sizes)
        self._driver = driver = Driver(self.plan.solve)
        driver.ignore_signals()
        self._stray_ids = list(books.strays)
        self._first: Vector | None = None  # the point whose answer gives the sizes
        self.is_done = not (
            driver.begin() and all(driver.count_failure() for _ in range(books.failed_starts))
        )
        if not self.is_done:
            self._first = driver.point_to_measure()
            if self._first is None:
                driver.start(list(books.strays.values()), True)
        self._finish_if_over()

    def _id_of(self, number: int) -> int:
        strays = len(self._stray_ids)
        if number < strays:
            return self._stray_ids[number]
        return self.books.first_id + self.books.failed_starts + number - strays

    def _number_of(self, id: int) -> int:
        if id in self.books.strays:
            return self._stray_ids.index(id)
        return id - self._id_of(len(self._stray_ids)) + len(self._stray_ids)

    def matches_books(self) -> bool:
        """Whether the replay has led to the trials that were handed out."""
        return not self.plan.solve.unreplayed() and all(
            (found := self.find(id)) is not None and np.array_equal(found[0], x)
            for id, x in self.books.pending.items()
        )

    def find(self, id: int) -> tuple[Vector, bool] | None:
        """A trial that waits for its answer: x, and whether it wants derivatives."""
        if self._first is not None:
            is_first = id == self._id_of(0)
            return (self._first.copy(), self._mailbox.has_derivatives) if is_first else None
        trial = self._driver.trial(self._number_of(id))
        return None if trial is None else trial[1:]

    def hand_out(self) -> tuple[int, Vector, bool] | None:
        books = self.books
        while True:
            if self._first is None:
                trial = self._driver.ask()
            else:
                trial = 0, self._first.copy(), self._mailbox.has_derivatives
            if trial is None or (id := self._id_of(trial[0])) >= books.next_id:
                break
            if self._first is not None:
                return None
        if trial is None:
            return None
        books.next_id, books.pending[id] = id + 1, trial[1].copy()
        return id, *trial[1:]

    def tell(self, id: int, answer: Answer) -> None:
        self._mailbox.put(answer)
        if self._first is None:
            self._check_jacobians(answer)
            self._driver.tell(self._number_of(id), True)
        elif any(np.ndim(each) == 0 and each != each for each in self._vectors_in(answer)):
            self.books.failed_starts += 1  # one NaN does not say how many values there are
            self._first = self._driver.point_to_measure() if self._driver.count_failure() else None
        else:
            try:
                self._driver.start([], True)
            finally:
                self._first = self._driver.point_to_measure()
        del self.books.pending[id]
        self._finish_if_over()

    def _check_jacobians(self, answer: Answer) -> None:
        """The core reads them only once a constraint binds, which may be much later."""
        for k, each in enumerate(self.plan.nonlinear):
            if answer.derivatives[k + 1] is not None and is_defined(answer.values[k + 1]):
                count = self.plan.solve.output_sizes()[1][k]
                as_jacobian(answer.derivatives[k + 1], each.number, count, self.plan.n)

    def _vectors_in(self, answer: Answer) -> list[Any]:
        return answer.values if self.plan.is_fit else answer.values[1:]

    def _finish_if_over(self) -> None:
        if self._first is None and not self._driver.wants_answers():
            self.is_done = True
            if (error := self._driver.finish()) is not None:
                raise error

    def result(self) -> Result:
        plan = self.plan
        result = plan.result(plan.solve)
        # A problem with outputs has its resumed best point evaluated again, which takes a while.
        if plan.base is not None and standing(plan.base) < standing(result):
            result.x, result.fun, result._extras = plan.base.x, plan.base.fun, plan.base._extras
            result._minima_table = plan.base._minima_table
            if self.is_done and result.feasible:
                result.status, result.success = Status.MAX_EVALS, plan.target == -inf
                result.message = plan.messages[result.status]
        return result
