"""The solvers in the form that ``scipy.optimize.minimize(method=...)`` takes."""

import warnings
from collections.abc import Callable
from functools import update_wrapper
from typing import Any

import numpy as np

from hybridcg._inputs import domain
from hybridcg._inputs.options import keywords_of, suggest
from hybridcg._results.result import Progress, Result
from hybridcg._results.status import LOCAL_MESSAGES, Status
from hybridcg._solving.minimize import minimize, minimize_local

_SCIPY_NAMES = {"maxiter": "max_iter", "maxfev": "max_evals", "maxfun": "max_evals", "seed": "rng"}


class _Method:
    """statsmodels passes bounds, and lmfit a gradient, only to methods whose names they know, and
    drop them silently for any other. So this compares equal to a name that takes what it takes."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        update_wrapper(self, function)

    def __call__(self, fun: Any, x0: Any, args: Any = (), **keywords: Any) -> Any:
        return self._function(fun, x0, args, **keywords)

    def __eq__(self, other: object) -> bool:
        return other is self or (isinstance(other, str) and other == "SLSQP")

    def __hash__(self) -> int:
        return hash("SLSQP")

    def __repr__(self) -> str:
        return f"hybridcg.{self._function.__name__}"

    def __reduce__(self) -> str:
        return self._function.__name__


@_Method
def scipy_method(fun: Any, x0: Any, args: Any = (), **keywords: Any) -> Any:
    """`minimize` as a method of `scipy.optimize.minimize`.

    ``options`` takes the keyword arguments of `minimize`, and SciPy's ``maxiter``, ``maxfev``,
    ``seed`` and ``disp``. The best point is always refined as far as `fun` allows, which meets
    any ``tol``.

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


@_Method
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
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    **options: Any,
) -> Any:
    from scipy.optimize import OptimizeResult

    if type(fun).__name__ == "MemoizeJac" and jac == fun.derivative:
        fun, jac = fun.fun, True  # SciPy's wrapper for jac=True would repeat calls made on workers
    if type(getattr(fun, "__self__", None)).__module__.startswith("lmfit."):
        fun = _LmfitObjective(fun)
    if bounds is not None:
        # basinhopping steps outside the bounds, and relies on the method to come back.
        x0 = domain.read_start(x0)
        if not hasattr(bounds, "lb") and np.shape(bounds := list(bounds)) == (1, 2):
            bounds = bounds[0]  # SciPy spreads a single pair over all variables
        box = domain.read_box(bounds, "bounds", x0.size, "x0")
        x0, bounds = np.clip(x0, *box), box.T
    settings = _translate(options, keywords_of(solver))
    if takes_no_step := settings.get("max_iter") == 0:
        settings |= {"max_iter": None, "max_evals": 1}
    result = solver(
        fun,
        x0,
        args=args,
        bounds=bounds,
        callback=None if callback is None else adapt_callback(callback),
        jac=jac,
        constraints=constraints,
        **settings,
    )
    if takes_no_step and result.status == Status.MAX_EVALS:
        result.status, result.success = Status.MAX_ITER, False
        result.message = LOCAL_MESSAGES[Status.MAX_ITER]
    if disp:
        print(result)
    # lmfit copies every field to its own result, whose `method` is another thing.
    return OptimizeResult({name: value for name, value in result.items() if name != "method"})


class _LmfitObjective:
    """lmfit raises where a model is NaN. At the start that points to the data, but later a search
    has only strayed."""

    def __init__(self, penalty: Callable[..., Any]) -> None:
        self._penalty, self._was_defined = penalty, False

    def __call__(self, *arguments: Any) -> Any:
        try:
            value = self._penalty(*arguments)
        except ValueError as error:
            if self._was_defined and "NaN values" in str(error):
                return np.nan
            raise
        self._was_defined = True
        return value


def _translate(options: dict[str, Any], known: list[str]) -> dict[str, Any]:
    from scipy.optimize import OptimizeWarning

    translated = {}
    for name, value in options.items():
        # None is how SciPy passes what the user left out, and an infinite limit is none.
        if value is None or (name.startswith("max") and name in _SCIPY_NAMES and value == np.inf):
            continue
        if (own_name := _SCIPY_NAMES.get(name, name)) in known:
            translated[own_name] = value
        else:
            advice = suggest(name, [*known, *_SCIPY_NAMES])
            warnings.warn(
                f"hybridcg does not use {name!r}; {advice}", OptimizeWarning, stacklevel=6
            )
    return translated


def adapt_callback(callback: Callable[..., Any], is_fit: bool = False) -> Callable[[Progress], Any]:
    import inspect

    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # a built-in without a signature
        wants_result = False
    if not wants_result:
        return lambda state: callback(state.x)
    from scipy.optimize import OptimizeResult

    def report(state: Progress) -> Any:
        value = {"cost": state.fun / 2} if is_fit else {"fun": state.fun}
        result = OptimizeResult(x=state.x, nfev=state.nfev, nit=state.nit, **value)
        return callback(intermediate_result=result)

    return report
