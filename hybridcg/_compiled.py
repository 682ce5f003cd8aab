"""Recognises objectives that are already compiled."""

from typing import Any


def as_native(fun: Any) -> Any:
    """Return a NativeFunction for a compiled objective, and anything else unchanged."""
    return fun
