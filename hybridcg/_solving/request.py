"""One call of an entry point, as the user made it."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hybridcg._results.result import Progress, Result

Seed = int | np.integer[Any] | np.random.Generator | np.random.SeedSequence | ArrayLike | None
Path = str | os.PathLike[str]


class Request:
    """The arguments, not yet checked. Those that only some calls take have defaults."""

    is_global: bool
    fun: Any  # a callable, or a compiled function of one of several libraries
    x0: ArrayLike | None
    bounds: object
    args: object
    jac: Callable[..., ArrayLike] | bool | str | None
    max_evals: float | None
    max_iter: float | None
    max_time: float | None
    target: float | None
    rng: Seed
    callback: Callable[[Progress], object] | None
    vectorized: bool
    workers: object
    progress: bool
    checkpoint: Path | None
    resume: Result | Path | None
    constraints: object
    ctol: float | None
    method: str = "auto"
    options: Mapping[str, float] | None = None
    integrality: ArrayLike | None = None
    is_fit: bool = False  # `fun` returns residuals
    loss: str = "linear"
    f_scale: float = 1.0
    region: object = None
    gtol: float | None = None
    concurrency: int | str = 1
    noisy: bool = False

    def __init__(self, arguments: dict[str, Any], is_global: bool) -> None:
        # Taken over as they are: passing so many by keyword would add a third to a small solve.
        self.__dict__ = arguments
        self.is_global = is_global
