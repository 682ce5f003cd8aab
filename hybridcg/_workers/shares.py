"""The unit of work that goes to a worker: a share of the arguments of one function."""

import traceback
from collections.abc import Callable, Generator, Iterable
from typing import Any, NamedTuple


class WorkerTraceback(Exception):
    """Carries the text of a traceback, which does not survive pickling."""


class Outcome(NamedTuple):
    """The answers up to the first error. Without a trace, the worker was lost."""

    answers: list[Any]
    error: BaseException | None = None
    trace: str = ""

    def raise_any_error(self) -> None:
        if self.error is None:
            return
        if self.trace and self.error.__traceback__ is None:
            raise self.error from WorkerTraceback(f"\n{self.trace}")
        raise self.error


# Yields the index and outcome of each share as it ends. After an error it starts no more, but
# waits for those under way unless it is closed. It asks for more shares after each outcome, even
# if there were none before.
Runner = Callable[[Iterable[Any]], Generator[tuple[int, Outcome], None, None]]


def call_on_each(function: Callable[[Any], Any], share: Iterable[Any], _: object = None) -> Outcome:
    """The last argument sets a call apart, for an executor that would merge equal ones."""
    answers = []
    try:
        for argument in share:
            answers.append(function(argument))
    except BaseException as error:
        return Outcome(answers, error, traceback.format_exc())
    return Outcome(answers)
