"""What defines a study, as saved in study.json."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import hybridcg
from hybridcg.study._problems import Problem

FORMAT = "hybridcg-study"
VERSION = 1

TOLERANCE = 1e-6
EVALS_PER_VARIABLE = 10_000

# One run: the problem's number (from 1), the method and the seed.
Key = tuple[int, str, int]


@dataclass(frozen=True)
class Settings:
    methods: list[str]
    runs: int
    problems: list[Problem]

    def all_keys(self) -> Iterator[Key]:
        return product(range(1, len(self.problems) + 1), self.methods, range(self.runs))

    def problem(self, instance: int) -> Problem:
        return self.problems[instance - 1]


def describe(settings: Settings) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": VERSION,
        "hybridcg": hybridcg.__version__,
        "methods": settings.methods,
        "runs": settings.runs,
        "tolerance": TOLERANCE,
        "evals_per_variable": EVALS_PER_VARIABLE,
        "problems": [
            {
                "name": problem.name,
                "n": problem.n,
                "f_min": problem.f_min,
                "probe": _probe(problem),
                "region": problem.region.tolist(),
            }
            for problem in settings.problems
        ],
    }


def _probe(problem: Problem) -> float | None:
    """The value at a fixed point, to notice an edited function; None if it is noisy there."""
    low, high = problem.region.T
    golden_fractions = np.arange(1, problem.n + 1) * 0.6180339887498949 % 1
    point = low + golden_fractions * (high - low)
    first, second = (hybridcg.minimize_local(problem.fun, point, max_evals=1).fun for _ in range(2))
    return first if first == second and math.isfinite(first) else None


def check_saved(path: Path, wanted: dict[str, Any]) -> str:
    """Raise unless `path` describes the same study. Returns the release that began it."""
    try:
        saved = json.loads(path.read_bytes())
        if saved["format"] != FORMAT:
            raise ValueError
        is_newer = saved["version"] > VERSION
        difference = None if is_newer else _first_difference(saved, wanted)
        release = "" if is_newer else str(saved["hybridcg"])
    except (KeyError, TypeError, ValueError):
        raise ValueError(
            f"{str(path)!r} is damaged or not a hybridcg study; choose another folder"
        ) from None
    if is_newer:
        raise ValueError(
            f"{str(path)!r} has format version {saved['version']}, newer than this hybridcg "
            f"reads ({VERSION}); upgrade hybridcg"
        )
    if difference:
        raise FileExistsError(
            f"{str(path.parent)!r} holds a study with {difference}; repeat its settings to "
            "continue it, or choose another folder"
        )
    return release


def _first_difference(saved: dict[str, Any], wanted: dict[str, Any]) -> str | None:
    for field in ("methods", "runs", "tolerance", "evals_per_variable"):
        if saved[field] != wanted[field]:
            return f"{field} = {saved[field]}, not {wanted[field]}"
    if len(saved["problems"]) != len(wanted["problems"]):
        return f"{len(saved['problems'])} problem(s), not {len(wanted['problems'])}"
    for old, new in zip(saved["problems"], wanted["problems"], strict=True):
        if (old["name"], old["n"]) != (new["name"], new["n"]):
            return f"{old['name']!r} (n = {old['n']}) in place of {new['name']!r} (n = {new['n']})"
        for field, meaning in (("f_min", "f_min"), ("region", "region"), ("probe", "function")):
            if old[field] is None or new[field] is None:
                continue
            # The last bits depend on the processor's vector instructions.
            if not np.allclose(old[field], new[field], rtol=1e-11, atol=0):
                return f"another {meaning} for {new['name']!r}"
    return None
