"""Between a dict of named variables and x, in which a choice is the index of its option."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridcg._inputs.options import read_number, suggest
from hybridcg._inputs.variables import Choice, Integer, Real, Variable, as_variable

Params = dict[str, Any]


def _flags(flags: list[bool]) -> NDArray[np.bool_] | None:
    return np.array(flags) if any(flags) else None


def _range_of(variable: Variable) -> tuple[float, float]:
    if isinstance(variable, Choice):
        return 0, len(variable.options) - 1
    return variable.low, variable.high


class Space:
    def __init__(self, given: Mapping[Any, Any]) -> None:
        if not given:
            raise ValueError("bounds is empty; there must be at least one variable")
        self.variables: dict[str, Variable] = {}
        self.description: list[dict[str, Any]] | None = None  # once a file has needed it
        for name, each in given.items():
            if not isinstance(name, str):
                raise TypeError(f"the name of a variable must be a string, not {name!r:.80}")
            try:
                self.variables[name] = as_variable(each)
            except (TypeError, ValueError) as error:
                raise type(error)(f"the variable {name!r} is wrong: {error}") from None
        variables = self.variables.values()
        self.bounds = np.array([*map(_range_of, variables)], np.float64)
        self.is_whole = _flags([not isinstance(each, Real) for each in variables])
        self.is_log = _flags([not isinstance(each, Choice) and each.log for each in variables])
        self.is_choice = _flags([isinstance(each, Choice) for each in variables])

    def __reduce__(self) -> tuple[Any, ...]:
        return Space, (self.variables,)

    def params_at(self, x: NDArray[np.float64]) -> Params:
        params = dict(zip(self.variables, x.tolist(), strict=True))
        for name, variable in self.variables.items():
            if isinstance(variable, Choice):
                params[name] = variable.options[int(params[name])]
            elif isinstance(variable, Integer):
                params[name] = int(params[name])
        return params

    def columns_of(self, points: NDArray[np.float64]) -> dict[str, NDArray[Any]]:
        """An array for each variable, from a row for each point."""
        columns = {}
        for (name, variable), column in zip(self.variables.items(), points.T, strict=True):
            columns[name] = column.astype(np.float64 if isinstance(variable, Real) else np.int64)
            if isinstance(variable, Choice):
                columns[name] = np.fromiter(variable.options, object)[columns[name]]
        return columns

    def check_names(self, names: Any, source: str, needed: Any = None) -> None:
        for name in names:
            if name not in self.variables:
                advice = suggest(str(name), list(self.variables))
                raise ValueError(f"{source} has {name!r}, which is not a variable; {advice}")
        for name in self.variables if needed is None else needed:
            if name not in names:
                raise ValueError(f"{source} lacks the variable {name!r}")

    def point_of(self, given: Any, source: str) -> NDArray[np.float64]:
        """From a dict, or from numbers as `x` has them. It may lie outside the ranges."""
        is_named = hasattr(given, "keys")
        if is_named:
            self.check_names(given.keys(), source)
        elif np.shape(given) != (len(self.variables),):
            raise ValueError(f"{source} must be a dict of the variables, not {given!r:.80}")
        x = np.empty(len(self.variables))
        for i, (name, variable) in enumerate(self.variables.items()):
            value = given[name] if is_named else given[i]
            if not isinstance(variable, Choice):
                x[i] = read_number(value, f"{name!r} in {source}")
                if not np.isfinite(x[i]) or (isinstance(variable, Integer) and x[i] % 1):
                    kind = "whole" if isinstance(variable, Integer) else "finite"
                    raise ValueError(f"{name!r} in {source} must be a {kind} number, not {value}")
            elif is_named and (index := variable.index(value)) is not None:
                x[i] = index
            elif not is_named and value in range(len(variable.options)):
                x[i] = value
            else:
                meant = "one" if is_named else "the index of one"
                raise ValueError(
                    f"{name!r} in {source} is {value!r:.80}, not {meant} of "
                    f"{list(variable.options)!r:.200}"
                )
        return x

    def read_start(self, x0: Any) -> NDArray[np.float64]:
        start = self.point_of(x0, "x0")
        for name, value, (low, high) in zip(self.variables, start, self.bounds, strict=True):
            if not low <= value <= high:
                raise ValueError(f"{name!r} in x0 is {value:g}, outside [{low:g}, {high:g}]")
        return start


def params_at(space: Space | None, x: NDArray[np.float64]) -> Params | None:
    return None if space is None else space.params_at(x)
