from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from hybridcg._inputs.types import Path, Seed, Start
from hybridcg._results.result import Progress, Result

class Request:
    is_global: bool
    fun: Any
    is_fit: bool
    is_told: bool
    x0: Start | None
    bounds: object
    region: object
    constraints: object
    ctol: float | None
    integrality: ArrayLike | None
    noisy: bool
    args: object
    jac: Callable[..., ArrayLike] | bool | str | None
    jac_sparsity: object
    loss: str
    f_scale: float
    method: str
    options: Mapping[str, float] | None
    ends_in_descent: bool
    evidence: tuple[Any, float, bool] | None
    gtol: float | None
    max_evals: float | None
    max_iter: float | None
    max_time: float | None
    target: float | None
    rng: Seed
    callback: Callable[[Progress], object] | None
    vectorized: bool
    workers: object
    concurrency: int | str
    ordered: bool
    progress: bool
    record: bool
    known: object
    checkpoint: Path | None
    resume: Result | Path | None
    def __init__(self, is_global: bool, *options: Any, **named: Any) -> None: ...
