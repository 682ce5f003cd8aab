"""A result as text for people, and as JSON for programs."""

import json
import math
import os
import sys
from typing import Any, TextIO

from hybridcg._cli._errors import in_flags
from hybridcg._inputs.space import Params
from hybridcg._results.evaluations import Vector
from hybridcg._results.printing import assignments
from hybridcg._results.result import Result
from hybridcg._results.saved_space import label_of

_MINIMA_SHOWN = 5


def reserve_stdout() -> TextIO:
    """Return standard output, and send all else that is printed there to standard error.

    It works on the descriptor and lasts until exit, because compiled code and child processes
    print too, and C flushes its buffer only then.
    """
    sys.stdout.flush()
    reserved = os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return reserved


def as_json(result: Result, seed: int | None) -> str:
    fields = {
        "x": result.x.tolist(),
        **_params_field(result.params),
        "fun": result.fun,
        "success": result.success,
        "status": result.status.name,
        "message": in_flags(result.message),
        "nfev": result.nfev,
        "njev": result.njev,
        "nit": result.nit,
        "method": result.method,
        "seed": seed,
        **({} if result.violations is None else {"maxcv": result.maxcv}),
        **({} if result.fun_stderr is None else {"fun_stderr": result.fun_stderr}),
        "minima": [
            {"x": minimum.x.tolist(), "fun": minimum.fun, "converged": minimum.converged}
            | _params_field(minimum.params)
            for minimum in result.minima
        ],
    }
    return json.dumps(_finite(fields), allow_nan=False)


def _params_field(params: Params | None) -> dict[str, Params]:
    """An option that is not a plain value goes by its label."""
    if params is None:
        return {}
    plain = bool | int | float | str | None
    return {"params": {k: v if isinstance(v, plain) else label_of(v) for k, v in params.items()}}


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_text(result: Result, seed: int | None) -> str:
    gradients = f", {result.njev:,} gradients" if result.njev else ""
    lines = [
        in_flags(result.message),
        "",
        f"f       {result.fun:.15g}"
        + ("" if result.fun_stderr is None else f" +- {result.fun_stderr:.2g}"),
        f"x       {_point(result.x, None, digits=10, most=20)}"
        if result.params is None
        else "params  " + f"\n{'':8}".join(assignments(result.params, digits=10, most=40)),
        f"cost    {result.nfev:,} evaluations{gradients}, {result.nit:,} iterations",
        f"method  {result.method}" + ("" if seed is None else f", seed {seed}"),
    ]
    if result.violations is not None:
        lines.append(f"maxcv   {result.maxcv:.3g} ({'' if result.feasible else 'not '}feasible)")
    if len(result.minima) > 1:
        lowest = result.minima[:_MINIMA_SHOWN]
        lines += ["", f"Lowest minima ({len(lowest)} of {len(result.minima)} found)"]
        lines += [
            f"{minimum.fun:>18.10g}  at {_point(minimum.x, minimum.params, digits=6, most=6)}"
            + ("" if minimum.converged else "  (not converged)")
            for minimum in lowest
        ]
    return "\n".join(lines)


def _point(x: Vector, params: Params | None, digits: int, most: int) -> str:
    if params is not None:
        return ", ".join(assignments(params, digits, most))
    shown = ", ".join(f"{coordinate:.{digits}g}" for coordinate in x[:most])
    return shown if len(x) <= most else f"{shown}, ... ({len(x) - most:,} more)"
