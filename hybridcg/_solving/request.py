"""One call of an entry point, as the user made it."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hybridcg._results.result import Progress, Result

Seed = int | np.integer[Any] | np.random.Generator | np.random.SeedSequence | ArrayLike | None
Start = ArrayLike | Mapping[str, Any]
Path = str | os.PathLike[str]


class Request:
    """Every option, with the value that it has where an entry point does not offer it. They are not
    yet checked: the core's `Plan` reads them."""

    is_global: bool
    fun: Any  # a callable, or a compiled function of one of several libraries
    is_fit: bool = False  # `fun` returns residuals
    is_told: bool = False  # the answers come from the user of an `Optimizer`
    x0: Start | None = None
    bounds: object = None
    region: object = None
    constraints: object = None
    ctol: float | None = None
    integrality: ArrayLike | None = None
    noisy: bool = False
    args: object = ()
    jac: Callable[..., ArrayLike] | bool | str | None = None
    jac_sparsity: object = None
    loss: str = "linear"
    f_scale: float = 1.0
    method: str = "auto"
    options: Mapping[str, float] | None = None
    ends_in_descent: bool = False  # a brief global search, then a local run
    gtol: float | None = None
    max_evals: float | None = None
    max_iter: float | None = None
    max_time: float | None = None
    target: float | None = None
    rng: Seed = None
    callback: Callable[[Progress], object] | None = None
    vectorized: bool = False
    workers: object = None
    concurrency: int | str = 1
    ordered: bool = True
    progress: bool = False
    record: bool = False
    known: object = None
    checkpoint: Path | None = None
    resume: Result | Path | None = None

    def __init__(self, arguments: dict[str, Any], is_global: bool) -> None:
        # Taken over as they are: passing so many by keyword would add a third to a small solve.
        self.__dict__ = arguments
        self.is_global = is_global
