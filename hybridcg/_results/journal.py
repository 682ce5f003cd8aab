"""What a run needs to replay itself. It travels with a saved result, which opens without it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hybridcg._results import files
from hybridcg._results.evaluations import Table, Vector, Words
from hybridcg._results.result import Result, from_fields, to_fields

Sizes = tuple[int, list[int]]  # of the residuals, and of each nonlinear constraint

_BASE = "base-"


@dataclass
class Journal:
    words: Words  # the core's entries
    random_state: tuple[int, ...]  # at the start, as are the next two
    start: Vector | None
    base: Result | None  # the result that the run went on from
    concurrency: int
    earlier: tuple[Table, ...]  # the evaluations of the runs that it went on from
    sizes: Sizes | None = None
    budgets: list[int] = field(default_factory=list)  # ascending; the search planned for each
    lacks_points: bool = False  # it is of format 2
    is_unordered: bool = False

    def updated(self, sizes: Sizes | None, budget: int, failed_starts: int) -> files.Attached:
        """What goes with the words, which are in the result's evaluations."""
        facts: dict[str, Any] = {"concurrency": self.concurrency, "sizes": sizes}
        facts["budgets"] = self.budgets + [budget] * (budget > max(self.budgets, default=0))
        facts["is_unordered"], facts["earlier_tables"] = self.is_unordered, len(self.earlier)
        facts["earlier_count"] = failed_starts + (0 if self.base is None else self.base.nfev)
        arrays: files.Arrays = {"random_state": np.array(self.random_state, "<u8")}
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
    record, earlier = result.evaluations, tuple[Table, ...]()
    try:
        base = sizes = start = None
        if "base" in facts:
            own = {name[len(_BASE) :]: arrays[name] for name in arrays if name.startswith(_BASE)}
            base = from_fields(facts["base"], own)
        if facts["sizes"] is not None:
            sizes = int(facts["sizes"][0]), [int(size) for size in facts["sizes"][1]]
        if "start" in arrays:
            start = np.array(arrays["start"], np.float64).reshape(result.x.shape)
        if lacks_points := "words" in arrays:
            words = np.array(arrays["words"], np.uint64).reshape(-1)
        elif record is not None and record.is_complete:
            words, earlier = record._words, record._earlier[: int(facts["earlier_tables"])]
        else:
            return None
        state = tuple(np.array(arrays["random_state"], np.uint64).reshape(4).tolist())
        budgets = np.array(facts["budgets"], np.int64).reshape(-1).tolist()
        journal = Journal(
            words,
            state,
            start,
            base,
            int(facts["concurrency"]),
            earlier,
            sizes,
            budgets,
            lacks_points,
            bool(facts.get("is_unordered")),
        )
    except (KeyError, IndexError, TypeError, ValueError, OverflowError):
        return None
    fits = (base is None or (start is not None and base.x.shape == start.shape)) and any(state)
    return journal if fits and (start is None or np.isfinite(start).all()) else None
