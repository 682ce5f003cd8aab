"""python -m bench.verdicts [--cases N] [--first-seed K] [--most-variables N] [--jobs J]"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from bench.tables import markdown_table
from bench.verdicts.judge import judge

KINDS = {
    "success at a minimum": (True, True),
    "success away from one": (True, False),
    "failure at a minimum": (False, True),
    "failure away from one": (False, False),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m bench.verdicts")
    parser.add_argument("--cases", type=int, default=10_000)
    parser.add_argument("--first-seed", type=int, default=2_000_000)
    parser.add_argument("--most-variables", type=int, default=50_001)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.cases)
    with ProcessPoolExecutor(options.jobs) as pool:
        work = partial(judge, most_variables=options.most_variables)
        judgements = list(pool.map(work, seeds, chunksize=10))
    rows = []
    for name, kind in KINDS.items():
        found = [each.description for each in judgements if each[:2] == kind]
        rows.append([name, f"{len(found):,}", f"{len(found) / len(judgements):.2%}"])
        if not all(kind):
            print(f"{name}:", *found, sep="\n")
    print(markdown_table(["verdict", "cases", "share"], rows))
