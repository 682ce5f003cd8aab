"""The result of many fits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridcg._results.evaluations import Vector
from hybridcg._results.status import Status

_ARRAYS = ("x", "stderr", "fun", "nfev", "status")


@dataclass(eq=False, repr=False)
class Fits:
    """The outcome of `curve_fit_many`. Each array has the leading axes of `ydata`.

    Attributes
    ----------
    x, stderr
        The parameters and their standard errors, along a last axis. An error is infinite if the
        data do not determine its parameter, and either is NaN if it was not found.
    fun, nfev
        The sum of squares, and the points at which the model was evaluated.
    success, status
        Whether the fit converged, and the number of its `Status`.
    error
        The first exception that the model raised for a row, or None.
    """

    x: Vector
    stderr: Vector
    fun: Vector
    nfev: NDArray[np.int64]
    status: NDArray[np.int8]
    error: BaseException | None = None

    @property
    def success(self) -> NDArray[np.bool_]:
        return np.asarray(self.status == Status.CONVERGED)

    def __repr__(self) -> str:
        counts = zip(*np.unique(self.status, return_counts=True), strict=True)
        ends = ", ".join(f"{count:,} {Status(number).name}" for number, count in counts)
        return f"<Fits of {self.x.shape[-1]} parameters: {ends}>"


def unfinished_fits(count: int, n: int) -> Fits:
    return Fits(
        np.full((count, n), np.nan), np.full((count, n), np.nan), np.full(count, np.nan),
        np.zeros(count, np.int64), np.full(count, Status.INTERRUPTED, np.int8),
    )  # fmt: skip


def part_of(fits: Fits, rows: slice) -> Fits:
    return Fits(*(getattr(fits, name)[rows] for name in _ARRAYS))


def copy_into(fits: Fits, source: Fits) -> None:
    for name in _ARRAYS:
        getattr(fits, name)[...] = getattr(source, name)


def reshaped(fits: Fits, shape: tuple[int, ...]) -> Fits:
    arrays: list[Any] = [getattr(fits, name) for name in _ARRAYS]
    result = Fits(*(each.reshape(shape + each.shape[1:]) for each in arrays))
    result.error = fits.error
    return result
