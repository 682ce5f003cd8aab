"""The unit of work that goes to a worker: a share of the arguments of one function."""

import pickle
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


class Call:
    """The objective with its arguments, in a form that reaches other processes."""

    def __init__(self, fun: Any, *args: Any) -> None:
        self._parts = (fun, *args)
        self._pickled: bytes | None = None

    def __call__(self, x: Any) -> Any:
        return self._parts[0](x, *self._parts[1:])

    def __reduce__(self) -> tuple[Any, ...]:
        if self._pickled is None:
            self._pickled = pickle_with_closures(self._parts)
        return _unpickle_call, (self._pickled,)


def _unpickle_call(pickled: bytes) -> Call:
    return Call(*pickle.loads(pickled))


def call_on_each(function: Callable[[Any], Any], share: Iterable[Any]) -> Outcome:
    answers = []
    try:
        for argument in share:
            answers.append(function(argument))
    except BaseException as error:
        return Outcome(answers, error, traceback.format_exc())
    return Outcome(answers)


def pickle_with_closures(value: Any) -> bytes:
    try:
        import cloudpickle
    except ImportError:
        try:
            return pickle.dumps(value)
        except (pickle.PicklingError, AttributeError) as error:
            raise TypeError(
                "sending a lambda or closure to these workers needs cloudpickle: "
                "pip install cloudpickle"
            ) from error
    return bytes(cloudpickle.dumps(value))
