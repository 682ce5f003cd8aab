from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridcg._result import Vector

MAX_VARIABLES: int

def first_fault(point: Vector | None, box: Vector | None) -> int: ...
def clean_box(pairs: object, n: int | None) -> Vector | None: ...

class Solve:
    published: dict[str, float]
    def __init__(
        self,
        is_global: bool,
        rule: int,
        n: int,
        start: Vector | None,
        bounds: Vector | None,
        region: Vector | None,
        max_evals: int,
        max_iter: int,
        max_time: float,
        target: float,
        gtol: float,
    ) -> None: ...
    def open(
        self,
        fun: Any,
        jac: Any,
        args: tuple[Any, ...],
        batch: Callable[[Vector], Iterable[Any]] | None,
    ) -> None: ...
    def close(self) -> None: ...
    def on_iteration(self, asks_to_stop: Callable[[Solve], bool]) -> None: ...
    def on_tick(self, watchers: Sequence[Callable[[Solve], None]]) -> None: ...
    def seed(self, seed: int) -> None: ...
    def set_random_state(self, state: Sequence[int]) -> None: ...
    def restore(
        self,
        value: float,
        counts: tuple[int, int, int],
        minima: Vector,
        history: Sequence[tuple[int, float]],
    ) -> None: ...
    def execute(self) -> BaseException | None: ...
    def best(self) -> tuple[Vector, float, int, int, int]: ...
    def counts(self) -> tuple[float, int]: ...
    def details(self) -> tuple[int, bool, Vector, NDArray[np.void], tuple[int, ...]]: ...
