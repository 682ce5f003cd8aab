"""Checks the method, the limits and the constants of the published methods."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any

# The values are the core's numbers for the direction rules.
GLOBAL_METHODS = {"auto": 0, "hstmxhz": 1, "hstmhz": 2, "hsthz": 3, "hsths": 4, "hstfr": 5}
LOCAL_METHODS = {
    "auto": 0,
    "mxhz": 1,
    "mhz": 2,
    "hz": 3,
    "hs": 4,
    "fr": 5,
    "hz+": 6,
    "prp": 7,
    "ls": 8,
    "dy": 9,
}

_GREATEST_COUNT = 2**62


def suggest(word: str, choices: Iterable[str]) -> str:
    from difflib import get_close_matches  # slow to import, and only a mistake needs it

    names = list(choices)
    if close := get_close_matches(word.lower(), names, n=1):
        return f"did you mean {close[0]!r}?"
    return f"choose from {', '.join(names)}"


def read_method(method: Any, is_global: bool) -> tuple[str, int]:
    methods = GLOBAL_METHODS if is_global else LOCAL_METHODS
    if not isinstance(method, str):
        raise TypeError(f"method must be one of {', '.join(methods)}, not {method!r}")
    name = method.lower()
    if name in methods:
        return name, methods[name]
    if name in LOCAL_METHODS or name in GLOBAL_METHODS:
        owner = "minimize_local" if is_global else "minimize"
        raise ValueError(f"method {method!r} belongs to {owner}(); here use {', '.join(methods)}")
    raise ValueError(f"unknown method {method!r}; {suggest(name, methods)}")


def read_number(value: Any, name: str) -> float:
    if type(value) is float and value == value:
        return value
    if isinstance(value, bool) or not isinstance(value, (float, int, numbers.Real)):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if value != value:
        raise ValueError(f"{name} must be a number, not NaN")
    return float(value)


def read_count(value: Any, name: str) -> int:
    """A whole number from 1 up, in any numeric type; infinity is the greatest count."""
    if type(value) is not int:
        number = read_number(value, name)
        if number == math.inf:
            return _GREATEST_COUNT
        if not number.is_integer():
            raise ValueError(f"{name} must be a whole number, not {value!r}")
        value = int(value)
    if value < 1:
        raise ValueError(f"{name} must be at least 1, not {value!r}")
    return min(value, _GREATEST_COUNT)


MOST_CONCURRENCY = 4096  # the core's limit


def read_concurrency(value: Any) -> int:
    if isinstance(value, str):
        raise ValueError(f"concurrency must be a whole number or 'auto', not {value!r}")
    if (count := read_count(value, "concurrency")) > MOST_CONCURRENCY:
        raise ValueError(f"concurrency must be at most {MOST_CONCURRENCY:,}, not {value!r}")
    return count


def read_positive(value: Any, name: str, *, or_zero: bool = False) -> float:
    number = read_number(value, name)
    if number < 0 or (number == 0 and not or_zero):
        raise ValueError(f"{name} must be {'0 or more' if or_zero else 'positive'}, not {value!r}")
    return number


_LOSSES = {"linear": 0, "soft_l1": 1, "huber": 2, "cauchy": 3, "arctan": 4}  # the core's numbers


def read_loss(loss: Any, f_scale: Any) -> tuple[int, float]:
    if not isinstance(loss, str):
        raise TypeError(f"loss must be one of {', '.join(_LOSSES)}, not {loss!r:.80}")
    if loss not in _LOSSES:
        raise ValueError(f"unknown loss {loss!r}; {suggest(loss, _LOSSES)}")
    if (scale := read_positive(f_scale, "f_scale")) == math.inf:
        raise ValueError("f_scale must be finite")
    return _LOSSES[loss], scale


def _between(low: float, high: float) -> Callable[[Any, str], float]:
    def read(value: Any, name: str) -> float:
        number = read_number(value, name)
        if not low < number < high:
            raise ValueError(f"{name} must lie strictly between {low} and {high}, not {value!r}")
        return number

    return read


def read_flag(value: Any, name: str) -> bool:
    if value not in (True, False):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


_PUBLISHED_OPTIONS: dict[str, Callable[[Any, str], float]] = {
    "sufficient_decrease": _between(0, 0.5),
    "curvature": _between(0, 1),
    "strong_wolfe": read_flag,
    "inner_iterations": read_count,
    "mhz_damping": _between(0.5, math.inf),
    "mix_spread": _between(0, math.inf),
    "far_draws": read_count,
}


def read_published(options: Any, method: str, defaults: Mapping[str, float]) -> dict[str, float]:
    if not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, not {options!r}")
    if options and method == "auto":
        raise ValueError(
            f"method 'auto' takes no options, but got {', '.join(map(repr, options))}; options "
            "are for the published methods, and limits such as max_evals are keyword arguments"
        )
    settings = dict(defaults)
    for name, value in options.items():
        if name not in _PUBLISHED_OPTIONS:
            raise ValueError(f"unknown option {name!r}; {suggest(str(name), _PUBLISHED_OPTIONS)}")
        settings[name] = _PUBLISHED_OPTIONS[name](value, name)
    if settings["curvature"] <= settings["sufficient_decrease"]:
        raise ValueError(
            f"curvature ({settings['curvature']}) must exceed sufficient_decrease "
            f"({settings['sufficient_decrease']})"
        )
    return settings


_OTHER_NAMES = {
    "seed": "rng",
    "random_state": "rng",
    "maxfev": "max_evals",
    "maxfun": "max_evals",
    "max_nfev": "max_evals",
    "maxiter": "max_iter",
    "tol": "gtol",
    "disp": "progress",
}


def keywords_of(function: Callable[..., Any]) -> list[str]:
    return list(function.__kwdefaults__ or ())


def refuse_keywords(
    unknown: Mapping[str, Any], function: Callable[..., Any], owner: str | None = None
) -> None:
    name = next(iter(unknown))
    if name in _PUBLISHED_OPTIONS:
        advice = f"pass it as options={{{name!r}: ...}}"
    else:
        advice = suggest(_OTHER_NAMES.get(name, name), keywords_of(function))
    raise TypeError(f"{owner or function.__name__}() has no argument {name!r}; {advice}")
