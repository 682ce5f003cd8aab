"""What a run needs to replay itself. It travels with a saved result, which opens without it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridcg._results import files
from hybridcg._results.result import Result, Vector, from_fields, to_fields

Sizes = tuple[int, list[int]]  # of the residuals, and of each nonlinear constraint

_BASE = "base-"


@dataclass
class Journal:
    words: NDArray[np.uint64]  # the core's records
    random_state: tuple[int, ...]  # at the start, as are the next two
    start: Vector | None
    base: Result | None  # the result that the run went on from
    concurrency: int
    sizes: Sizes | None = None
    budgets: list[int] = field(default_factory=list)  # ascending; the search planned for each

    def updated(
        self, words: NDArray[np.uint64], sizes: Sizes | None, budget: int
    ) -> files.Attached:
        facts: dict[str, Any] = {"concurrency": self.concurrency, "sizes": sizes}
        facts["budgets"] = self.budgets + [budget] * (budget > max(self.budgets, default=0))
        arrays: files.Arrays = {
            "words": words.astype("<u8", copy=False),
            "random_state": np.array(self.random_state, "<u8"),
        }
        if self.start is not None:
            arrays["start"] = self.start.astype("<f8", copy=False)
        if self.base is not None:
            facts["base"], base_arrays = to_fields(self.base, with_attached=False)
            arrays |= {_BASE + name: array for name, array in base_arrays.items()}
        return {"journal": facts}, arrays


def journal_of(result: Result) -> Journal | None:
    """None if it has none that can be used."""
    if result._attached is None or "journal" not in result._attached[0]:
        return None
    facts, arrays = result._attached[0]["journal"], result._attached[1]
    try:
        base = sizes = start = None
        if "base" in facts:
            own = {name[len(_BASE) :]: arrays[name] for name in arrays if name.startswith(_BASE)}
            base = from_fields(facts["base"], own)
        if facts["sizes"] is not None:
            sizes = int(facts["sizes"][0]), [int(size) for size in facts["sizes"][1]]
        if "start" in arrays:
            start = np.array(arrays["start"], np.float64).reshape(result.x.shape)
        words = np.array(arrays["words"], np.uint64).reshape(-1)
        state = tuple(np.array(arrays["random_state"], np.uint64).reshape(4).tolist())
        budgets = np.array(facts["budgets"], np.int64).reshape(-1).tolist()
        journal = Journal(words, state, start, base, int(facts["concurrency"]), sizes, budgets)
    except (KeyError, IndexError, TypeError, ValueError, OverflowError):
        return None
    fits = (base is None or (start is not None and base.x.shape == start.shape)) and any(state)
    return journal if fits and (start is None or np.isfinite(start).all()) else None
