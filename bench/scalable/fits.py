"""Sparse fits. Each family takes a rough number of parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, spatial

from bench.task import Array


@dataclass
class Fit:
    residuals: Callable[[Array], Array]
    jacobian: Callable[[Array], Any]
    start: Array
    lower: float = -np.inf
    sparsity: Any = None  # given to the solvers in place of the Jacobian

    def value(self, x: Array) -> float:
        return float(np.square(self.residuals(x)).sum())


def _by_rows(entries: Array, columns: Any, n: int) -> Any:
    """From two arrays with a row for each residual."""
    starts = np.arange(0, entries.size + 1, entries.shape[-1])
    return sparse.csr_array((entries.ravel(), columns.ravel(), starts), (len(starts) - 1, n))


def spectra(n: int) -> Fit:
    """Two peaks whose places and widths all share. Each has its own heights and background."""
    rng, t, count = np.random.default_rng(0), np.linspace(-3, 3, 100), n // 3
    own = 4 + 3 * np.arange(count)[:, None, None] + np.arange(3)
    columns = np.concatenate([np.broadcast_to(np.arange(4), (count, 1, 4)), own], 2).repeat(100, 1)

    def parts(p: Array) -> tuple[Array, Array, Array]:
        u = (t[:, None] - p[:2]) / p[2:4]
        return u, np.c_[np.exp(-(u**2)), np.ones(100)], p[4:].reshape(count, 3)

    def model(p: Array) -> Array:
        _, shapes, heights = parts(p)
        return (heights @ shapes.T).ravel()

    def jacobian(p: Array) -> Any:
        u, shapes, heights = parts(p)
        entries = np.empty((count, 100, 7))
        entries[..., :2] = heights[:, None, :2] * (2 * u * shapes[:, :2] / p[2:4])
        entries[..., 2:4], entries[..., 4:] = entries[..., :2] * u, shapes
        return _by_rows(entries, columns, len(p))

    data = model(np.r_[-0.8, 0.9, 0.5, 0.7, rng.uniform(0.5, 3, 3 * count)])
    data += 0.05 * rng.normal(size=data.size)
    return Fit(lambda p: model(p) - data, jacobian, np.r_[-0.5, 0.5, 1, 1, np.ones(3 * count)])


def survey(n: int) -> Fit:
    """Stations in a plane, from the distances to their neighbours. One in ten has a position."""
    rng, count = np.random.default_rng(0), n // 2
    places = rng.uniform(0, np.sqrt(count), (count, 2))
    near = spatial.KDTree(places).query(places, 9)[1]
    a, b = np.unique(np.sort(np.c_[near[:, :1].repeat(8), near[:, 1:].ravel()]), axis=0).T
    lengths = np.linalg.norm(places[a] - places[b], axis=1) * rng.normal(1, 0.01, len(a))
    fixes = np.flatnonzero(np.arange(2 * count) % 20 < 2)
    fixed = places.ravel()[fixes] + 0.01 * rng.normal(size=len(fixes))
    columns = np.c_[2 * a, 2 * a + 1, 2 * b, 2 * b + 1]
    last_rows = _by_rows(np.ones((len(fixes), 1)), fixes, 2 * count)

    def gaps(p: Array) -> Array:
        return p.reshape(-1, 2)[a] - p.reshape(-1, 2)[b]

    def jacobian(p: Array) -> Any:
        units = gaps(p) / np.hypot(*gaps(p).T)[:, None]
        return sparse.vstack([_by_rows(np.c_[units, -units], columns, len(p)), last_rows], "csr")

    return Fit(
        lambda p: np.r_[np.hypot(*gaps(p).T) - lengths, p[fixes] - fixed],
        jacobian,
        places.ravel() + 0.02 * rng.normal(size=2 * count),
    )


def absorption(n: int) -> Fit:
    """Concentrations that cannot be negative, from the light that passes a blur of them. About half
    end on their bound."""
    rng, kernel = np.random.default_rng(0), np.exp(-(np.linspace(-2, 2, 9) ** 2))
    blur = sparse.diags_array(kernel, offsets=-np.arange(9), shape=(n + 8, n), format="csr")
    data = np.exp(-blur @ (rng.random(n) * (rng.random(n) < 0.2))) + 0.01 * rng.normal(size=n + 8)
    return Fit(
        lambda p: np.exp(-(blur @ p)) - data,
        lambda p: sparse.diags_array(-np.exp(-(blur @ p))) @ blur,
        np.full(n, 0.1),
        0,
    )


FITS = {family.__name__: family for family in (spectra, survey, absorption)}
