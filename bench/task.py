"""What a solver is asked to do, and what is recorded of its attempt."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Objective = Callable[[Array], Any]  # returns a value, or (value, gradient)


@dataclass(frozen=True)
class Statement:
    """All that a solver is told besides the counted objective: no name and no optimum."""

    budget: int
    box: Array | None = None  # (n, 2)
    box_is_hard: bool = True  # if not, it only says where to look
    badly_scaled: bool = False  # peers then work in unit coordinates
    start: Array | None = None
    has_gradient: bool = False
    gradient_tolerance: float | None = None  # None leaves every option at its default
    is_noisy: bool = False
    round_size: int | None = None  # the budget comes in rounds of at most so many points


@dataclass(frozen=True)
class Task:
    """One problem, drawn for one seed."""

    objective: Objective
    statement: Statement
    targets: tuple[float, ...]  # descending; reaching the last is a success
    judge_returned_point: bool = False  # the solver stops by itself, not at the target
    without_noise: Objective | None = None  # what a returned point is judged by
    rounding: Callable[[float], float] | None = None  # of the values that the solver sees


@dataclass(frozen=True)
class Answer:
    """What a solver returns, if it stops by itself."""

    x: Array
    claims_success: bool


@dataclass(frozen=True)
class Run:
    """One solver's attempt at one task."""

    evaluations: int
    budget: int
    solved: bool
    target_share: float
    gap: float  # the best (or returned) value minus the last target
    claims_success: bool = False
    hits: Sequence[int] = ()  # the count at which each target was first reached, if it was
    target_count: int = 1


Problems = dict[str, Callable[[int], Task]]  # name -> (seed -> task)
Results = dict[str, dict[str, list[Run]]]  # solver -> problem -> runs


def placement_rng(name: str, seed: int) -> np.random.Generator:
    """A stream apart from the solver's, whose first random point could else be the optimum."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])
