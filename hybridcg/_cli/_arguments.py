"""Reads numbers and boxes as people type them."""

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from hybridcg._core.python.limits import MAX_VARIABLES

_LIST_FLAGS = ("--x0", "--bounds", "--region")
_NUMBER_FLAGS = ("--target", "--f-min", "--max-time", "--max-evals")
_SEPARATORS = re.compile(r"[\s,;:()\[\]]+")
_STARTS_AS_NUMBER = re.compile(r"[\s(\[]*([-+−]?(\.?\d|inf(inity)?\b|nan\b)|none\b)", re.IGNORECASE)


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its start.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def attach_numbers(words: Sequence[str]) -> list[str]:
    """Turn ``--bounds -5,5 0,1`` into one word, since argparse takes ``-5,5`` for a flag."""
    joined: list[str] = []
    for word in words:
        flag, has_value, _ = joined[-1].partition("=") if joined else ("", "", "")
        wants_number = flag in _LIST_FLAGS or (flag in _NUMBER_FLAGS and not has_value)
        if wants_number and _STARTS_AS_NUMBER.match(word) and ".py" not in word:
            joined[-1] += (" " if has_value else "=") + word
        else:
            joined.append(word)
    return joined


def number(text: str) -> float:
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def whole_number(text: str) -> int:
    if text.isdecimal():
        return int(text)  # exactly, as a long seed needs
    if not number(text).is_integer():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(number(text))


def _words(text: str) -> list[str]:
    if words := [word for word in _SEPARATORS.split(text) if word]:
        return words
    raise argparse.ArgumentTypeError("expected numbers")


def numbers(text: str) -> list[float]:
    return [number(word) for word in _words(text)]


def pairs(text: str) -> list[tuple[float | None, float | None]]:
    ends = [None if word.lower() == "none" else number(word) for word in _words(text)]
    if len(ends) % 2:
        raise argparse.ArgumentTypeError(f"{text!r} is not LOW,HIGH pairs, such as -5,5 0,1")
    return list(zip(ends[::2], ends[1::2], strict=True))


def for_each_variable(values: list[Any] | None, n: int | None, flag: str) -> list[Any] | None:
    """One value or pair stands for all the variables."""
    if values is None:
        return None
    if n is None and len(values) == 1:
        raise ValueError(f"one pair in {flag} applies to every variable; give their number with -n")
    if n is None or len(values) == n:
        return values
    if len(values) == 1:
        return values * n
    raise ValueError(f"{flag} is for {len(values)} variables, but there are {n}")


def variable_count(text: str) -> int:
    if not 1 <= (n := whole_number(text)) <= MAX_VARIABLES:
        raise argparse.ArgumentTypeError(f"must be from 1 to {MAX_VARIABLES:,}, not {text}")
    return n
