"""What looks on while a run goes: the progress bar and the checkpoint file."""

import os
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from hybridcg._core.python.bridge import Solve
from hybridcg._inputs.options import read_flag
from hybridcg._results import files
from hybridcg._results.result import Result, load_if_present, standing, to_fields

_CHECKPOINT_SECONDS = 0.25
_GREATEST_WRITING_SHARE = 0.05


class ProgressBar:
    def __init__(self, total: int | None, done: int) -> None:
        try:
            from tqdm.auto import tqdm
        except ImportError:
            raise ImportError("progress=True needs tqdm: pip install tqdm") from None
        self._bar = tqdm(total=total, initial=done, unit=" evals", unit_scale=True, miniters=1)

    def update(self, solve: Solve) -> None:
        value, evaluations = solve.counts()
        self._bar.set_postfix_str(f"best {value:.10g}", refresh=False)
        self._bar.update(evaluations - self._bar.n)

    def close(self, solve: Solve) -> None:
        self.update(solve)
        self._bar.close()


class CheckpointFile:
    def __init__(self, path: Any, n: int, resumed: Result | None) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be the path of a file, not {path!r}")
        # The objective may change the working directory.
        self._path = os.path.realpath(path)
        folder = os.path.dirname(self._path)
        if not os.path.isdir(folder):
            raise FileNotFoundError(f"the folder for checkpoint, {folder!r}, does not exist")
        if not os.access(folder, os.W_OK):
            raise PermissionError(f"the folder for checkpoint, {folder!r}, is not writable")
        saved = load_if_present(self._path, n)
        if saved is not None and (resumed is None or standing(saved) < standing(resumed)):
            raise FileExistsError(
                f"checkpoint {os.fspath(path)!r} already holds a result (fun = {saved.fun}); pass "
                "it as resume= too to continue that run, or delete it or choose another file"
            )

    def write(self, result: Result) -> None:
        files.write(self._path, *to_fields(result))


class Checkpoint:
    def __init__(self, file: CheckpointFile) -> None:
        self._file, self._next_write = file, 0.0

    def update(self, solve: Solve) -> None:
        began = time.monotonic()
        if began >= self._next_write:
            self.close(solve)
            cost = time.monotonic() - began
            self._next_write = began + max(_CHECKPOINT_SECONDS, cost / _GREATEST_WRITING_SHARE)

    def close(self, solve: Solve) -> None:
        # A replay that stopped short has nothing to add, and the file may be needed as it is.
        if solve.has_caught_up():
            self._file.write(solve.result())


def execute_watched(
    execute: Callable[[], BaseException | None], solve: Solve
) -> BaseException | None:
    request, resumed = solve.request, solve.resumed
    watchers: list[Checkpoint | ProgressBar] = []
    if request.checkpoint is not None:
        watchers.append(Checkpoint(CheckpointFile(request.checkpoint, solve.n, resumed)))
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
