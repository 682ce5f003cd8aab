"""Reads names, numbers and flags in the types that people give them in."""

import math
import numbers
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from hybridcg._core.python.limits import GLOBAL_METHODS, LOCAL_METHODS, LOSSES


def closest(word: str, choices: Iterable[str]) -> str | None:
    from difflib import get_close_matches  # slow to import, and only a mistake needs it

    names = {name.lower(): name for name in choices}
    return next((names[name] for name in get_close_matches(word.lower(), list(names), n=1)), None)


def suggest(word: str, choices: Iterable[str]) -> str:
    names = list(choices)
    meant = closest(word, names)
    return f"did you mean {meant!r}?" if meant else f"choose from {', '.join(names)}"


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
            return sys.maxsize
        if not number.is_integer():
            raise ValueError(f"{name} must be a whole number, not {value!r}")
        value = int(value)
    if value < 1:
        raise ValueError(f"{name} must be at least 1, not {value!r}")
    return int(value)


def read_positive(value: Any, name: str, *, or_zero: bool = False) -> float:
    number = read_number(value, name)
    if number < 0 or (number == 0 and not or_zero):
        raise ValueError(f"{name} must be {'0 or more' if or_zero else 'positive'}, not {value!r}")
    return number


def read_loss(loss: Any) -> int:
    if not isinstance(loss, str):
        raise TypeError(f"loss must be one of {', '.join(LOSSES)}, not {loss!r:.80}")
    if loss not in LOSSES:
        raise ValueError(f"unknown loss {loss!r}; {suggest(loss, LOSSES)}")
    return LOSSES[loss]


def read_jac(jac: Any) -> Any:
    """Return None, True or a callable."""
    if isinstance(jac, str) and jac in ("2-point", "3-point"):
        return None  # the solver moves between the two as the precision requires
    if not (callable(jac) or isinstance(jac, bool | np.bool_)):
        raise TypeError(f"jac must be a callable, True, or None for differences, not {jac!r:.80}")
    return jac if callable(jac) else bool(jac) or None


def read_random_state(rng: Any) -> Any:
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, an integer from 0 up or a numpy Generator, not {rng!r}"
        ) from None
    return generator.integers(2**64, size=4, dtype=np.uint64).tolist()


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
