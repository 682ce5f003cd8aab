"""SciPy's `curve_fit`, on hybridcg's solver."""

import sys
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from types import FunctionType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hybridcg._core.python.request import Request
from hybridcg._fitting.bounds import from_sides
from hybridcg._fitting.data import read_data
from hybridcg._inputs import domain
from hybridcg._inputs.options import suggest
from hybridcg._inputs.types import Seed
from hybridcg._results.evaluations import Vector
from hybridcg._results.result import Result
from hybridcg._results.status import Status
from hybridcg._solving.driver import run

_PASSED_ON = (
    "loss", "f_scale", "constraints", "ctol", "workers", "concurrency", "max_time", "progress"
)  # fmt: skip
# SciPy's settings for tolerances, steps and scales, which the solver finds by itself.
_NOT_NEEDED = (
    "ftol", "xtol", "gtol", "epsfcn", "factor", "diag", "x_scale", "diff_step", "tr_solver",
    "tr_options", "jac_sparsity", "verbose",
)  # fmt: skip


class OptimizeWarning(UserWarning):
    """Stands in for SciPy's, which is used instead once SciPy has been imported."""


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: Callable[..., ArrayLike] | str | None = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    search: bool | None = None,
    rng: Seed = 0,
    max_evals: float | None = None,
    **kwargs: Any,
) -> Any:
    """Fit ``f(xdata, *parameters)`` to `ydata`, as `scipy.optimize.curve_fit` does.

    With finite bounds on every parameter it searches globally, and needs no `p0`. Otherwise it
    descends from `p0`. SciPy's names for `method` are accepted, and all mean the same.

    Parameters
    ----------
    search : bool, optional
        True for a global search round `p0`, and False for a descent, whatever the bounds.
    rng : int or numpy.random.Generator, optional
        Fixed by default, so that a fit is repeatable.
    max_evals : int, optional
        A limit on calls of `f`, as are SciPy's `maxfev` and `max_nfev`.
    **kwargs
        `loss`, `f_scale`, `constraints`, `ctol`, `workers`, `max_time` and `progress`, as in
        `least_squares`.

    Returns
    -------
    popt, pcov
        And with `full_output`: a dict with "nfev", "fvec" and "result"; the message; and 1.

    Raises
    ------
    RuntimeError
        If no fit was found. The best attempt is its ``.result``.

    Examples
    --------
    >>> import hybridcg, numpy as np
    >>> t = np.linspace(0, 3, 40)
    >>> def wave(t, height, rate):
    ...     return height * np.sin(rate * t)
    >>> popt, pcov = hybridcg.curve_fit(wave, t, wave(t, 2, 11), bounds=([0, 0], [5, 20]))
    >>> popt.round(6)
    array([ 2., 11.])
    """
    if method not in (None, "lm", "trf", "dogbox"):
        raise ValueError("`method` must be 'lm', 'trf' or 'dogbox'.")
    jac = kwargs.pop("Dfun", jac)
    if kwargs.pop("col_deriv", False) and callable(jac):
        jac = _transposed(jac)
    for name in ("maxfev", "max_nfev"):
        max_evals = kwargs.pop(name, None) or max_evals
    settings = _read_keywords(kwargs)
    n = _count_parameters(f) if p0 is None else np.size(p0)
    box = _read_bounds(bounds, n, method)
    data = read_data(f, jac, xdata, ydata, sigma, check_finite, nan_policy)
    if box is None and method in (None, "lm") and 1 < data.y.size < n:
        raise TypeError(
            f"The number of func parameters={n} must not exceed the number of data "
            f"points={data.y.size}"
        )
    if search is None:
        search = box is not None and bool(np.isfinite(box).all())
    request = Request(search, **settings)
    request.fun, request.is_fit, request.ends_in_descent = data, True, search
    request.x0 = _default_start(box, n) if p0 is None else p0
    request.bounds, request.rng, request.max_evals = None if box is None else box.T, rng, max_evals
    request.jac = data.jacobian if callable(jac) else None if jac == "cs" else jac
    # A search strays where a model overflows, which is no news to its author.
    with np.errstate(all="ignore") if search else nullcontext():
        result = run(request)
    # Data that say nothing of the parameters are no failure to SciPy, only a cause for its warning.
    is_blank = result.status == Status.STUCK and len(result.history) == 1
    if not result.success and not is_blank:
        error = RuntimeError(f"Optimal parameters not found: {result.message}")
        vars(error)["result"] = result
        raise error
    covariance = _covariance(result, absolute_sigma)
    if full_output:
        details = {"nfev": result.nfev, "fvec": result.residuals, "result": result}
        return result.x, covariance, details, result.message, 1
    return result.x, covariance


def _transposed(jac: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: np.transpose(jac(*arguments))


def _read_keywords(kwargs: dict[str, Any]) -> dict[str, Any]:
    for name in kwargs:
        if name == "args":
            raise ValueError("'args' is not a supported keyword argument.")
        if name not in _PASSED_ON and name not in _NOT_NEEDED:
            advice = suggest(name, [*_PASSED_ON, "p0", "sigma", "bounds", "maxfev", "search"])
            raise TypeError(f"curve_fit() has no argument {name!r}; {advice}")
    return {name: value for name, value in kwargs.items() if name in _PASSED_ON}


def _count_parameters(f: Callable[..., Any]) -> int:
    # `signature` would take a fifth of a small fit's time.
    if isinstance(f, FunctionType) and not vars(f):
        count = f.__code__.co_argcount - 1
    else:
        from inspect import Parameter, signature

        kinds = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
        count = sum(each.kind in kinds for each in signature(f).parameters.values()) - 1
    if count < 1:
        raise ValueError("Unable to determine number of fit parameters; give p0.")
    return count


def _read_bounds(bounds: Any, n: int, method: str | None) -> domain.Box | None:
    if isinstance(bounds, dict):
        raise TypeError("curve_fit takes no named variables; least_squares does")
    if not hasattr(bounds, "lb") and len(bounds) != 2:
        raise ValueError("`bounds` must contain 2 elements: the lower and the upper bounds.")
    lower, upper = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    if type(lower) is type(upper) is float and (lower, upper) == (-np.inf, np.inf):
        return None
    box = domain.read_box(from_sides(lower, upper, n), "bounds", n, "the model")
    if not np.isfinite(box).any():
        return None
    if method == "lm":
        raise ValueError("Method 'lm' only works for unconstrained problems; leave `method` out.")
    return box


def _default_start(box: domain.Box | None, n: int) -> Vector:
    """SciPy's: 1, the middle of a range, or 1 inside a lone bound."""
    if box is None:
        return np.ones(n)
    lower, upper = np.where(np.isfinite(box), box, np.nan)
    start = np.ones(n)
    for choice in (upper - 1, lower + 1, (lower + upper) / 2):
        start = np.where(np.isnan(choice), start, choice)
    return start


def _covariance(result: Result, absolute_sigma: bool) -> Vector:
    covariance = result._extras.get("unscaled_covariance") if absolute_sigma else result.covariance
    if covariance is None:
        covariance = np.full((result.x.size,) * 2, np.inf)
    if not np.isfinite(covariance).all():
        covariance = np.where(np.isnan(covariance), np.inf, covariance)
        kind = getattr(sys.modules.get("scipy.optimize"), "OptimizeWarning", OptimizeWarning)
        unknown = np.flatnonzero(np.isinf(covariance.diagonal())).tolist()
        warnings.warn(
            f"Covariance of the parameters could not be estimated, for those at {unknown}",
            kind,
            stacklevel=3,
        )
    return covariance
