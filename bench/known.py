"""What points that are already paid for are worth to a search, on BBOB.

python -m bench.known
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import Any

import numpy as np

import hybridcg
from bench.sets import bbob
from bench.tables import markdown_table

SIZES = (5, 10)
KNOWN_PER_VARIABLE = 50
BUDGETS_PER_VARIABLE = (50, 500)
SOURCES = ("random points", "an earlier run")
USES = ("not given", "its best as x0", "known=")


def _shares(name: str, seed: int) -> list[list[float]]:
    """Of the targets, which the known points may reach too. A row for each source and budget."""
    task = bbob.problems()[name](seed)
    box = np.array(task.statement.box)
    count = KNOWN_PER_VARIABLE * len(box)
    x = np.random.default_rng(seed).uniform(*box.T, (count, len(box)))
    earlier = hybridcg.minimize(task.objective, bounds=box, max_evals=count, record=True, rng=seed)
    assert earlier.evaluations is not None
    tables = (
        (x, np.array([task.objective(row) for row in x])),
        (earlier.evaluations.x, earlier.evaluations.fun),
    )
    rows = []
    for (x, values), budget in product(tables, BUDGETS_PER_VARIABLE):
        common: dict[str, Any] = {"bounds": box, "max_evals": budget * len(box), "rng": seed + 1}
        uses: list[dict[str, Any]] = [{}, {"x0": x[values.argmin()]}, {"known": (x, values)}]
        lowest = [hybridcg.minimize(task.objective, **common, **use).fun for use in uses]
        rows.append([np.mean(min(each, values.min()) <= np.array(task.targets)) for each in lowest])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.known")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    names = [name for name in bbob.problems() if name.endswith(tuple(f"n={n}" for n in SIZES))]
    runs = product(names, range(options.first_seed, options.first_seed + options.seeds))
    with ProcessPoolExecutor(options.jobs) as pool:
        means = np.mean(list(pool.map(_shares, *zip(*runs, strict=True))), axis=0)
    rows = [
        [source, f"{budget}·n", *(f"{share:.1%}" for share in shares)]
        for (source, budget), shares in zip(
            product(SOURCES, BUDGETS_PER_VARIABLE), means, strict=True
        )
    ]
    print(markdown_table([f"{KNOWN_PER_VARIABLE}·n points from", "budget", *USES], rows))


if __name__ == "__main__":
    main()
