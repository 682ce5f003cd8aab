"""The kinds of named variables."""

import math
import numbers
import sys
from collections.abc import Iterable, Set
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridcg._inputs.options import read_flag, read_number

_LARGEST_WHOLE = 2**53  # beyond it x, a float array, skips whole numbers


def _read_range(low: Any, high: Any, log: Any) -> tuple[float, float, bool]:
    low = -math.inf if low is None else read_number(low, "low")
    high = math.inf if high is None else read_number(high, "high")
    if not (low <= high and low < math.inf and high > -math.inf):
        raise ValueError(f"no number lies between low = {low:g} and high = {high:g}")
    if (log := read_flag(log, "log")) and not (sys.float_info.min <= low and high < math.inf):
        raise ValueError(f"a log scale needs finite ends above 0, not {low:g} and {high:g}")
    return low, high, log


@dataclass(frozen=True, init=False)
class Real:
    """A float from `low` to `high`. With `log`, equal ratios count as equal distances.

    Examples
    --------
    >>> from hybridcg import Choice, Integer, Real, minimize
    >>> space = {"rate": Real(1e-5, 1, log=True), "depth": Integer(1, 8), "f": Choice(["a", "b"])}
    >>> def loss(p):
    ...     return abs(p["rate"] - 0.01) + abs(p["depth"] - 3) + (p["f"] == "a")
    >>> best = minimize(loss, bounds=space, max_evals=60, rng=0).params
    >>> round(best["rate"], 2), best["depth"], best["f"]
    (0.01, 3, 'b')
    """

    low: float
    high: float
    log: bool

    def __init__(self, low: float | None, high: float | None, log: bool = False) -> None:
        vars(self).update(zip(("low", "high", "log"), _read_range(low, high, log), strict=True))


@dataclass(frozen=True, init=False)
class Integer:
    """An int from `low` to `high`, both included. `log` is as for `Real`."""

    low: int
    high: int
    log: bool

    def __init__(self, low: int, high: int, log: bool = False) -> None:
        log = _read_range(low, high, log)[2]
        for end in (low, high):
            if end is None or not abs(end) <= _LARGEST_WHOLE or end != int(end):
                raise ValueError(f"an Integer's ends must be whole, and at most 2**53, not {end}")
        vars(self).update(low=int(low), high=int(high), log=log)


@dataclass(frozen=True, init=False)
class Choice:
    """One of some options, which may be any objects. None is nearer to one than to another."""

    options: tuple[Any, ...]

    def __init__(self, options: Iterable[Any]) -> None:
        # A set's order changes from one process to the next, and with it the meaning of a file.
        is_set = isinstance(options, Set) and not hasattr(options, "mapping")
        if is_set or isinstance(options, str | bytes) or not isinstance(options, Iterable):
            raise TypeError(f"a Choice takes a list of options, not {options!r:.80}")
        listed = tuple(options.tolist() if isinstance(options, np.ndarray) else options)
        if not listed:
            raise ValueError("a Choice needs at least one option")
        places: dict[Any, int] = {}
        for k, option in enumerate(listed):
            if places.setdefault(_key_of(option), k) != k:
                raise ValueError(f"a Choice has the option {option!r:.80} twice")
        vars(self).update(options=listed, _places=places)

    def __reduce__(self) -> tuple[Any, ...]:
        return Choice, (self.options,)  # a copy's options have other addresses

    def index(self, option: Any) -> int | None:
        """Of that very object, or of one that is equal: by preference, of a like kind."""
        place: int | None = vars(self)["_places"].get(_key_of(option))
        if place is not None:
            return place
        for k, each in enumerate(self.options):
            with suppress(ValueError, TypeError):  # arrays
                if each == option:
                    return k
        return None


def _key_of(option: Any) -> tuple[Any, ...]:
    """1, 1.0 and True are equal, but mean different things to many a model."""
    option = option.item() if isinstance(option, np.generic) else option
    try:
        hash(option)
    except TypeError:
        return (id(option),)
    return type(option), option


Variable = Real | Integer | Choice


def as_variable(given: Any) -> Variable:
    if isinstance(given, Variable):
        return given
    is_pair = isinstance(given, tuple | list | np.ndarray) and len(given) == 2
    if is_pair and all(
        end is None or (isinstance(end, numbers.Real) and not isinstance(end, bool))
        for end in given
    ):
        return Real(*given)
    raise TypeError(
        f"it must be a Real, an Integer, a Choice or a (low, high) pair, not {given!r:.80}"
    )
