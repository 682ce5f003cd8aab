"""Reads the points that are already paid for, and puts them in the form that the core takes."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from hybridcg._inputs.constraints import Nonlinear
from hybridcg._inputs.domain import real_array
from hybridcg._inputs.space import Space
from hybridcg._results.evaluations import Evaluations, Layout, Table, Vector
from hybridcg._results.result import Result, load
from hybridcg._results.saved_space import translate


def read_known(
    known: Any, n: int, is_fit: bool, nonlinear: Sequence[Nonlinear], space: Space | None
) -> list[Table]:
    if isinstance(known, str | os.PathLike):
        known = load(known)
    if isinstance(known, Result):
        tables = _in_space(_tables_of_result(known), known._space, space)
    elif isinstance(known, Evaluations):
        tables = _in_space([*known._known, *known._tables], known._space, space)
    elif isinstance(known, tuple | list) and len(known) in (2, 3):
        points = known[0] if space is None else _points_by_name(known[0], space)
        tables = [_table_of_arrays([points, *known[1:]], n, is_fit, nonlinear)]
    else:
        raise TypeError(
            "known must be (X, values), a result, its evaluations or the path of a saved one, "
            f"not {known!r:.80}"
        )
    for table in tables:
        if table.x.shape[1] != n:
            raise ValueError(f"known has {table.x.shape[1]} variables, but this problem has {n}")
    tables = [table for table in tables if len(table.fun) > 0]
    if tables and not any(suits(table.layout, is_fit, len(nonlinear)) for table in tables):
        if is_fit and not any(table.layout.residuals for table in tables):
            raise ValueError("known has no residuals, which a fit needs")
        raise ValueError(
            f"known lacks the values of this problem's {len(nonlinear)} nonlinear constraints; "
            "give (X, values, constraints), or a run that had them and record=True"
        )
    return tables


def _points_by_name(points: Any, space: Space) -> list[Vector]:
    if hasattr(points, "columns"):  # a data frame, perhaps with the values in it too
        points = points[[name for name in space.variables if name in points]].to_dict("records")
    if hasattr(points, "keys") or not np.iterable(points):
        raise TypeError(f"known's points must be a list of dicts, not {points!r:.80}")
    return [space.point_of(point, f"known's point {k}") for k, point in enumerate(points)]


def _in_space(tables: list[Table], old: Space | None, new: Space | None) -> list[Table]:
    if old is None and new is not None and (new.is_whole is not None or new.is_log is not None):
        raise ValueError("known has no named variables; give it as (list of dicts, values)")
    if old is None or new is None:
        return tables
    translated, lost = [], 0
    for table in tables:
        x, is_kept = translate(table.x, old, new)
        translated.append(
            Table(x[is_kept], table.fun[is_kept], table.outputs[is_kept], table.layout)
        )
        lost += len(x) - is_kept.sum()
    if lost:
        warnings.warn(
            f"{lost} known points have an option that this space lacks, or a fraction for an "
            "Integer, and were left out",
            RuntimeWarning,
            stacklevel=1,
        )
    return translated


def _tables_of_result(result: Result) -> list[Table]:
    """Without a record it has its best point and its minima. An old record may lack those too."""
    record = result.evaluations
    if record is not None and len(record) >= result.nfev:
        return [*record._known, *record._tables]
    if result.residuals is not None:
        x, outputs = result.x[None], result.residuals[None]
        table = Table(x, np.array([result.fun]), outputs, Layout(result.residuals.size))
    else:
        rows = np.vstack([np.append(result.x, result.fun), result._minima_table[1:, :-1]])
        table = Table(rows[:, :-1], rows[:, -1], rows[:, :0])
    own = [table] if result.nfev > 0 or np.isfinite(result.fun) else []
    return own if record is None else [*record._known, *record._tables, *own]


def _numbers(given: Any, name: str) -> Vector:
    return real_array(given, f"known's {name}", "real numbers").copy()


def _rows(given: Any, name: str, count: int) -> Vector:
    array = _numbers(given, name)
    if array.ndim not in (1, 2) or len(array) != count:
        raise ValueError(f"known has {count} points, but its {name} have shape {array.shape}")
    return array[:, None] if array.ndim == 1 else array


def _table_of_arrays(
    given: Sequence[Any], n: int, is_fit: bool, nonlinear: Sequence[Nonlinear]
) -> Table:
    x = _numbers(given[0], "points")
    if x.ndim == 1 and (n == 1 or x.size == 0):
        x = x.reshape(-1, n)
    if x.ndim != 2 or x.shape[1] != n:
        raise ValueError(f"known's points must have shape (N, {n}), a row for each, not {x.shape}")
    if not np.isfinite(x).all():
        raise ValueError(f"known's point {np.isfinite(x).all(axis=1).argmin()} is not finite")
    values = _rows(given[1], "residuals" if is_fit else "values", len(x))
    if is_fit and np.ndim(given[1]) == 1 and len(x) > 0:
        raise ValueError("for a fit, known must give a row of residuals for each point")
    if not is_fit and values.shape[1] != 1:
        raise ValueError(f"known must have one value for each point, not shape {values.shape}")
    each: Sequence[Any] = given[2:]
    if each and len(nonlinear) != 1:
        each = given[2]
        if not isinstance(each, tuple | list) or len(each) != len(nonlinear):
            raise ValueError(
                f"known's constraints must be a list with an array for each of the "
                f"{len(nonlinear)} nonlinear constraints"
            )
    margins = [_rows(rows, "constraints", len(x)) for rows in each]
    sizes = tuple(rows.shape[1] for rows in margins)
    residuals = values if is_fit else values[:, :0]
    return Table(
        x,
        np.square(values).sum(axis=1) if is_fit else values[:, 0],
        np.hstack([residuals, *margins]),
        Layout(residuals.shape[1], sizes, tuple(enumerate(sizes))),
    )


def suits(layout: Layout, is_fit: bool, constraint_count: int) -> bool:
    return (layout.residuals > 0 or not is_fit) and constraint_count in (0, len(layout.nonlinear))


def stack(tables: Sequence[Table], is_fit: bool, constraint_count: int) -> Table | None:
    """Those that have what this problem needs, at the last one's lengths, and nothing else."""

    def needed(layout: Layout) -> Layout:
        return Layout(layout.residuals * is_fit, layout.nonlinear[:constraint_count])

    usable = [table for table in tables if suits(table.layout, is_fit, constraint_count)]
    if not usable:
        return None
    layout = needed(usable[-1].layout)
    if unfit := sum(len(table.fun) for table in usable if needed(table.layout) != layout):
        warnings.warn(
            f"{unfit} known or earlier points have another number of residuals or constraints than "
            "the latest, so the search does not use them; the record keeps them",
            RuntimeWarning,
            stacklevel=1,
        )
    usable = [table for table in usable if needed(table.layout) == layout]
    firsts = [table.layout.residuals - layout.residuals for table in usable]
    return Table(
        np.ascontiguousarray(np.concatenate([table.x for table in usable])),
        np.concatenate([table.fun for table in usable]),
        np.ascontiguousarray(
            np.concatenate(
                [t.outputs[:, k : k + layout.given] for t, k in zip(usable, firsts, strict=True)]
            )
        ),
        layout,
    )
