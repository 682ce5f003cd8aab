"""One way to run shares on any of the things that `workers=` may be."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

from hybridcg._workers.calls import Call, NoisyCall
from hybridcg._workers.executors import as_executor, is_dask, run_on_dask, run_on_executor
from hybridcg._workers.processes import ProcessPool, is_count, read_worker_count
from hybridcg._workers.shares import Outcome, Runner


def is_serial(workers: Any) -> bool:
    return workers is None or (is_count(workers) and workers == 1)


def open_runner(
    stack: ExitStack, workers: Any, fun: Any, args: tuple[Any, ...], is_noisy: bool
) -> Runner:
    """Dask before 2025 takes any tuple in `args` that begins with a function for a call of it."""
    kind = NoisyCall if is_noisy else Call
    call = kind(fun, *args)
    if is_count(workers):
        return stack.enter_context(closing(ProcessPool(read_worker_count(workers), call))).run
    if is_dask(workers):
        return run_on_dask(workers, kind, fun, args)
    if (executor := as_executor(workers)) is not None:
        return partial(run_on_executor, executor, call)
    if callable(mapper := getattr(workers, "map", workers)):
        return partial(_run_by_map, mapper, call)
    raise TypeError(
        f"workers must be a count, a map-like callable or an executor, not {workers!r:.80}"
    )


def _run_by_map(
    mapper: Any, call: Call, shares: Iterable[Any]
) -> Generator[tuple[int, Outcome], None, None]:
    """For shares of one, in rounds of all that are waiting."""
    waiting, first = iter(shares), 0
    while points := [share[0] for share in waiting]:
        answers, end = _answers_by_map(mapper, call, points), first + len(points)
        while True:
            try:
                outcome = next(answers, None)
            except BaseException as error:
                if first == end:
                    raise
                outcome = Outcome([], error)
            if outcome is None:
                break
            yield first, outcome
            if outcome.error is not None:
                return
            first += 1


def _answers_by_map(mapper: Any, call: Call, points: list[Any]) -> Iterator[Outcome]:
    stops: list[StopIteration] = []
    # The built-in map would take a StopIteration from the objective for its own end.
    function = partial(_note_stop, call, stops) if mapper is map else call
    count = 0
    try:
        answers = mapper(function, points)
    except StopIteration as stop:  # which a generator cannot raise
        answers, stops = (), [stop]
    for count, answer in enumerate(answers, 1):
        if count > len(points):
            raise ValueError(f"{len(points)} points were sent out, but more values came back")
        yield Outcome([answer])
    if stops:
        yield Outcome([], stops.pop())
    elif count < len(points):
        raise ValueError(f"{len(points)} points were sent out, but {count} values came back")


def _note_stop(call: Call, stops: list[StopIteration], x: Any) -> Any:
    try:
        return call(x)
    except StopIteration as stop:
        stops.append(stop)
        raise
