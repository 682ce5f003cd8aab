"""Runs the examples in the package's docstrings, compiled modules included."""

import doctest
import importlib
from pathlib import Path

import pytest

import hybridcg

CHECKOUT = Path(__file__).parents[1]


def modules_with_examples() -> list[str]:
    # The sources are walked because pkgutil does not enter folders without an __init__.py.
    found = []
    for root, pattern in [(CHECKOUT, "*.py"), (CHECKOUT / "src", "*.pyx")]:
        for path in sorted((root / "hybridcg").rglob(pattern)):
            if ">>> " in path.read_text(encoding="utf-8"):
                name = ".".join(path.relative_to(root).with_suffix("").parts)
                found.append(name.removesuffix(".__init__"))
    return found


def test_both_kinds_of_module_are_found() -> None:
    assert {hybridcg.minimize.__module__, "hybridcg._core.problems.problem"} <= set(
        modules_with_examples()
    )


@pytest.mark.parametrize("name", modules_with_examples())
def test_examples(name: str, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    module = importlib.import_module(name)
    monkeypatch.chdir(tmp_path)  # examples may write files
    monkeypatch.setenv("MPLBACKEND", "agg")
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    outcome = doctest.testmod(module, optionflags=flags, verbose=False)
    assert outcome.attempted > 0
    assert outcome.failed == 0
