"""An optimizer's arguments and books, as they are attached to its saved result."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hybridcg._core.python.bridge import Solve
from hybridcg._core.python.unordered import told_ids
from hybridcg._results import files
from hybridcg._results.evaluations import Vector
from hybridcg._results.journal import Sizes
from hybridcg._results.result import Result

_ARRAYS = ("x0", "bounds", "region", "integrality")
_COUNTS = ("next_id", "first_id", "failed_starts")
_TRIALS = ("strays", "pending")


class Books(NamedTuple):
    """The fields of the core's driver that a later one must be given."""

    next_id: int
    first_id: int
    failed_starts: int
    strays: dict[int, Vector]
    pending: dict[int, Vector]


class Saved(NamedTuple):
    arguments: dict[str, Any]
    needs_constraints: bool
    books: Books
    token: int
    sizes: Sizes | None


def arguments_of(solve: Solve, constraints: Any) -> dict[str, Any]:
    """In forms that a file can hold. Constraints with functions or matrices are None."""
    request = solve.request
    try:
        plain = json.dumps([constraints] if isinstance(constraints, Mapping) else constraints)
    except (TypeError, ValueError):
        plain = "null"
    return {
        "x0": solve.start,
        "bounds": None if solve.bounds is None else solve.bounds.T,
        "region": None if solve.region is None else solve.region.T,
        "integrality": solve.is_whole if solve.space is None else None,
        "constraints": json.loads(plain),
        "noisy": bool(request.noisy),
        "ordered": bool(request.ordered),
        "jac": solve.jac is True,
        "residuals": request.is_fit,
        "loss": request.loss,
        **{name: getattr(solve, name) for name in ("concurrency", "max_evals", "max_iter")},
        **{
            name: None if (value := getattr(request, name)) is None else float(value)
            for name in ("ctol", "f_scale", "target")
        },
    }


def attach(result: Result, saved: Saved) -> None:
    facts, arrays = map(dict, result._attached or ({}, {}))
    facts["optimizer"] = {
        "arguments": {key: value for key, value in saved.arguments.items() if key not in _ARRAYS},
        "needs_constraints": saved.needs_constraints,
        "token": str(saved.token),
        "sizes": saved.sizes,
        **{name: getattr(saved.books, name) for name in _COUNTS},
        **{name: list(getattr(saved.books, name)) for name in _TRIALS},
    }
    for name in _ARRAYS:
        if saved.arguments[name] is not None:
            arrays[name] = np.asarray(saved.arguments[name], "<f8")
    for name in _TRIALS:
        points = list(getattr(saved.books, name).values())
        arrays[name] = np.array(points, "<f8").reshape(-1, result.x.size)
    result._attached = facts, arrays


def detach(result: Result) -> Saved | None:
    attached: files.Attached = result._attached or ({}, {})
    if (facts := attached[0].get("optimizer")) is None:
        return None
    try:
        books = Books(
            int(facts["next_id"]), int(facts["first_id"]), int(facts["failed_starts"]), {}, {}
        )
        for name in _TRIALS:
            points = np.array(attached[1][name], np.float64).reshape(-1, result.x.size)
            if not np.isfinite(points).all():
                raise ValueError("a point is not finite")
            getattr(books, name).update(zip(map(int, facts[name]), points, strict=True))
        if result.evaluations is not None and "words" not in attached[1]:
            # An answer reaches a checkpoint before the books do.
            for id in told_ids(books, result.evaluations._numbers, facts["arguments"]["ordered"]):
                del books.pending[id]
        arguments = {**facts["arguments"], **{name: attached[1].get(name) for name in _ARRAYS}}
        if arguments["integrality"] is not None:
            arguments["integrality"] = arguments["integrality"] != 0
        sizes = facts["sizes"] and (int(facts["sizes"][0]), [*map(int, facts["sizes"][1])])
        return Saved(arguments, facts["needs_constraints"], books, int(facts["token"]), sizes)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise ValueError(f"the saved optimizer is damaged ({error!r})") from None
