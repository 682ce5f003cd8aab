"""The solvers in the form that ``scipy.optimize.minimize(method=...)`` takes."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from hybridcg._inputs import domain
from hybridcg._inputs.options import keywords_of, suggest
from hybridcg._results.result import Progress, Result
from hybridcg._solving.minimize import minimize, minimize_local

_SCIPY_NAMES = {"maxiter": "max_iter", "maxfev": "max_evals", "maxfun": "max_evals", "seed": "rng"}
_FIELDS = ("x", "fun", "success", "status", "message", "nfev", "njev", "nit", "minima", "history")


def scipy_method(fun: Any, x0: Any, args: Any = (), **keywords: Any) -> Any:
    """`minimize` as a method of `scipy.optimize.minimize`.

    ``options`` takes the keyword arguments of `minimize`, and SciPy's ``maxiter``, ``maxfev``,
    ``seed`` and ``disp``. The best point is always refined as far as `fun` allows, which meets
    any ``tol``. Constraints are refused.

    Examples
    --------
    >>> import hybridcg, scipy.optimize
    >>> result = scipy.optimize.minimize(
    ...     scipy.optimize.rosen, [3, 3], bounds=[(-5, 5)] * 2, method=hybridcg.scipy_method
    ... )
    >>> result.x.round(4)
    array([1., 1.])
    """
    keywords.pop("tol", None)
    return _solve(minimize, fun, x0, args, **keywords)


def scipy_local_method(fun: Any, x0: Any, args: Any = (), **keywords: Any) -> Any:
    """`minimize_local` as a method of `scipy.optimize.minimize`.

    As `scipy_method`, except that ``tol`` is the default of ``gtol``.

    Examples
    --------
    >>> import hybridcg, scipy.optimize
    >>> method = hybridcg.scipy_local_method
    >>> scipy.optimize.minimize(scipy.optimize.rosen, [3, 3], method=method).success
    True
    """
    keywords.setdefault("gtol", keywords.pop("tol", None))
    return _solve(minimize_local, fun, x0, args, **keywords)


def _solve(
    solver: Callable[..., Result],
    fun: Any,
    x0: Any,
    args: Any,
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Any = None,
    disp: Any = False,
    **options: Any,
) -> Any:
    from scipy.optimize import OptimizeResult

    if constraints is not None and not (isinstance(constraints, list | tuple) and not constraints):
        raise ValueError(
            "hybridcg honours bounds but not constraints; add a penalty to the objective, or use "
            "a constrained method such as SLSQP"
        )
    if bounds is not None:
        # basinhopping steps outside the bounds, and relies on the method to come back.
        x0 = domain.read_start(x0)
        box = domain.read_box(bounds, "bounds", x0.size, "x0")
        x0, bounds = np.clip(x0, *box), box.T
    result = solver(
        fun,
        x0,
        args=args,
        bounds=bounds,
        callback=None if callback is None else _adapt_callback(callback),
        **_translate(options, keywords_of(solver)),
    )
    if disp:
        print(result)
    return OptimizeResult({name: result[name] for name in _FIELDS})


def _translate(options: dict[str, Any], known: list[str]) -> dict[str, Any]:
    from scipy.optimize import OptimizeWarning

    translated = {}
    for name, value in options.items():
        if value is None:  # how SciPy passes what the user left out, hess and hessp included
            continue
        if (own_name := _SCIPY_NAMES.get(name, name)) in known:
            translated[own_name] = value
        else:
            advice = (
                "" if name.startswith("hess") else f"; {suggest(name, [*known, *_SCIPY_NAMES])}"
            )
            warnings.warn(f"hybridcg does not use {name!r}{advice}", OptimizeWarning, stacklevel=5)
    return translated


def _adapt_callback(callback: Callable[..., Any]) -> Callable[[Progress], Any]:
    import inspect

    from scipy.optimize import OptimizeResult

    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # a built-in without a signature
        wants_result = False
    if not wants_result:
        return lambda state: callback(state.x)
    return lambda state: callback(
        intermediate_result=OptimizeResult(x=state.x, fun=state.fun, nfev=state.nfev, nit=state.nit)
    )
