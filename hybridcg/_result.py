"""What a run returns, and what its callback sees."""

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridcg._status import Status

Vector = NDArray[np.float64]

HISTORY_TYPE = np.dtype([("nfev", np.int64), ("fun", np.float64)])


@dataclass(frozen=True, eq=False, slots=True)
class Minimum:
    """A local minimum. Only the best point, in a run cut short, can have `converged` false."""

    x: Vector
    fun: float
    converged: bool


@dataclass(eq=False, slots=True)
class Progress:
    """The best point so far and the counts, as given to a callback. `x` is the callback's own."""

    x: Vector
    fun: float
    nfev: int
    njev: int
    nit: int


@dataclass(eq=False, repr=False, slots=True)
class Result:
    """The outcome of `minimize` or `minimize_local`.

    Attributes
    ----------
    x, fun
        The lowest point that was evaluated, and its value.
    nfev, njev, nit
        Calls of the objective (difference probes too), gradients given, and iterations.
    status, success, message
        Why the run ended, whether that is a normal end, and the same in words.
    method
        The method that ran.
    history
        The improvements: a structured array with the fields ``"nfev"`` and ``"fun"``.
    minima
        The distinct local minima found, best first.
    """

    x: Vector
    fun: float
    nfev: int
    njev: int
    nit: int
    status: Status
    success: bool
    message: str
    method: str
    history: NDArray[np.void]
    _minima_table: Vector  # rows of x, the value, and 1 if converged
    _random_state: tuple[int, ...]
    _minima: list[Minimum] | None = field(default=None, init=False)

    @property
    def minima(self) -> list[Minimum]:
        if self._minima is None:
            self._minima = [
                Minimum(row[:-2].copy(), float(row[-2]), bool(row[-1]))
                for row in self._minima_table
            ]
        return self._minima

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result atomically, for `hybridcg.load` or ``resume=``.

        An existing file is replaced only if it is a saved result with as many variables.
        """
        from hybridcg import _storage  # it needs this class

        _storage.read_if_present(path, self.x.size)
        _storage.write(self, path)

    def __getitem__(self, name: str) -> Any:
        """Read a field as SciPy's results allow: ``result["x"]``."""
        if isinstance(name, str) and not name.startswith("_") and hasattr(self, name):
            return getattr(self, name)
        raise KeyError(name)

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the file format's fields, so that old pickles share its migrations.
        from hybridcg import _storage

        return _storage.from_fields, _storage.to_fields(self)

    def __repr__(self) -> str:
        rows = {
            "message": self.message,
            "success": self.success,
            "status": self.status.name,
            "fun": self.fun,
            "x": np.array2string(self.x, threshold=20, max_line_width=88, prefix=" " * 9),
            "nfev": self.nfev,
            "njev": self.njev,
            "nit": self.nit,
            "minima": f"{len(self._minima_table)} found",
            "method": self.method,
        }
        return "\n".join(f"{name:>7}: {value}" for name, value in rows.items())
