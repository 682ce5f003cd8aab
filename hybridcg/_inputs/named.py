"""Calls functions that deal in dicts of named variables."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np

from hybridcg._inputs.constraints import Nonlinear, told
from hybridcg._inputs.returns import as_pair, without_graph
from hybridcg._inputs.space import Space
from hybridcg._inputs.variables import Real
from hybridcg._results.evaluations import Vector


class ByName:
    def __init__(
        self, fun: Callable[..., Any], space: Space, gives: Literal["value", "pair", "derivatives"]
    ) -> None:
        self._fun, self._space, self._gives = fun, space, gives

    def __call__(self, x: Vector, *args: Any) -> Any:
        space = self._space
        answer = self._fun(space.params_at(x) if x.ndim == 1 else space.columns_of(x.T), *args)
        if self._gives == "pair":
            value, derivatives = as_pair(answer)
            return value, in_order(derivatives, space)
        return answer if self._gives == "value" else in_order(answer, space)


def in_order(derivatives: Any, space: Space | None) -> Any:
    """A dict of them becomes a gradient or a Jacobian. It needs only the real variables."""
    if space is None or not isinstance(derivatives, Mapping) or hasattr(derivatives, "tocsr"):
        return derivatives
    reals = [name for name, each in space.variables.items() if isinstance(each, Real)]
    space.check_names(derivatives, "the dict of derivatives", reals)
    columns = [without_graph(derivatives.get(name, 0.0)) for name in space.variables]
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def named_constraint(constraint: Nonlinear, space: Space) -> Nonlinear:
    fun, jac = constraint.fun, constraint.jac
    return constraint._replace(
        fun=fun if fun is told else ByName(fun, space, "value"),
        jac=jac if jac is told or jac is None else ByName(jac, space, "derivatives"),
    )
