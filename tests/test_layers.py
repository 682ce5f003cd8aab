"""Each layer of the core uses only those below it, and no modules import each other."""

import re
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BELOW = {
    "base": set(),
    "problems": {"base"},
    "evaluation": {"base"},
    "descent": {"base", "evaluation"},
    "surrogate": {"base", "evaluation"},
    "escapes": {"base", "evaluation", "descent", "surrogate"},
    "search": {"base", "evaluation", "descent", "surrogate", "escapes"},
    "python": {"base", "evaluation", "descent", "escapes", "search", "problems"},
    "capi": {"base", "evaluation", "descent", "escapes", "search", "problems"},
}
IMPORT = re.compile(
    r"^ *(?:from (hybridcg[\w.]*) c?import (\([^)]*\)|.*)|c?import (hybridcg[\w.]*))", re.M
)


def read_sources():
    sources = {}
    for root, pattern in [(ROOT, "*.py"), (ROOT / "src", "*.pyx"), (ROOT / "src", "*.pxd")]:
        for path in (root / "hybridcg").rglob(pattern):
            name = ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
            sources[name] = sources.get(name, "") + path.read_text("utf-8")
    return sources


def graph_of(sources):
    """Imports inside functions count too."""
    graph = {}
    for name, text in sources.items():
        used = set()
        for package, members, whole in IMPORT.findall(text):
            inner = (f"{package}.{member}" for member in re.findall(r"\w+", members))
            used |= {whole} if whole else {each if each in sources else package for each in inner}
        graph[name] = used - {name}
    return graph


def layer_of(name):
    match = re.match(r"hybridcg\.(?:_core\.(\w+)\.|(capi)$)", name)
    return match and (match[1] or match[2])


def upward_imports(graph):
    return [
        (name, other)
        for name, used in graph.items()
        for other in used
        # Of the core, only the door to Python may use the wrapper.
        if (layer := layer_of(name))
        and layer_of(other) not in {layer, *BELOW[layer], *([None] if layer == "python" else [])}
    ]


def test_no_layer_looks_up():
    graph = graph_of(read_sources())
    assert {layer_of(name) for name in graph if name.startswith("hybridcg._core.")} < set(BELOW)
    assert "hybridcg._core.evaluation.ledger" in graph["hybridcg._core.evaluation.evaluator"]
    assert upward_imports(graph) == []


def test_no_circle():
    graph = graph_of(read_sources())
    order = list(TopologicalSorter(graph).static_order())
    assert order.index("hybridcg._results.files") < order.index("hybridcg._results.result")


def test_both_faults_would_be_seen():
    sources = read_sources()
    sources["hybridcg._core.base.random"] += "\nfrom hybridcg._core.search.run cimport (\n Run)"
    graph = graph_of(sources)
    assert upward_imports(graph) == [("hybridcg._core.base.random", "hybridcg._core.search.run")]
    with pytest.raises(CycleError):
        TopologicalSorter(graph).prepare()
