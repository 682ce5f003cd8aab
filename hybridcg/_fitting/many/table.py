"""The data of many fits, read a few rows at a time, since they may lie on a disk."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridcg._fitting.data import as_predictors, check_nan_policy, order_along
from hybridcg._results.evaluations import Vector


@dataclass
class Rows:
    """The arrays are contiguous, with a row for each fit or one for all."""

    y: Vector
    x: Any  # as the model takes it; or if each fit has its own, with the rows on its first axis
    has_own_x: bool
    starts: Vector
    weights: Vector | None
    order: Any


def _as_real(given: Any, name: str) -> Any:
    """Without a copy, if it is an array of any library's that can be sliced."""
    is_array = isinstance(getattr(given, "dtype", None), np.dtype) and not hasattr(given, "iloc")
    try:
        array = given if is_array and np.ndim(given) else np.asarray(given)
        if array.dtype.kind == "O":
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None
    if array.dtype.kind not in "fiub":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    return array if isinstance(array, np.ndarray) or array.ndim == 2 else np.asarray(array)


class Table:
    def __init__(self, xdata: Any, ydata: Any, starts: Any, sigma: Any, nan_policy: Any) -> None:
        check_nan_policy(nan_policy)
        self._y, self._nan_policy = _as_real(ydata, "ydata"), nan_policy
        if self._y.ndim < 2 or self._y.shape[-1] == 0:
            raise ValueError(
                f"ydata must have a row of points for each fit, but has shape {self._y.shape}"
            )
        self.shape, self.m = self._y.shape[:-1], self._y.shape[-1]
        self.count = int(np.prod(self.shape))
        self.omits_nan = nan_policy == "omit" or np.ma.isMaskedArray(self._y)
        starts = _as_real(starts, "p0")
        self._starts = self._for_each_fit(starts, "p0", starts.shape[-1])
        self._sigma = None
        if sigma is not None:
            self._sigma = self._for_each_fit(_as_real(sigma, "sigma"), "sigma", self.m)
        self.x = xdata if isinstance(xdata, np.ndarray) else as_predictors(xdata)
        self.x = xdata if hasattr(xdata, "iloc") else self.x
        self.has_own_x = np.shape(self.x)[-self._y.ndim :] == self._y.shape
        if self.has_own_x:
            self.x = _as_real(self.x, "xdata")
        else:
            self.share_x()

    def share_x(self) -> None:
        self.has_own_x = False
        self.x = as_predictors(self.x) if isinstance(self.x, np.ndarray) else self.x

    def _for_each_fit(self, array: Any, name: str, length: int) -> Any:
        """A single row, if that is all it has."""
        shape = (*self.shape, length)
        try:
            spread = np.broadcast_to(array, shape)
        except ValueError:
            raise ValueError(
                f"{name} has shape {array.shape}, but the fits need {shape[-1:]} or {shape}"
            ) from None
        if array.ndim > 1:
            return spread
        return np.array(np.broadcast_to(array, length), float, ndmin=2)

    def _take(self, array: Any, rows: slice) -> Any:
        """Those rows, first, as floats in which NaN stands for what is masked."""
        axes = array.ndim - len(self.shape) - 1  # of several predictors
        index: Any = (rows,)
        if len(self.shape) > 1:
            index = np.unravel_index(np.arange(rows.start, rows.stop), self.shape)
        part = array[(slice(None),) * axes + index]
        part = np.ma.filled(part.astype(float), np.nan) if np.ma.isMaskedArray(part) else part
        return np.ascontiguousarray(np.moveaxis(part, axes, 0), float)

    def _take_or_share(self, array: Any, rows: slice) -> Any:
        return array if array.shape[:-1] != self.shape else self._take(array, rows)

    def read(self, rows: slice, needs_order: bool) -> Rows:
        y, weights, order = self._take(self._y, rows), None, None
        x = self._take(self.x, rows) if self.has_own_x else self.x
        if self._nan_policy is not None:
            is_missing = self._missing_in(x)
            if self._nan_policy == "raise" and (is_missing.any() or np.isnan(y).any()):
                raise ValueError("The input contains nan values")
            y = np.where(is_missing, np.nan, y) if is_missing.any() else y
        if self._sigma is not None:
            with np.errstate(divide="ignore"):
                weights = 1 / self._take_or_share(self._sigma, rows)
        if needs_order and self.has_own_x:
            order = np.lexsort(x.reshape(len(x), -1, self.m).swapaxes(0, 1)[::-1]).astype(np.int64)
        elif needs_order and (order := order_along(x, self.m)) is not None:
            order = order[None]
        return Rows(y, x, self.has_own_x, self._take_or_share(self._starts, rows), weights, order)

    def _missing_in(self, x: Any) -> Any:
        if self.has_own_x:
            return np.isnan(x).reshape(len(x), -1, self.m).any(axis=1)
        x = as_predictors(x)
        if not isinstance(x, np.ndarray) or self.m not in (x.shape[:1] + x.shape[-1:]):
            return np.zeros(self.m, bool)
        return np.isnan(x if x.shape[-1] == self.m else x.T).reshape(-1, self.m).any(axis=0)
