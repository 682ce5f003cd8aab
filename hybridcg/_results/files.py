"""Saved results: a ZIP of one JSON header and NumPy arrays. Nothing in it is executed.

While a run goes on, its checkpoint has a tail of entries after the ZIP: those of the journal, and
now and then a later state, which is such a ZIP without the record's arrays. Each has a checksum, so
a tail that was cut anywhere still gives all before the cut.
"""

import io
import json
import os
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from hybridcg._core.python.entries import HEADER_WORDS, find_entries, make_entry
from hybridcg._results.replacing import replacing
from hybridcg._results.status import Status

FORMAT = "hybridcg-result"
VERSION = 3

PathLike = str | os.PathLike[str]
Arrays = dict[str, NDArray[Any]]

# Since version 2: a journal or an optimizer's state, as JSON and arrays that its owner checks.
Attached = tuple[dict[str, Any], Arrays]
ATTACHED = "attached/"  # begins the names of those arrays

RECORD = "record/"  # since version 3

_END = b"hybridcg: the ZIP ends with this comment, and entries may follow"
_STATE = 2**64 - 1  # in place of the number of a call
_HEADER = "header.json"
ARRAY_TYPES = {
    "x": "<f8",
    "fun": "<f8",
    "minima": "<f8",
    "history_nfev": "<i8",
    "history_fun": "<f8",
    "random_state": "<u8",
}
# Since version 2, and only in some results. They are float64, and "n" stands for the size of x.
EXTRA_SHAPES: dict[str, tuple[str, ...]] = {
    "jac": ("n",),
    "hess_inv": ("n", "n"),
    "feasible": (),
    "violations": ("constraints",),
    "multipliers": ("constraints",),
    "residuals": ("residuals",),
    "on_bound": ("n",),
    "unscaled_covariance": ("n", "n"),
    "unscaled_variances": ("n",),  # since version 3, in place of the last
    "variance": (),
    "fun_stderr": (),
}
HEADER_TYPES = {
    "nfev": int,
    "njev": int,
    "nit": int,
    "status": int,
    "success": bool,
    "message": str,
    "method": str,
}

_DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, LookupError, OSError, RuntimeError, TypeError,
    ValueError,
)  # fmt: skip


class _NewerFormatError(ValueError):
    pass


def _check_version(header: Any) -> None:
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise ValueError("its header is of another format")
    if header["version"] > VERSION:
        raise _NewerFormatError(
            f"has format version {header['version']}, newer than this hybridcg reads "
            f"({VERSION}); upgrade hybridcg"
        )


def check(header: dict[str, Any], arrays: Arrays) -> None:
    _check_version(header)
    for name, kind in HEADER_TYPES.items():
        if type(header[name]) is not kind:
            raise ValueError(f"{name} is not of type {kind.__name__}")
    Status(header["status"])
    if not all(0 <= header[name] < 2**62 for name in ("nfev", "njev", "nit")):
        raise ValueError("a count is out of range")
    n, improvements = arrays["x"].size, arrays["history_nfev"].size
    shapes = {
        "x": (n,),
        "fun": (),
        "minima": (len(arrays["minima"]), n + 2),
        "history_nfev": (improvements,),
        "history_fun": (improvements,),
        "random_state": (4,),
    }
    for name, shape in shapes.items():
        if arrays[name].shape != shape or arrays[name].dtype != ARRAY_TYPES[name]:
            raise ValueError(f"{name} has the wrong shape or type")
    sizes = {"n": n}
    for name in header.get("extras", ()):
        axes = zip(EXTRA_SHAPES[name], arrays[name].shape, strict=True)
        if arrays[name].dtype != "<f8" or any(sizes.setdefault(a, s) != s for a, s in axes):
            raise ValueError(f"{name} has the wrong shape or type")
    if not (np.isfinite(arrays["x"]).all() and np.isfinite(arrays["minima"]).all()):
        raise ValueError("a point is not finite")
    if not arrays["random_state"].any() or (arrays["history_nfev"] < 0).any():
        raise ValueError("its random state or history is impossible")


@contextmanager
def refusing_damage(path: PathLike) -> Iterator[None]:
    name = os.fspath(path)
    try:
        yield
    except _NewerFormatError as error:
        raise ValueError(f"{name!r} {error}") from None
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.filename is not None:  # it cannot be opened
            raise
        raise ValueError(
            f"{name!r} is truncated, damaged or not a hybridcg result ({error}); "
            "it was left as it is"
        ) from None


def read(path: PathLike) -> tuple[dict[str, Any], Arrays]:
    content = Path(path).read_bytes()
    end = place + len(_END) if (place := content.find(_END)) >= 0 else len(content)
    header, arrays = _unzip(content[:end], True)
    tail = np.frombuffer(content, "<u8", (len(content) - end) // 8, end).copy()
    if len(tail) == 0:
        return header, arrays
    places = find_entries(tail)
    rest = tail[places[-1] :]
    if len(rest) > HEADER_WORDS and int(rest[2]) <= len(rest) - HEADER_WORDS:
        warnings.warn(
            f"the last {rest.nbytes:,} bytes of {os.fspath(path)!r} are damaged and were left out",
            RuntimeWarning,
            stacklevel=3,
        )
    is_state = tail[places[:-1]] == _STATE
    record = {name: arrays[name] for name in header["record_arrays"]}
    later = tail[: places[-1]][np.repeat(~is_state, np.diff(places))]
    record[RECORD + "words"] = np.concatenate([record[RECORD + "words"], later])
    if is_state.any():
        entry = tail[places[:-1][is_state][-1] :]
        header, arrays = _unzip(entry[HEADER_WORDS:].view(np.uint8)[: entry[1]].tobytes(), False)
    return header, arrays | record


def _unzip(content: bytes, has_record: bool) -> tuple[dict[str, Any], Arrays]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        header = json.loads(archive.read(_HEADER))
        _check_version(header)
        if damaged := archive.testzip():
            raise ValueError(f"the checksum of {damaged} is wrong")
        keys = [*ARRAY_TYPES, *header.get("extras", ()), *header.get("attached_arrays", ())]
        keys += header.get("record_arrays", ()) if has_record else ()
        return header, {key: _read_array(archive, key) for key in keys}


def _read_array(archive: zipfile.ZipFile, key: str) -> NDArray[Any]:
    with archive.open(f"{key}.npy") as member:
        return np.lib.format.read_array(member, allow_pickle=False)


def _zip(file: BinaryIO, header: dict[str, Any], arrays: Arrays, comment: bytes) -> None:
    archive = zipfile.ZipFile(file, "w")
    try:
        archive.comment = comment
        archive.writestr(_HEADER, json.dumps(header, indent=1))
        for key, array in arrays.items():
            with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
        archive.close()
    finally:
        archive.fp = None  # closing a half-written one would put an error in place of Ctrl-C


def state_entry(header: dict[str, Any], arrays: Arrays) -> NDArray[np.uint64]:
    _zip(file := io.BytesIO(), header, arrays, b"")
    return make_entry(_STATE, file.getvalue())


def write(path: PathLike, header: dict[str, Any], arrays: Arrays) -> None:
    with replacing(path) as file:
        _zip(file, header, arrays, _END)
