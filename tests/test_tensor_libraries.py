"""The guide's examples for JAX and PyTorch. Those are too large for the `test` extra."""

import re
from importlib.util import find_spec
from pathlib import Path

import pytest
from support import run_python

GUIDE = (Path(__file__).parents[1] / "docs/guide.md").read_text("utf-8")

ON_WORKERS = """
from concurrent.futures import ThreadPoolExecutor
print(result.fun)
for concurrency in (1, 3):
    call = dict(bounds=[(-2, 2)] * 4, jac=True, max_evals=100, rng=0, concurrency=concurrency)
    results = [hybridcg.minimize({}, workers=w, **call) for w in (None, 2, ThreadPoolExecutor(2))]
    print(len({{(each.fun, each.njev, each.x.tobytes()) for each in results}}))
"""


@pytest.mark.parametrize(("library", "name"), [("jax", "energy"), ("torch", "loss")])
def test_the_example_gives_the_same_run_on_workers(library, name):
    if find_spec(library) is None:
        pytest.skip(f"needs {library}")
    example = re.search(rf"^```py\n(import {library}\n.*?)^```", GUIDE, re.M | re.S)[1]
    lowest, *distinct = run_python("import hybridcg\n" + example + ON_WORKERS.format(name)).split()
    assert float(lowest) == pytest.approx(-0.4024695, abs=1e-7)
    assert distinct == ["1", "1"]
