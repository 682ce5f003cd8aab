"""The record of a run's evaluations, as the user reads it and as a file holds it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from hybridcg._core.python.entries import HEADER_WORDS, find_entries
from hybridcg._inputs.space import Params, Space
from hybridcg._results.saved_space import describe_space, read_space, space_for_pickle

Vector = NDArray[np.float64]
Words = NDArray[np.uint64]

MOST_BYTES = 2 << 30  # it is held in memory, and for a moment twice as it grows


class Layout(NamedTuple):
    """Of a point's outputs: the residuals, the nonlinear constraints, and then the linear ones."""

    residuals: int = 0
    nonlinear: tuple[int, ...] = ()  # the length of each
    # For each constraint in that order, its place in the user's list and its length.
    constraints: tuple[tuple[int, int], ...] = ()

    @property
    def given(self) -> int:
        """How many the user's functions give."""
        return self.residuals + sum(self.nonlinear)

    @property
    def width(self) -> int:
        return self.residuals + sum(size for _, size in self.constraints)


class Table(NamedTuple):
    x: Vector
    fun: Vector
    outputs: Vector
    layout: Layout = Layout()

    def equals(self, other: "Table") -> bool:
        return self.layout == other.layout and all(
            np.array_equal(own, its, equal_nan=True)
            for own, its in zip(self[:3], other[:3], strict=True)
        )


class Evaluations:
    """Every evaluation of a run, and of the runs that it resumed, in the order in which they ended.

    Attributes
    ----------
    x, fun
        Of the shapes (N, n) and (N,).
    params
        With named variables, a dict for each evaluation; or None.
    constraints, residuals
        A row for each evaluation, or None. The constraints' values are in the order of their list.
    known
        The points that were given as ``known=``, in this same form, or None.
    is_complete
        False if the record had no room for later evaluations.

    Examples
    --------
    >>> import hybridcg
    >>> result = hybridcg.minimize(lambda x: x @ x, bounds=[(-1, 2)] * 3, max_evals=50, record=True)
    >>> len(result.evaluations), result.evaluations.x.shape
    (50, (50, 3))
    """

    def __init__(
        self,
        n: int,
        tables: Sequence[Table],
        words: Words | None = None,
        layout: Layout | None = None,
        known: Sequence[Table] = (),
        is_complete: bool = True,
        space: Space | None = None,
    ) -> None:
        """The tables come first, and then the journal's words, which have that layout."""
        self._n, self._earlier, self._known = n, tuple(tables), tuple(known)
        self._words = np.empty(0, np.uint64) if words is None else words
        self._layout, self.is_complete, self._space = layout or Layout(), is_complete, space

    @cached_property
    def _places(self) -> NDArray[np.int64]:
        return find_entries(self._words)

    @property
    def _numbers(self) -> Words:
        """Of the calls in the journal."""
        return self._words[self._places[:-1]]

    @cached_property
    def _latest(self) -> Table:
        layout, n, numbers = self._layout, self._n, self._words.view(np.float64)

        def columns(firsts: NDArray[np.int64], count: int) -> Vector:
            if len(firsts) == 0:
                return np.empty((0, count))
            return np.asarray(sliding_window_view(numbers, count)[firsts])

        points, linear = self._places[1:] - 1 - n, layout.width - layout.given
        given = columns(self._places[:-1] + HEADER_WORDS + (layout.residuals == 0), layout.given)
        outputs = np.hstack([given, columns(points - 1 - linear, linear)]) if linear else given
        return Table(columns(points, n), numbers[points - 1], outputs, layout)

    @property
    def _tables(self) -> tuple[Table, ...]:
        return (*self._earlier, self._latest) if len(self._words) else self._earlier

    def __len__(self) -> int:
        return sum(len(table.fun) for table in self._earlier) + len(self._places) - 1

    @cached_property
    def x(self) -> Vector:
        return _joined([table.x for table in self._tables], (0, self._n))

    @cached_property
    def fun(self) -> Vector:
        return _joined([table.fun for table in self._tables], (0,))

    @cached_property
    def params(self) -> list[Params] | None:
        return None if self._space is None else [*map(self._space.params_at, self.x)]

    @cached_property
    def residuals(self) -> Vector | None:
        return _padded([table.outputs[:, : table.layout.residuals] for table in self._tables])

    @cached_property
    def constraints(self) -> Vector | None:
        return _padded([_constraints_in_order(table) for table in self._tables])

    @property
    def known(self) -> "Evaluations | None":
        return Evaluations(self._n, self._known, space=self._space) if self._known else None

    def to_pandas(self) -> Any:
        """With a column for each variable, by its name or as ``x0``, ...; and then ``fun``,
        ``constraint0``, ... and ``residual0``, ..."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas") from None
        parts = {"constraint": self.constraints, "residual": self.residuals}
        blocks, names = [self.fun[:, None]], ["fun"]
        for name, block in parts.items():
            if block is not None:
                blocks.append(block)
                names += [f"{name}{j}" for j in range(block.shape[1])]
        if self._space is None:
            variables = pandas.DataFrame(self.x, columns=[f"x{i}" for i in range(self._n)])
        else:
            columns = self._space.columns_of(self.x).items()
            variables = pandas.DataFrame({k: pandas.Series(v, dtype=v.dtype) for k, v in columns})
        variables = variables.rename(columns={name: f"{name} (variable)" for name in names})
        return variables.join(pandas.DataFrame(np.hstack(blocks), columns=names))

    def __repr__(self) -> str:
        return f"<{len(self):,} evaluations of {self._n:,} variables>"

    def __reduce__(self) -> tuple[Any, ...]:
        return from_fields, (self._n, *to_fields(self), *space_for_pickle(self._space))


def _joined(parts: list[Vector], empty: tuple[int, ...]) -> Vector:
    """Read-only, since it may be the record's own memory."""
    whole = parts[0].view() if len(parts) == 1 else np.concatenate([np.empty(empty), *parts])
    whole.flags.writeable = False
    return whole


