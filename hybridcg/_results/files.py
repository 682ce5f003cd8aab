"""Saved results: a ZIP of one JSON header and NumPy arrays. Nothing in it is executed."""

import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridcg._results.status import Status

FORMAT = "hybridcg-result"
VERSION = 2

PathLike = str | os.PathLike[str]
Arrays = dict[str, NDArray[Any]]

# Since version 2: a journal or an optimizer's state, as JSON and arrays that its owner checks.
Attached = tuple[dict[str, Any], Arrays]
ATTACHED = "attached/"  # begins the names of those arrays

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
    if not arrays["random_state"].any() or (arrays["history_nfev"] < 1).any():
        raise ValueError("its random state or history is impossible")


def read(path: PathLike) -> tuple[dict[str, Any], Arrays]:
    name = os.fspath(path)
    with open(name, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                header = json.loads(archive.read(_HEADER))
                _check_version(header)
                if damaged := archive.testzip():
                    raise ValueError(f"the checksum of {damaged} is wrong")
                keys = [*ARRAY_TYPES, *header.get("extras", ()), *header.get("attached_arrays", ())]
                arrays = {key: _read_array(archive, key) for key in keys}
            check(header, arrays)
            return header, arrays
        except _NewerFormatError as error:
            raise ValueError(f"{name!r} {error}") from None
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            KeyError,
            OSError,
            RuntimeError,
            TypeError,
            ValueError,
        ) as error:
            raise ValueError(
                f"{name!r} is truncated, damaged or not a hybridcg result ({error}); "
                "it was left as it is"
            ) from None


def _read_array(archive: zipfile.ZipFile, key: str) -> NDArray[Any]:
    with archive.open(f"{key}.npy") as member:
        return np.lib.format.read_array(member, allow_pickle=False)


def write(path: PathLike, header: dict[str, Any], arrays: Arrays) -> None:
    """Whenever the process dies, `path` holds either the old file or the new one, whole."""
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name}.{os.urandom(4).hex()}.tmp")
    try:
        with open(partial, "xb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(_HEADER, json.dumps(header, indent=1))
                for key, array in arrays.items():
                    with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
