"""What looks on while a run goes: the progress bar and the checkpoint file."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

from hybridcg._core.problems.problem import Problem
from hybridcg._core.python.bridge import Solve
from hybridcg._inputs.options import read_flag
from hybridcg._results.checkpoint import Checkpoint
from hybridcg._solving.bars import open_bar

_STATE_SECONDS = 0.25
_GREATEST_WRITING_SHARE = 0.05


class ProgressBar:
    def __init__(self, total: int | None, done: int) -> None:
        self._bar = open_bar(total, done, "evals")

    def update(self, solve: Solve) -> None:
        value, evaluations = solve.counts()
        self._bar.set_postfix_str(f"best {value:.10g}", refresh=False)
        self._bar.update(evaluations - self._bar.n)

    def close(self, solve: Solve) -> None:
        self.update(solve)
        self._bar.close()


class Saver:
    def __init__(self, checkpoint: Checkpoint, solve: Solve) -> None:
        self._checkpoint, self._next_state = checkpoint, 0.0
        # A built-in never keeps the next update waiting, and a write would cost it many calls.
        if not isinstance(solve.fun, Problem):
            solve.keeper.listener = partial(checkpoint.add_entries, state=solve.result)

    def update(self, solve: Solve) -> None:
        self._checkpoint.add_entries(solve.keeper.words(), solve.result)
        began = time.monotonic()
        if began >= self._next_state:
            self._checkpoint.add_state(solve.result())
            cost = time.monotonic() - began
            self._next_state = began + max(_STATE_SECONDS, cost / _GREATEST_WRITING_SHARE)

    def close(self, solve: Solve) -> None:
        solve.keeper.listener = None
        self._checkpoint.release()
        # A replay that stopped short has nothing to add, and the file may be needed as it is.
        if solve.has_caught_up():
            self._checkpoint.rewrite(solve.result())


def execute_watched(
    execute: Callable[[], BaseException | None], solve: Solve
) -> BaseException | None:
    request, resumed = solve.request, solve.resumed
    watchers: list[Saver | ProgressBar] = []
    if request.checkpoint is not None:
        watchers.append(Saver(Checkpoint(request.checkpoint, solve, resumed), solve))
    if read_flag(request.progress, "progress"):
        watchers.append(ProgressBar(solve.max_evals, resumed.nfev if resumed else 0))
    solve.watchers = [watcher.update for watcher in watchers]
    error = execute()
    try:
        with ExitStack() as stack:
            for watcher in watchers:
                stack.callback(watcher.close, solve)
    except BaseException as closing_error:  # a full disk must not cost the result
        return error or closing_error
    return error
