"""The factorization that SciPy's `full_output` hands on from MINPACK."""

from typing import Any

import numpy as np

from hybridcg._results.result import Result


def minpack_details(result: Result) -> dict[str, Any]:
    """R is rebuilt from the covariance, with no pivoting. It has an empty column for a parameter
    that the data do not determine."""
    n, count = result.x.size, result._extras["residuals"].size
    covariance = result._extras.get("unscaled_covariance", np.full((n, n), np.inf))
    known = np.flatnonzero(np.isfinite(covariance.diagonal()) & (covariance.diagonal() > 0))
    errors = np.sqrt(covariance.diagonal()[known])
    values, vectors = np.linalg.eigh(covariance[np.ix_(known, known)] / np.outer(errors, errors))
    root = np.zeros((n, n))
    values = np.maximum(values, np.finfo(float).eps)
    root[: len(known), known] = (vectors / np.sqrt(values)).T / errors
    triangle = np.linalg.qr(root).R
    fjac = np.zeros((n, max(n, count)))
    fjac[:, :n] = triangle.T
    gradient: Any = np.zeros(n) if result.jac is None else np.nan_to_num(result.jac)
    return {"fjac": fjac, "ipvt": np.arange(n), "qtf": np.linalg.lstsq(triangle.T, gradient / 2)[0]}
