"""Points as text."""

from typing import Any

import numpy as np

from hybridcg._inputs.space import Params
from hybridcg._results.saved_space import label_of

_LONGEST_OPTION = 60


def with_error(value: float, error: float, side: float) -> str:
    """To the place of the error's second digit."""
    digits = 8
    if 0 < error < np.inf and value != 0:
        places = np.floor(np.log10(abs(value))) - np.floor(np.log10(error))
        digits = int(min(max(places + 2, 2), 15))
    mark = {-1: "  (on its lower bound)", 1: "  (on its upper bound)"}.get(int(side), "")
    return f"{value:#.{digits}g}".rstrip(".") + f" ± {error:.2g}{mark}"


def _printable(text: str) -> str:
    return text if text.isprintable() else repr(text)[1:-1]


def value_as_text(value: Any, digits: int) -> str:
    text = f"{value:.{digits}g}" if isinstance(value, float) else _printable(label_of(value))
    return text if len(text) <= _LONGEST_OPTION else text[: _LONGEST_OPTION - 3] + "..."


def assignments(params: Params, digits: int, most: int, texts: Params | None = None) -> list[str]:
    """`texts` stand in for some of the values."""
    lines = [
        f"{_printable(name)} = {(texts or {}).get(name) or value_as_text(params[name], digits)}"
        for name in list(params)[:most]
    ]
    return lines if len(params) <= most else [*lines, f"... ({len(params) - most:,} more)"]
