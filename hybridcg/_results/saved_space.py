"""Named variables as a file holds them. An option that is not a literal is kept by its label."""

import ast
import math
import pickle
import re
from collections import Counter
from contextlib import suppress
from itertools import zip_longest
from typing import Any

import numpy as np

from hybridcg._inputs.space import Space
from hybridcg._inputs.variables import Choice, Integer, Real, Variable

_NOT_FINITE = ("inf", "-inf", "nan")


class Label(str):
    """Stands for an option that a file could not hold."""

    __slots__ = ()
    __hash__ = object.__hash__  # two lambdas have one label, but are two options

    def __eq__(self, other: object) -> bool:
        return self is other if isinstance(other, Label) else str(self) == other


def label_of(option: Any) -> str:
    """The same in every process, so without an address."""
    if isinstance(option, Label):
        return str(option)
    option = option.item() if isinstance(option, np.generic) else option
    return getattr(option, "__qualname__", None) or re.sub(r" at 0x\w+", "", repr(option))


def _read_literal(text: str) -> Any:
    try:
        return float(text) if text in _NOT_FINITE else ast.literal_eval(text)
    except (SyntaxError, MemoryError) as error:
        raise ValueError(f"{text!r:.80} is not a literal") from error


def _describe_option(option: Any) -> dict[str, str]:
    text = label_of(option)
    with suppress(ValueError, TypeError, RecursionError):
        if not isinstance(option, Label) and repr(_read_literal(text)) == text:
            return {"literal": text}
    return {"label": text}


def _describe(name: str, variable: Variable) -> dict[str, Any]:
    if isinstance(variable, Choice):
        return {
            "name": name,
            "kind": "choice",
            "options": [*map(_describe_option, variable.options)],
        }
    low, high = (end if math.isfinite(end) else None for end in (variable.low, variable.high))
    kind = "real" if isinstance(variable, Real) else "integer"
    return {"name": name, "kind": kind, "low": low, "high": high, "log": variable.log}


def describe_space(space: Space) -> list[dict[str, Any]]:
    if space.description is None:
        space.description = [_describe(*each) for each in space.variables.items()]
    return space.description


def _read_variable(facts: dict[str, Any]) -> Variable:
    if facts["kind"] == "choice":
        return Choice(
            Label(each["label"]) if "label" in each else _read_literal(each["literal"])
            for each in facts["options"]
        )
    kinds: dict[str, type[Real | Integer]] = {"real": Real, "integer": Integer}
    return kinds[facts["kind"]](facts["low"], facts["high"], facts["log"])


def read_space(description: list[dict[str, Any]] | None, n: int) -> Space | None:
    if description is None:
        return None
    space = Space({facts["name"]: _read_variable(facts) for facts in description})
    if len(space.variables) != n:
        raise ValueError("its space has another number of variables than its points")
    return space


def has_labels(space: Space) -> bool:
    choices = (each for each in space.variables.values() if isinstance(each, Choice))
    return any(isinstance(option, Label) for each in choices for option in each.options)


def space_for_pickle(space: Space | None) -> tuple[Space, ...]:
    """Itself, if its description would lose options that a pickle can hold."""
    if space is None:
        return ()
    if not any("label" in o for facts in describe_space(space) for o in facts.get("options", ())):
        return ()
    try:
        pickle.dumps(space)
    except (pickle.PicklingError, AttributeError, TypeError):
        return ()
    return (space,)


def check_same_space(saved: Space | None, given: Space | None, holder: str, advice: str) -> None:
    if saved is None and given is None:
        return
    if saved is None or given is None:
        has, other = ("has no", "has") if saved is None else ("has", "has none")
        raise ValueError(f"{holder} {has} named variables, but this problem {other}; {advice}")
    if describe_space(saved) == describe_space(given):
        return
    pairs = zip_longest(saved.variables.items(), given.variables.items())
    for old, new in pairs:
        if old is None or new is None or _describe(*old) != _describe(*new):
            was, now = (f"{each[0]!r}: {each[1]}" if each else "no more" for each in (old, new))
            raise ValueError(
                f"{holder} is of another space: it has {was:.200}, where this problem has "
                f"{now:.200}; {advice}"
            )


def translate(x: Any, old: Space, new: Space) -> tuple[Any, Any]:
    """Rows of one space in another with the same names, and which of them it can express."""
    new.check_names(old.variables, "known")
    places = {name: i for i, name in enumerate(old.variables)}
    rows = np.ascontiguousarray(x[:, [places[name] for name in new.variables]])
    for column, (name, variable) in zip(rows.T, new.variables.items(), strict=True):
        before = old.variables[name]
        if isinstance(before, Choice) != isinstance(variable, Choice):
            raise ValueError(f"{name!r} is a Choice in only one of known and this problem")
        if isinstance(before, Choice) and isinstance(variable, Choice):
            column[:] = np.array(_indices_of(before, variable))[column.astype(np.intp)]
        elif isinstance(variable, Integer):
            column[column % 1 != 0] = np.nan
    return rows, ~np.isnan(rows).any(axis=1)


def _indices_of(old: Choice, new: Choice) -> list[float]:
    """NaN for an option that is gone, or whose label does not tell which it is."""
    before, now = ([*map(label_of, each.options)] for each in (old, new))
    counts, places = Counter(before + now), {label: k for k, label in enumerate(now)}
    indices: list[float] = []
    for k, (option, label) in enumerate(zip(old.options, before, strict=True)):
        index = None if isinstance(option, Label) else new.index(option)
        if index is None and before == now:
            index = k
        elif index is None and counts[label] == 2:
            index = places.get(label)
        indices.append(np.nan if index is None else index)
    return indices
