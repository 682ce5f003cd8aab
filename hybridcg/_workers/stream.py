"""Feeds workers from the core's driver: each trial goes out as soon as there is room for it."""

from contextlib import ExitStack, closing
from typing import Any

from hybridcg._core.python.bridge import Solve
from hybridcg._core.python.driving import Driver
from hybridcg._core.python.unordered import UnorderedDriver
from hybridcg._solving.answers import find_answer
from hybridcg._workers.runners import open_runner


class Stream:
    """Also the iterator of its own shares, which runs dry and fills again."""

    def __init__(self, solve: Solve, stack: ExitStack, workers: Any) -> None:
        others = [[each.fun, each.jac, [*each.args]] for each in solve.nonlinear]
        arguments = (solve.fun, solve.jac, others, *solve.args)
        self._run = open_runner(stack, workers, find_answer, arguments, bool(solve.request.noisy))
        self._driver = (UnorderedDriver if solve.is_unordered else Driver)(solve, False)
        self._ids: dict[int, int] = {}  # of the trials, by the numbers of their shares
        self._shares = 0

    def __iter__(self) -> "Stream":
        return self

    def __next__(self) -> list[Any]:
        if (trial := self._driver.ask()) is None:
            raise StopIteration
        self._ids[self._shares] = trial[0]
        self._shares += 1
        return [trial[1:] if self._driver.has_derivatives else trial[1]]

    def execute(self) -> BaseException | None:
        try:
            self._driver.begin()
            self._take_answers()
        except BaseException as error:
            self._driver.fail(error)
        return self._driver.finish()

    def _take_answers(self) -> None:
        driver, has_failed = self._driver, False
        with closing(self._run(self)) as ended:
            for index, outcome in ended:
                try:
                    outcome.raise_any_error()
                    answer = outcome.answers[0]
                except BaseException as error:
                    driver.fail(error)
                    # A call that raised counts. A broken pool fails all, but one call broke it.
                    if has_failed and not outcome.trace:
                        continue
                    has_failed, answer = True, None
                driver.tell(self._ids.pop(index), answer)
                if driver.is_interrupted() or driver.has_only_overdue():
                    return
