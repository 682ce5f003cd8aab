"""A study's folder: claims it, and keeps each run safe as it arrives."""

import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from hybridcg.study import _runs_file, _settings
from hybridcg.study._runs_file import Run
from hybridcg.study._settings import Settings
from hybridcg.study._text import csv_lines

SETTINGS_FILE = "study.json"
RUNS_FILE = "runs.csv"


def replace(path: Path, data: bytes) -> None:
    """Whenever the process dies, `path` holds either the old file or the new one, whole."""
    partial = path.with_name(f".{path.name}.{os.urandom(4).hex()}.tmp")
    try:
        with open(partial, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def claimed(folder: Path, settings: Settings) -> Iterator[str]:
    """Begin a study in `folder`, or check that it holds this one. Yields the first release."""
    description = _settings.describe(settings)
    if folder.exists() and not folder.is_dir():
        raise FileExistsError(f"{str(folder)!r} is a file; a study needs a folder")
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / SETTINGS_FILE
    if not path.exists():
        if others := sorted(name for name in os.listdir(folder) if not name.startswith(".")):
            raise FileExistsError(
                f"{str(folder)!r} holds {others[0]!r} and no {SETTINGS_FILE}, so it is not a "
                "study; choose a new or empty folder"
            )
        replace(path, json.dumps(description, indent=1).encode() + b"\n")
    with _locked(path):
        yield _settings.check_saved(path, description)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    with open(path, "rb") as file:
        if sys.platform == "win32":
            yield
            return
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise FileExistsError(f"a study is running in {str(path.parent)!r} now") from None
        except OSError:  # some network file systems have no locks
            yield
            return
        try:
            yield
        finally:
            fcntl.flock(file, fcntl.LOCK_UN)  # forked workers would otherwise keep it


def read_runs(folder: Path, settings: Settings) -> list[Run]:
    path = folder / RUNS_FILE
    data = path.read_bytes() if path.exists() else b""
    return _runs_file.decode(data, settings, str(path)) if data else []


def write_runs(folder: Path, runs: list[Run]) -> None:
    replace(folder / RUNS_FILE, _runs_file.encode(runs))


@contextmanager
def appending(folder: Path, runs: list[Run]) -> Iterator[Callable[[Run], None]]:
    """Yield a function that adds a run to the file, and to `runs`, which the file holds."""
    path = folder / RUNS_FILE
    old = path.read_bytes() if path.exists() else b""
    if old and not old.startswith(_runs_file.encode(runs).rstrip(b"\n")):
        # A spreadsheet saved it, perhaps with notes that writing it afresh would lose.
        copies = (folder / f"runs-edited-{number}.csv" for number in count(1))
        replace(next(copy for copy in copies if not copy.exists()), old)
    write_runs(folder, runs)
    with open(path, "ab") as file:

        def append(run: Run) -> None:
            file.write(csv_lines([run]).encode())
            file.flush()
            runs.append(run)

        yield append
