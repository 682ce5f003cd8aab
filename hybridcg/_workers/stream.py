"""Runs a concurrent search on workers: each point goes out as soon as there is room for it."""

from contextlib import ExitStack, closing
from typing import Any

from hybridcg._core.python.driving import Driver
from hybridcg._results.result import Vector
from hybridcg._solving.answers import Mailbox, find_answer
from hybridcg._solving.plan import Plan
from hybridcg._workers.runners import open_runner


class Stream:
    """Also the iterator of its own shares, which runs dry and fills again."""

    def __init__(self, plan: Plan, stack: ExitStack, workers: Any) -> None:
        others = [(each.fun, each.jac, each.args) for each in plan.nonlinear]
        self._run = open_runner(
            stack, workers, find_answer, (plan.fun, plan.jac, others, *plan.args)
        )
        self._mailbox = Mailbox(plan)
        self._driver = Driver(plan.solve)
        self._numbers: dict[int, int] = {}  # of the trials, by those of their shares
        self._shares = 0

    def __iter__(self) -> "Stream":
        return self

    def __next__(self) -> list[Any]:
        if (trial := self._driver.ask()) is None:
            raise StopIteration
        self._numbers[self._shares] = trial[0]
        self._shares += 1
        return self._share_of(*trial[1:])

    def _share_of(self, x: Vector, wants_jac: bool) -> list[Any]:
        return [(x, wants_jac) if self._mailbox.has_derivatives else x]

    def execute(self) -> BaseException | None:
        try:
            if self._start():
                self._take_answers()
        except BaseException as error:
            self._driver.fail(error)
        return self._driver.finish()

    def _start(self) -> bool:
        driver = self._driver
        if not driver.begin():
            return False
        if (x := driver.point_to_measure()) is not None:
            for _, outcome in list(self._run([self._share_of(x, True)])):
                if outcome.error is not None:
                    driver.count_failure()
                outcome.raise_any_error()
                self._mailbox.put(outcome.answers[0])
        return driver.start([], False)

    def _take_answers(self) -> None:
        driver, has_failed = self._driver, False
        with closing(self._run(self)) as ended:
            for index, outcome in ended:
                number = self._numbers.pop(index)
                try:
                    outcome.raise_any_error()
                    self._mailbox.put(outcome.answers[0])
                except BaseException as error:
                    driver.fail(error)
                    # A call that raised counts. A broken pool fails all, but one call broke it.
                    if has_failed and not outcome.trace:
                        continue
                    has_failed = True
                    self._mailbox.put(self._mailbox.failure)
                driver.tell(number, False)
                if driver.is_interrupted():
                    return
