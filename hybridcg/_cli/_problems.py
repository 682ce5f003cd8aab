"""``hybridcg problems``"""

import json
from argparse import Namespace
from typing import Any

from hybridcg import problems


def add_to(commands: Any) -> None:
    summary = "list the built-in problems"
    parser = commands.add_parser("problems", help=summary, description=summary)
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.set_defaults(run=run)


def run(options: Namespace) -> int:
    families = problems._families()
    if options.json:
        listing = [
            {**family._asdict(), "region": problems.get(family.name).region.tolist()}
            for family in families
        ]
        print(json.dumps(listing, allow_nan=False))
        return 0
    rows = [("name", "n", "allowed n", "region", "minimum", "multimodal")]
    rows += [
        (
            family.name,
            str(family.default_n),
            family.allowed_n,
            family.region,
            "unknown" if family.f_min is None else f"{family.f_min:.8g}",
            "yes" if family.multimodal else "",
        )
        for family in families
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    return 0
