"""python -m bench.verdicts [FORM...] [--cases N] [--first-seed K] [--most-variables N] ..."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import geometric_mean

from bench.tables import markdown_table
from bench.verdicts.compiling import compile_formulas
from bench.verdicts.forms import FORMS
from bench.verdicts.judge import Judgement, judge

KINDS = {
    "false successes": (True, False),
    "false alarms": (False, True),
    "true failures": (False, False),
}


def summarize(form: str, judgements: list[Judgement], plain: list[Judgement]) -> list[str]:
    row = [form]
    for name, kind in KINDS.items():
        found = [each for each in judgements if each[:2] == kind]
        row.append(f"{len(found) / len(judgements):.2%}")
        for each in found:
            print(f"{form}, {name}: {each.description}", flush=True)
    far_off = sum(each.claims_success and each.is_far_off for each in judgements)
    cost = geometric_mean(
        ours.evaluations / theirs.evaluations
        for ours, theirs in zip(judgements, plain, strict=True)
    )
    return [*row[:2], str(far_off), *row[2:], f"{cost:.2f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m bench.verdicts")
    parser.add_argument("forms", nargs="*", metavar="FORM", help=", ".join(FORMS))
    parser.add_argument("--cases", type=int, default=10_000)
    parser.add_argument("--first-seed", type=int, default=3_000_000)
    parser.add_argument("--most-variables", type=int, default=50_001)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    if unknown := set(options.forms) - set(FORMS):
        parser.error(f"unknown form {unknown.pop()!r}; choose from {', '.join(FORMS)}")
    seeds = range(options.first_seed, options.first_seed + options.cases)
    rows, plain = [], []
    with ProcessPoolExecutor(options.jobs, initializer=compile_formulas) as pool:
        for form in dict.fromkeys(["plain", *(options.forms or FORMS)]):
            work = partial(judge, form=form, most_variables=options.most_variables)
            judgements = list(pool.map(work, seeds, chunksize=10))
            plain = plain or judgements
            rows.append(summarize(form, judgements, plain))
    columns = [
        "form",
        "false successes",
        "of them far off",
        "false alarms",
        "true failures",
        "cost",
    ]
    print(markdown_table(columns, rows))
