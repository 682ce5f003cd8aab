"""SciPy's callable `loss`, as residuals whose squares add up to it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hybridcg._core.python.request import Request
from hybridcg._fitting.data import Data
from hybridcg._inputs.options import read_positive
from hybridcg._inputs.returns import as_vector
from hybridcg._results.evaluations import Vector
from hybridcg._results.result import Result
from hybridcg._solving.driver import run

_LEAST_BEND = 0.1  # of the slope, as for the named losses


class OwnLoss:
    def __init__(self, data: Data, loss: Callable[[Vector], Any], settings: dict[str, Any]) -> None:
        self._data, self._loss = data, loss
        self._scale = read_positive(settings.get("f_scale", 1.0), "f_scale")

    def _terms(self, parameters: Vector) -> tuple[Vector, ...]:
        """The residuals, and the loss and its two derivatives at their scaled squares."""
        residuals = as_vector(self._data(parameters), -1, None)
        terms = np.asarray(self._loss((residuals / self._scale) ** 2), float)
        if terms.shape != (3, len(residuals)):
            raise ValueError(
                f"The return value of `loss` callable has wrong shape: {terms.shape}, "
                f"not {(3, len(residuals))}."
            )
        if (terms[0] < 0).any():
            raise ValueError("`loss` returned a negative value; add a constant, so that ρ(0) is 0")
        return residuals, *terms

    def __call__(self, parameters: Vector) -> Vector:
        residuals, values, *_ = self._terms(parameters)
        return np.copysign(self._scale * np.sqrt(values), residuals)

    def jacobian(self, parameters: Vector) -> Any:
        residuals, values, slopes, _ = self._terms(parameters)
        factors = np.sqrt(slopes)
        roots = self._scale * np.sqrt(values)
        np.divide(slopes * np.abs(residuals), roots, out=factors, where=values > 0)
        return factors[:, None] * self._data.jacobian(parameters)

    def revise(self, result: Result, request: Request) -> None:
        """Gives it the residuals themselves, and the covariance of the loss's own curvature: that
        of a fit with Triggs's weights, whose minimum is at the same place."""
        residuals, _, slopes, bends = self._terms(result.x)
        bends = slopes + 2 * bends * (residuals / self._scale) ** 2
        weights = np.sqrt(np.maximum(bends, _LEAST_BEND * slopes))
        rest = np.divide(residuals * slopes, weights, out=0 * weights, where=weights > 0)
        weighted = Request(
            False, x0=result.x, bounds=request.bounds, constraints=request.constraints,
            fun=lambda p: weights * (as_vector(self._data(p), -1, None) - residuals) + rest,
        )  # fmt: skip
        weighted.is_fit = True
        other = run(weighted)
        result.nfev, result._extras["residuals"] = result.nfev + other.nfev, residuals
        if "unscaled_covariance" in other._extras.keys() & result._extras.keys():
            result._extras["unscaled_covariance"] = other._extras["unscaled_covariance"]
