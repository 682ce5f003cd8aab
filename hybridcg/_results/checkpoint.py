"""Keeps a run in its file as it goes: each evaluation is appended at once, and the state now and
then. files.py has the form."""

import os
from collections.abc import Callable, Sized
from contextlib import suppress
from typing import Any

from hybridcg._core.python.plan import Plan
from hybridcg._results import files
from hybridcg._results.evaluations import Words, starts_with
from hybridcg._results.result import Result, load_if_present, standing, to_fields

# The file is written anew once its outdated states take more than this and more than the rest, so
# that this costs no more than appending them did.
_LEAST_OUTDATED_BYTES = 1 << 20


def _words(result: Result) -> Sized:
    return () if result.evaluations is None else result.evaluations._words


def _table_rows(result: Result) -> int:
    tables = () if result.evaluations is None else result.evaluations._earlier
    return sum(len(table.fun) for table in tables)


class Checkpoint:
    def __init__(self, path: Any, plan: Plan, resumed: Result | None) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be the path of a file, not {path!r}")
        # The objective may change the working directory.
        self._path, self._n, self._space = os.path.realpath(path), plan.n, plan.space
        folder = os.path.dirname(self._path)
        if not os.path.isdir(folder):
            raise FileNotFoundError(f"the folder for checkpoint, {folder!r}, does not exist")
        if not os.access(folder, os.W_OK):
            raise PermissionError(f"the folder for checkpoint, {folder!r}, is not writable")
        self._descriptor: int | None = None
        self._inode, self._size, self._state_bytes = -1, 0, 0  # of the file as it was left
        self._words = 0  # of the journal, that it has
        self._table_rows = 0  # of the record's tables, which only the ZIP can hold
        self._is_unsure = False  # whether its last entry is of a call that the run has forgotten
        self._check_replaceable(resumed, True)

    def _check_replaceable(self, result: Result | None, is_start: bool) -> None:
        if (saved := load_if_present(self._path, self._n, self._space)) is None:
            return
        if result is None or (is_start and standing(saved) < standing(result)):
            raise FileExistsError(
                f"checkpoint {self._path!r} already holds a result (fun = {saved.fun}); pass "
                "it as resume= too to continue that run, or delete it or choose another file"
            )
        if saved.evaluations is not None:
            has_more = not starts_with(result.evaluations, saved.evaluations, self._is_unsure)
        else:
            has_more = is_start and saved._attached is not None and saved.nfev > result.nfev
        if has_more:
            raise FileExistsError(
                f"checkpoint {self._path!r} holds evaluations that this run lacks ({saved.nfev} in "
                "all); resume from it instead, or choose another file"
            )

    def add_entries(self, words: Words, state: Callable[[], Result]) -> None:
        """`words` is the whole journal. If this raises, the file is as it was."""
        if len(words) == self._words and self._inode != -1:
            return
        # The first entry may be what shows the layout of them all.
        if self._words == 0 or (self._descriptor is None and not self._reopen()):
            self.rewrite(state())
        else:
            self._append(words[self._words :])
            self._words = len(words)

    def add_state(self, result: Result) -> None:
        self.release()  # so that it shows if the file has been moved or replaced
        is_due = self._state_bytes > max(_LEAST_OUTDATED_BYTES, self._size - self._state_bytes)
        is_due |= _table_rows(result) != self._table_rows or len(_words(result)) != self._words
        if is_due or not self._reopen():
            self.rewrite(result)
            return
        entry = files.state_entry(*to_fields(result, with_record=False))
        self._append(entry)
        self._state_bytes += entry.nbytes
        assert self._descriptor is not None
        os.fsync(self._descriptor)

    def rewrite(self, result: Result) -> None:
        self.release()
        if not self._is_as_left():
            self._check_replaceable(result, False)
        files.write(self._path, *to_fields(result))
        status = os.stat(self._path)
        self._inode, self._size, self._state_bytes = status.st_ino, status.st_size, 0
        self._words, self._table_rows = len(_words(result)), _table_rows(result)
        self._is_unsure = False

    def doubt(self) -> None:
        """After Ctrl-C, which may have come between a write and the note of it."""
        self._is_unsure, self._inode = True, -1

    def release(self) -> None:
        if (descriptor := self._descriptor) is not None:
            self._descriptor = None
            os.close(descriptor)

    def _is_as_left(self) -> bool:
        with suppress(FileNotFoundError):
            status = os.stat(self._path)
            return (status.st_ino, status.st_size) == (self._inode, self._size)
        return False

    def _reopen(self) -> bool:
        if self._is_as_left():
            flags = os.O_WRONLY | os.O_APPEND | getattr(os, "O_BINARY", 0)
            self._descriptor = os.open(self._path, flags)
        return self._descriptor is not None

    def _append(self, words: Words) -> None:
        assert self._descriptor is not None
        rest = words.data.cast("B")
        try:
            while rest:
                rest = rest[os.write(self._descriptor, rest) :]
        except BaseException as error:
            with suppress(OSError):
                os.ftruncate(self._descriptor, self._size)
            self.release()
            error.add_note(f"hybridcg: in adding to {self._path!r}, which keeps what it had")
            raise
        self._size += words.nbytes
