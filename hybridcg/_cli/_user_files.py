"""Finds what ``file.py:name`` refers to."""

import codecs
import sys
from collections.abc import Callable
from functools import cache, reduce
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from hybridcg._inputs.options import suggest


def names_a_file(reference: str) -> bool:
    return any(mark in reference for mark in (".py", "/", "\\"))


def split(reference: str) -> tuple[str, str]:
    file, _, name = reference.rpartition(":")  # the last colon, as a Windows path has one too
    if not file or not all(part.isidentifier() for part in name.split(".")):
        raise ValueError(f"{reference!r} names no function; write FILE.py:FUNCTION")
    return file, name


def load(reference: str, kind: Any = Callable) -> Any:
    """`kind` is that of the names to suggest."""
    file, name = split(reference)
    module = _run_file(Path(file).expanduser().resolve())
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        known = [key for key, value in vars(module).items() if isinstance(value, kind)]
        known = [key for key in known if not key.startswith("__")]
        lack = "it defines no function" if kind is Callable else "it defines no dict"
        advice = suggest(name, known) if known else lack
        raise ValueError(f"{file} has no {name!r}; {advice}") from None


@cache
def _run_file(path: Path) -> ModuleType:
    data = path.read_bytes()
    # Python refuses UTF-16, but it is what `>` writes in Windows PowerShell.
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if not is_utf16 and b"\0" in data:
        raise ValueError(f"{str(path)!r} is not Python source; save it as UTF-8 text")
    code = compile(data.decode("utf-16") if is_utf16 else data, path, "exec", dont_inherit=True)

    # Under its own name where that is free, so that neighbours and workers can import it.
    is_free = path.stem.isidentifier() and path.stem not in sys.modules
    sys.path.insert(0, str(path.parent))
    spec = find_spec(path.stem) if is_free and not is_utf16 else None
    is_importable = spec is not None and spec.origin == str(path)
    module = ModuleType(path.stem if is_importable else "_hybridcg_user_file")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    # A script that reads its own arguments must not find ours.
    arguments, sys.argv = sys.argv, [str(path)]
    try:
        exec(code, vars(module))
    finally:
        sys.argv = arguments
        if not is_importable:
            del sys.modules[module.__name__]  # so its functions go to workers by value
    return module
