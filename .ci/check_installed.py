"""Checks an installed hybridcg: what it ships, and that it solves. Run it outside the checkout.

With --sanitized, also that every compiled module that Python finds is instrumented.
"""

import importlib
import sys
from importlib import metadata
from pathlib import Path

import numpy as np

import hybridcg
from hybridcg._core.python import bridge

distribution = metadata.distribution("hybridcg")
root = Path(str(distribution.locate_file(""))).resolve()
# What came in the wheel has a hash. The bytecode that pip adds has none.
shipped = {path.as_posix() for path in distribution.files or [] if path.hash}

for module in (hybridcg, bridge):
    assert Path(module.__file__).resolve().is_relative_to(root), module.__file__
for name in ("py.typed", "capi.pxd", "_core/python/bridge.pyi"):
    assert f"hybridcg/{name}" in shipped, f"{name} is missing"
assert not [name for name in shipped if "__pycache__" in name], "the wheel holds bytecode"
assert Path(hybridcg.get_include()).resolve() == root

problem = hybridcg.problems.get("rastrigin", 5)
assert hybridcg.minimize(problem, target=1e-8, max_evals=10**6, rng=0).success
assert hybridcg.minimize_local(lambda x: np.sum((x - 1) ** 2), [3, 4]).fun < 1e-12

if "--sanitized" in sys.argv:
    binaries = [name for name in shipped if name.endswith(".so")]
    assert binaries
    for name in binaries:
        path = Path(importlib.import_module(name.split(".")[0].replace("/", ".")).__file__)
        code = path.read_bytes()
        assert b"__asan_init" in code, f"{path} lacks AddressSanitizer"
        assert b"__ubsan_handle" in code, f"{path} lacks UndefinedBehaviorSanitizer"
    print(f"{len(binaries)} compiled modules are instrumented")

print(f"hybridcg works on Python {sys.version.split()[0]} with NumPy {np.__version__}")