def _padded(parts: list[Vector]) -> Vector | None:
    """With NaN where a run had fewer such values, or none."""
    if (width := max((part.shape[1] for part in parts), default=0)) == 0:
        return None
    wide = [
        np.pad(part, [(0, 0), (0, lack)], constant_values=np.nan)
        if (lack := width - part.shape[1])
        else part
        for part in parts
    ]
    return _joined(wide, (0, width))


def owners_of(constraints: Sequence[tuple[int, int]]) -> NDArray[np.intp]:
    """For each of the core's rows, the place of its constraint in the user's list."""
    return np.repeat(*np.array(constraints, np.intp).reshape(-1, 2).T)


def _constraints_in_order(table: Table) -> Vector:
    order = owners_of(table.layout.constraints).argsort(kind="stable")
    return table.outputs[:, table.layout.residuals + order]


def starts_with(record: Evaluations | None, beginning: Evaluations, but_last: bool = False) -> bool:
    count = max(0, len(beginning) - but_last)
    if record is None:
        return count == 0
    return np.array_equal(record.x[:count], beginning.x[:count]) and np.array_equal(
        record.fun[:count], beginning.fun[:count], equal_nan=True
    )


def to_fields(record: Evaluations) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    arrays: dict[str, NDArray[Any]] = {"words": record._words.astype("<u8", copy=False)}
    for kind, tables in (("earlier", record._earlier), ("known", record._known)):
        for k, table in enumerate(tables):
            for name, array in zip(Table._fields, table[:3], strict=False):
                arrays[f"{kind}-{k}-{name}"] = array.astype("<f8", copy=False)
    facts = {
        "layout": tuple(record._layout),
        "is_complete": record.is_complete,
        "earlier": [tuple(table.layout) for table in record._earlier],
        "known": [tuple(table.layout) for table in record._known],
    }
    if record._space is not None:
        facts["space"] = describe_space(record._space)
    return facts, arrays


def _read_layout(fields: Any) -> Layout:
    residuals, nonlinear, constraints = fields
    layout = Layout(
        int(residuals), tuple(map(int, nonlinear)), tuple((int(k), int(m)) for k, m in constraints)
    )
    sizes = [size for _, size in layout.constraints]
    if min([layout.residuals, *sizes]) < 0 or sizes[: len(nonlinear)] != [*layout.nonlinear]:
        raise ValueError("the record's layout is impossible")
    return layout


def from_fields(
    n: int, facts: dict[str, Any], arrays: dict[str, NDArray[Any]], space: Space | None = None
) -> Evaluations:
    """Pickles name this function, so a move must leave an alias."""
    tables: dict[str, list[Table]] = {"earlier": [], "known": []}
    for kind, found in tables.items():
        for k, layout in enumerate(map(_read_layout, facts[kind])):
            x, fun, outputs = (
                np.asarray(arrays[f"{kind}-{k}-{name}"], np.float64) for name in Table._fields[:3]
            )
            shapes = (fun.size, n), (fun.size,), (fun.size, layout.width)
            if (x.shape, fun.shape, outputs.shape) != shapes or not np.isfinite(x).all():
                raise ValueError("a table of the record has the wrong shape")
            found.append(Table(x, fun, outputs, layout))
    words, layout = np.ascontiguousarray(arrays["words"], np.uint64), _read_layout(facts["layout"])
    space = space or read_space(facts.get("space"), n)
    record = Evaluations(
        n, tables["earlier"], words, layout, tables["known"], bool(facts["is_complete"]), space
    )
    least = HEADER_WORDS + (layout.residuals == 0) + layout.width + n + 2
    if words.shape != (record._places[-1],) or (np.diff(record._places) < least).any():
        raise ValueError("an entry of the record is damaged")
    return record
