"""BBOB's targets by budget, on both sides of each at which `auto` changes its ways.

python -m bench.budgets
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

import numpy as np

import hybridcg
from bench.sets import bbob
from bench.tables import markdown_table

N = 5
BUDGETS = (10, 20, 40, 71, 72, 125, 250, 500, 1000, 1001, 3000, 3001)
KINDS = {
    "exact": (float, 1),
    "single precision": (np.float32, 1),
    "exact, 8 in flight": (float, 8),
}


def _share(kind: str, budget: int, run: tuple[str, int]) -> float:
    (rounding, concurrency), (name, seed) = KINDS[kind], run
    task = bbob.problems()[name](seed)
    result = hybridcg.minimize(
        lambda x: rounding(task.objective(x)), bounds=task.statement.box, max_evals=budget,
        concurrency=concurrency, rng=seed,
    )  # fmt: skip
    return float(np.mean(task.objective(result.x) <= np.array(task.targets)))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.budgets")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    names = [name for name in bbob.problems() if name.endswith(f"n={N}")]
    runs = [*product(names, range(options.first_seed, options.first_seed + options.seeds))]
    with ProcessPoolExecutor(options.jobs) as pool:

        def cell(kind: str, budget: int) -> str:
            return f"{np.mean([*pool.map(partial(_share, kind, budget), runs)]):.0%}"

        rows = [[kind, *(cell(kind, budget) for budget in BUDGETS)] for kind in KINDS]
    print(markdown_table(["evaluations", *(f"{budget:,}" for budget in BUDGETS)], rows))


if __name__ == "__main__":
    main()
