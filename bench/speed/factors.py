"""The sparse factorization beside the qdldl package, and on a full matrix beside LAPACK."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from bench.speed.timing import least_seconds
from bench.tables import markdown_table
from hybridcg._core.python.algebra import SparseFactor


def _grid(side: int, dimensions: int) -> Any:
    matrix = line = sparse.diags([-1.0, 2.1, -1], [-1, 0, 1], (side, side))
    for _ in range(dimensions - 1):
        matrix = sparse.kronsum(matrix, line)
    return matrix


def _bordered_band(n: int) -> Any:
    border = np.random.default_rng(0).normal(size=(10, n))
    return sparse.bmat([[_grid(n, 1), border.T], [border, -np.eye(10)]])


def _ours(matrix: Any) -> tuple[list[float], int]:
    lower, n = sparse.csr_array(sparse.tril(matrix)), matrix.shape[0]
    pattern = n, lower.indptr.astype(np.int64), lower.indices.astype(np.int32), n, 0
    factor, right = SparseFactor(*pattern), np.ones(n)
    steps = (
        lambda: SparseFactor(*pattern).factor(lower.data),
        lambda: factor.factor(lower.data),
        lambda: factor.solve(right),
    )
    return [least_seconds(step) for step in steps], factor.size


def _beside_qdldl(matrix: Any) -> list[str]:
    import qdldl

    upper, right = sparse.csc_matrix(sparse.triu(matrix)), np.ones(matrix.shape[0])
    peer = qdldl.Solver(upper, upper=True)
    steps = (
        lambda: qdldl.Solver(upper, upper=True),
        lambda: peer.update(upper, upper=True),
        lambda: peer.solve(right),
    )
    times, size = _ours(matrix)
    ratios = [own / least_seconds(step) for own, step in zip(times, steps, strict=True)]
    return [f"{ratio:.2f}" for ratio in (*ratios, size / peer.factors()[0].nnz)]


def _beside_lapack(n: int) -> str:
    matrix = np.eye(n) * n + 1
    ratio = _ours(matrix)[0][1] / least_seconds(lambda: linalg.cholesky(matrix, check_finite=False))
    return f"{ratio:.1f} times at n = {n:,}"


def report() -> list[str]:
    matrices = {
        "a band of 10⁵, and 10 dense rows": _bordered_band(100_000),
        "a grid of 200²": _grid(200, 2),
        "a grid of 20³": _grid(20, 3),
    }
    header = ["to qdldl", "ordering and factor", "factor", "solve", "entries"]
    return [
        markdown_table(header, [[name, *_beside_qdldl(each)] for name, each in matrices.items()]),
        f"A full matrix, to LAPACK's Cholesky: {', '.join(map(_beside_lapack, (100, 1000)))}.",
    ]
