"""Pickles name the module of each class and function, so modules that have moved keep an alias."""

import sys

_MOVES = {
    "_minimize": "_solving.minimize",
    "_result": "_results.result",
    "_scipy": "_solving.scipy_methods",
    "_status": "_results.status",
    "_storage": "_results.result",
}


def register() -> None:
    for old, new in _MOVES.items():
        sys.modules[f"hybridcg.{old}"] = sys.modules[f"hybridcg.{new}"]
