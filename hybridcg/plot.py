"""Pictures of one result. They need matplotlib, and leave showing or saving to the caller."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hybridcg._core.base.native import NativeFunction
from hybridcg._inputs import domain
from hybridcg._inputs.named import ByName
from hybridcg._inputs.options import read_count, read_number
from hybridcg._inputs.returns import as_value
from hybridcg._inputs.space import Space
from hybridcg._inputs.variables import Choice, Real, Variable
from hybridcg._results.evaluations import Vector
from hybridcg._results.printing import value_as_text
from hybridcg._results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["convergence", "fit", "minima"]

# Okabe and Ito's colours, which stay apart under colour blindness; the dashes do so in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00")
_DASHES = ((1, 0), (6, 1.5), (4, 1.2, 1, 1.2), (1, 1), (2.5, 2.5), (4, 1, 1, 1, 1, 1))
_CONTOUR_BANDS = 14
_CURVE_POINTS = 400
_BAND_ERRORS = 1.96  # hold 95% of a normal distribution
_BAND_STEP = 0.01  # of a parameter's error, where the model is linear if the band means anything


def convergence(
    result: Result,
    *,
    f_min: float | None = None,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the best value so far against the evaluations.

    Parameters
    ----------
    result : Result
    f_min : float, optional
        The known minimum. With it, the distance above it is drawn, on a log scale.
    label : str, optional
        The line's name in the legend, as plain text; by default the method.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure. Each further line gets another style.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from hybridcg import minimize, plot, problems
    >>> problem = problems.get("shekel5")
    >>> ax = plot.convergence(minimize(problem, rng=0), f_min=problem.f_min)
    >>> ax.get_yscale()
    'log'
    """
    _check_result(result)
    history = result.history[np.isfinite(result.history["fun"])]
    if not len(history):
        kind = "finite" if result.feasible else "feasible"
        raise ValueError(f"the result has no {kind} value to draw")
    counts = np.append(history["nfev"], result.nfev)
    values = np.append(history["fun"], history["fun"][-1])
    if f_min is not None:
        f_min = read_number(f_min, "f_min")
        if not math.isfinite(f_min):
            raise ValueError(f"f_min must be finite, not {f_min}")
        values = _distance_above(values, f_min)

    ax = _axes(ax)
    style = len(ax.lines) % len(_COLOURS)
    name = result.method if label is None else str(label)
    ax.step(
        counts,
        values,
        where="post",
        color=_COLOURS[style],
        dashes=_DASHES[style],
        marker="o",
        markevery=[-1],
        markersize=4,
        # A legend skips labels that start with an underscore.
        label=("\N{ZERO WIDTH SPACE}" if name.startswith("_") else "") + _plain(name),
    )
    drawn = np.concatenate([np.asarray(line.get_ydata(), float) for line in ax.lines])
    spans_decades = drawn.min() > 0 and drawn.max() > 100 * drawn.min()
    ax.set_xscale("log")
    ax.set_yscale("log" if f_min is not None or spans_decades else "linear")
    ax.set_xlabel("evaluations")
    best = "best value" if result.violations is None else "best feasible value"
    ax.set_ylabel(best if f_min is None else f"{best} − known minimum")
    ax.grid(True, alpha=0.25)
    ax.legend(handlelength=3.5)
    return ax


