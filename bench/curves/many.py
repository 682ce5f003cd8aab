"""Fits a second, on one core, of a Gaussian with 4 parameters on 50 points."""

import ctypes
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize

import hybridcg
from bench.curves.shapes import gaussian
from bench.speed.timing import in_fresh_process, least_seconds, peak_megabytes
from bench.tables import markdown_table
from bench.task import Array

X = np.linspace(0, 20, 50)
START = [1000, 10, 2, 20]
BOX = [0, 0, 0.2, -100], [5000, 20, 10, 200]
SOURCE = """
#include <math.h>
#include <stdint.h>
void gaussian(int64_t m, const double *x, const double *p, double *restrict values) {
    double inverse = 1 / p[2];
    for (int64_t j = 0; j < m; j++) {
        double z = (x[j] - p[1]) * inverse;
        values[j] = p[0] * exp(-0.5 * z * z) + p[3];
    }
}
"""


def draw(count: int) -> Array:
    rng = np.random.default_rng(0)
    truths = rng.uniform([700, 9, 1.5, 10], [1400, 11, 2.5, 30], (count, 4))
    return gaussian(X, *truths.T[:, :, None]) + rng.normal(0, 20, (count, len(X)))


def compile_model(folder: str) -> Any:
    source, library = Path(folder, "model.c"), Path(folder, "model.so")
    source.write_text(SOURCE)
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", source, "-o", library, "-lm"], check=True)
    model = ctypes.CDLL(str(library)).gaussian
    model.restype, model.argtypes = None, [ctypes.c_int64] + [ctypes.POINTER(ctypes.c_double)] * 3
    return model


def _loop(fit: Any, y: Array, **settings: Any) -> None:
    for row in y:
        fit(gaussian, X, row, START, **settings)


def _lmfit(y: Array) -> None:
    import lmfit

    model = lmfit.Model(gaussian)
    for row in y:
        model.fit(row, x=X, **dict(zip(model.param_names, START, strict=True)))


def working_memory(count: int) -> float:
    """In MiB, beyond the data and the result."""
    y = np.tile(draw(1000), (count // 1000, 1))
    hybridcg.curve_fit_many(gaussian, X, y[:10], START)
    before = peak_megabytes()
    fits = hybridcg.curve_fit_many(gaussian, X, y, START)
    kept = sum(each.nbytes for each in vars(fits).values() if each is not None)
    return peak_megabytes() - before - kept / 2**20


def report() -> list[str]:
    y = draw(20_000)
    with tempfile.TemporaryDirectory() as folder:
        compiled = compile_model(folder)
        many = hybridcg.curve_fit_many
        cases: dict[str, tuple[int, Any]] = {
            "SciPy's `curve_fit` in a loop": (1000, partial(_loop, optimize.curve_fit)),
            "the same with bounds": (200, partial(_loop, optimize.curve_fit, bounds=BOX)),
            "lmfit in a loop": (200, _lmfit),
            "`curve_fit` in a loop": (1000, partial(_loop, hybridcg.curve_fit)),
            "`curve_fit_many`": (len(y), lambda y: many(gaussian, X, y, START)),
            "the same, with bounds": (len(y), lambda y: many(gaussian, X, y, START, bounds=BOX)),
            "`curve_fit_many`, compiled": (len(y), lambda y: many(compiled, X, y, START)),
        }  # fmt: skip
        rates = dict.fromkeys(cases, 0.0)
        for _ in range(5):  # in turns, since the machine's speed drifts
            for name, (count, fit) in cases.items():
                seconds = least_seconds(partial(fit, y[:count]), repeat=1)
                rates[name] = max(rates[name], count / seconds)
    scipy = next(iter(rates.values()))
    rows = [[name, f"{rate:,.0f}", f"{rate / scipy:.1f}"] for name, rate in rates.items()]
    memory = [in_fresh_process(working_memory, count) for count in (10**5, 10**6)]
    return [
        markdown_table(["", "fits a second", "times SciPy's"], rows),
        f"Working memory: {memory[0]:.0f} MiB for 10⁵ fits, and {memory[1]:.0f} MiB for 10⁶.",
    ]
