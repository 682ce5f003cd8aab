from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridcg._core.python.request import Request
from hybridcg._inputs.constraints import Nonlinear
from hybridcg._inputs.space import Space
from hybridcg._results.evaluations import Vector
from hybridcg._results.journal import Journal
from hybridcg._results.result import Result

class UnfitJournalError(Exception): ...

class Plan:
    request: Request
    resumed: Result | None
    fun: Any
    jac: Any
    args: tuple[Any, ...]
    n: int
    start: Vector | None
    bounds: Vector | None
    region: Vector | None
    is_whole: NDArray[np.bool_] | None
    space: Space | None
    nonlinear: list[Nonlinear]
    has_outputs: bool
    is_streamed: bool
    is_unordered: bool
    concurrency: int
    max_evals: int | None
    max_iter: int | None
    def __init__(
        self, request: Request, resumed: Result | None, journal: Journal | None
    ) -> None: ...