def minima(
    result: Result,
    fun: Callable[..., Any],
    *,
    region: Any = None,
    args: Any = (),
    resolution: int = 150,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the minima of a result with two variables on a contour map of its function.

    Parameters
    ----------
    result : Result
    fun : callable
        The objective. It is called ``resolution ** 2`` times, all within `region`.
    region : sequence of (low, high), optional
        The area to map. By default a built-in's region, widened to hold the minima, or else
        their surroundings. Give your bounds here if `fun` must not be called outside them.
        Named variables are mapped over their ranges, on their scales.
    args : tuple, optional
        Further arguments of `fun`.
    resolution : int
        Grid points along each side.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from hybridcg import minimize, plot, problems
    >>> camel = problems.get("six_hump_camel")
    >>> ax = plot.minima(minimize(camel, rng=0), camel, region=[(-2, 2), (-1.2, 1.2)])
    >>> ax.get_xlabel()
    'x[0]'
    """
    _check_result(result)
    if result.x.size != 2:
        raise ValueError(f"a contour map needs 2 variables, but the result has {result.x.size}")
    resolution = read_count(resolution, "resolution")
    if resolution < 2:
        raise ValueError("resolution must be at least 2")
    points = np.array([result.x, *(minimum.x for minimum in result.minima[1:])])
    space = result._space
    box = _area(points, fun, region) if space is None else _named_area(points, space, region)
    ax = _axes(ax)  # first, so that a missing matplotlib costs no evaluations

    args = args if isinstance(args, tuple) else (args,)
    across, up = np.linspace(box[0], box[1], resolution).T
    if space is not None:
        variables = zip(space.variables.values(), box.T, strict=True)
        across, up = (_levels(variable, ends, resolution) for variable, ends in variables)
        fun = fun if isinstance(fun, NativeFunction) else ByName(fun, space, "value")
    values = np.array([[_value(fun(np.array([x, y]), *args)) for x in across] for y in up])
    if space is not None and space.is_whole is not None:
        is_whole = zip((across, up), space.is_whole, strict=True)
        (across, columns), (up, rows) = (_as_cells(*each) for each in is_whole)
        values, box = values[np.ix_(rows, columns)], np.array([across[[0, -1]], up[[0, -1]]]).T
    _draw_contours(ax, across, up, values)
    if len(points) > 1:
        ax.plot(*points[1:].T, "o", color="white", mec="black", ms=5, label="other minima")
    best = f"best, f = {result.fun:.6g}"
    if not result.feasible:
        best = f"not feasible, maxcv = {result.maxcv:.3g}"
    ax.plot(*points[0], "*", color="#E69F00", mec="black", ms=15, label=best)
    ax.set(xlim=tuple(box[:, 0]), ylim=tuple(box[:, 1]), xlabel="x[0]", ylabel="x[1]")
    if space is not None:
        _name_axes(ax, space)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def fit(
    result: Result | tuple[Any, ...],
    model: Callable[..., Any],
    xdata: ArrayLike,
    ydata: ArrayLike,
    *,
    sigma: ArrayLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw data, the fitted curve with its 95% confidence band, and the residuals below.

    Parameters
    ----------
    result : Result or tuple
        What `least_squares` or `curve_fit` returned.
    model : callable
        ``model(x, *parameters)``, of one predictor. Named variables come in their order.
    xdata, ydata : array_like
    sigma : array_like, optional
        The errors of `ydata`, drawn as bars.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Those of the curve.

    Examples
    --------
    >>> from hybridcg import curve_fit, plot
    >>> line, x, y = lambda x, a, b: a * x + b, [0, 1, 2, 3], [0.1, 0.9, 2.2, 2.9]
    >>> plot.fit(curve_fit(line, x, y), line, x, y).get_ylabel()
    'y'
    """
    best, covariance = result[:2] if isinstance(result, tuple) else (None, None)
    if isinstance(result, Result):
        best, covariance = result.x, result.covariance
    if best is None or covariance is None:
        raise TypeError("result must be what least_squares or curve_fit returned")
    if isinstance(result, Result) and result._space is not None:
        model = partial(_with_values, model, result._space)
    x, y = _column(xdata), _column(ydata)
    if x.ndim != 1 or x.shape != y.shape:
        raise ValueError(f"xdata and ydata must be vectors alike, not {x.shape} and {y.shape}")
    ax = _axes(ax)
    grid = np.linspace(np.nanmin(x), np.nanmax(x), _CURVE_POINTS)
    curve = np.broadcast_to(model(grid, *best), grid.shape)
    dots: dict[str, Any] = {"fmt": "o", "ms": 3, "elinewidth": 0.7, "color": _COLOURS[0]}
    ax.errorbar(x, y, sigma, label="data", **dots)
    ax.plot(grid, curve, color=_COLOURS[1], label="fit", zorder=3)
    if (errors := _band(model, grid, best, covariance)) is not None:
        low, high = curve - _BAND_ERRORS * errors, curve + _BAND_ERRORS * errors
        ax.fill_between(grid, low, high, color=_COLOURS[1], alpha=0.25, lw=0, label="95% band")
    below = _split_below(ax)
    below.axhline(0, color=_COLOURS[1])
    below.errorbar(x, y - model(x, *best), sigma, **dots)
    below.set(xlabel="x", ylabel="data − fit")
    ax.set_ylabel("y")
    ax.tick_params(labelbottom=False)
    ax.legend()
    return ax


def _check_result(result: object) -> None:
    if not isinstance(result, Result):
        raise TypeError(f"result must be a hybridcg.Result, not {result!r:.80}")


def _plain(text: str) -> str:
    """Dollars would start mathtext."""
    return text.replace("$", r"\$")


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("plots need matplotlib: pip install matplotlib") from None
    return pyplot.subplots(layout="constrained")[1]


def _distance_above(values: Vector, f_min: float) -> Vector:
    """A log axis has no zero, so a value at or below `f_min` is drawn at its rounding error."""
    gaps = values - f_min
    rounding = math.ulp(f_min or 1.0)
    return np.where(gaps > 0, gaps, gaps[gaps > 0].min(initial=rounding))


def _area(points: Vector, fun: Any, region: Any) -> domain.Box:
    if region is not None:
        box = domain.read_box(region, "region", 2, "the result")
        if not (np.isfinite(box).all() and (box[0] < box[1]).all()):
            raise ValueError("region must be finite, with each lower end below the upper")
        return box
    low, high = points.min(axis=0), points.max(axis=0)
    if hasattr(fun, "region"):
        own = domain.read_box(fun.region, "region", 2, "the result")
        margin = 0.03 * (own[1] - own[0])
        return np.array([np.minimum(own[0], low - margin), np.maximum(own[1], high + margin)])
    size = np.maximum(np.abs(low), np.abs(high))
    is_spread = high - low > 1e-3 * np.maximum(size, (high - low).max())
    margin = np.where(is_spread, 0.3 * (high - low), np.maximum(0.5 * size, 1))
    return np.array([low - margin, high + margin])


def _named_area(points: Vector, space: Space, region: Any) -> domain.Box:
    if region is not None:
        if not isinstance(region, Mapping):
            raise TypeError("with named variables, region must be a dict of (low, high) pairs")
        space.check_names(region, "region", needed=())
    box = np.where(np.isfinite(space.bounds.T), space.bounds.T, _area(points, None, None))
    pairs = [(region or {}).get(*each) for each in zip(space.variables, box.T, strict=True)]
    box = np.clip(domain.read_box(pairs, "region", 2, "the result"), *space.bounds.T)
    return _area(points, None, box.T)


def _levels(variable: Variable, ends: Vector, count: int) -> Vector:
    low, high = ends
    is_log = not isinstance(variable, Choice) and variable.log
    levels = np.geomspace(low, high, count) if is_log else np.linspace(low, high, count)
    return np.asarray(levels if isinstance(variable, Real) else np.unique(levels.round()), float)


def _as_cells(levels: Vector, is_whole: bool) -> tuple[Vector, Any]:
    """Whole numbers get two edges each, so that no colour is blended between them."""
    if not is_whole:
        return levels, np.arange(len(levels))
    edges = np.concatenate([[levels[0] - 0.5], (levels[1:] + levels[:-1]) / 2, [levels[-1] + 0.5]])
    return edges.repeat(2)[1:-1], np.arange(len(levels)).repeat(2)


def _name_axes(ax: "Axes", space: Space) -> None:
    for side, (name, variable) in zip("xy", space.variables.items(), strict=True):
        ax.set(**{f"{side}label": _plain(name)})
        if isinstance(variable, Choice):
            labels = [_plain(value_as_text(option, 4)) for option in variable.options]
            getattr(ax, f"set_{side}ticks")(range(len(labels)), labels)
        elif variable.log:
            ax.set(**{f"{side}scale": "log"})


def _value(answer: Any) -> float:
    is_with_gradient = isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[1]) > 0
    return as_value(answer[0] if is_with_gradient else answer)


def _draw_contours(ax: "Axes", across: Vector, up: Vector, values: Vector) -> None:
    from matplotlib.colors import BoundaryNorm

    finite = values[np.isfinite(values)]
    if not finite.size:
        raise ValueError("fun has no finite value in the region")
    # Quantiles, closer at the bottom: even steps would spend every colour on the steep walls.
    levels = np.unique(np.quantile(finite, np.linspace(0, 1, _CONTOUR_BANDS + 1) ** 2))
    if len(levels) == 1:
        levels = levels + np.array([-1, 1]) * max(1, abs(levels[0]))
    norm = BoundaryNorm(levels, 256)
    bands = ax.contourf(across, up, np.ma.masked_invalid(values), levels, norm=norm, cmap="viridis")
    ax.figure.colorbar(bands, ax=ax, label="f(x)", format="%.4g")


def _split_below(ax: "Axes") -> "Axes":
    if (place := ax.get_subplotspec()) is None:
        return ax.inset_axes((0, -0.35, 1, 0.3), sharex=ax)
    rows = place.subgridspec(2, 1, height_ratios=(3, 1))
    ax.set_subplotspec(rows[0])
    return ax.figure.add_subplot(rows[1], sharex=ax)


def _with_values(model: Callable[..., Any], space: Space, x: Vector, *point: float) -> Any:
    return model(x, *space.params_at(np.array(point)).values())


def _column(data: ArrayLike) -> Vector:
    return np.asarray(np.ma.filled(np.ma.asarray(data, float), np.nan)).squeeze()


def _band(
    model: Callable[..., Any], grid: Vector, best: Vector, covariance: Vector
) -> Vector | None:
    """The curve's standard error, to first order; None if a parameter is undetermined."""
    if not np.isfinite(covariance).all():
        return None
    steps = _BAND_STEP * np.sqrt(covariance.diagonal())
    slopes = np.zeros((len(best), len(grid)))
    for index in np.flatnonzero(steps):
        move = steps * (np.arange(len(best)) == index)
        rise = np.subtract(model(grid, *(best + move)), model(grid, *(best - move)))
        slopes[index] = rise / (2 * steps[index])
    variances: Vector = (slopes * (covariance @ slopes)).sum(axis=0)
    return np.sqrt(np.maximum(variances, 0))
