"""Clocks shared by the measures."""

import json
import os
import subprocess
import sys
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from hybridcg._core.python.inspection import call_repeatedly
from hybridcg.problems import Problem


def least_seconds(action: Callable[[], object], number: int = 1, repeat: int = 5) -> float:
    return min(timeit.repeat(action, number=number, repeat=repeat)) / number


def seconds_per_call(problem: Problem, with_gradient: bool = False) -> float:
    """Of the compiled function, called from C."""
    x = np.random.default_rng(0).uniform(*problem.region.T)
    count = max(3, 200_000 // problem.n)
    return least_seconds(lambda: call_repeatedly(problem, x, count, with_gradient)) / count


def in_fresh_process(function: Callable[..., Any], *arguments: Any, **environment: str) -> Any:
    module = function.__module__
    code = f"import json, {module}; print(json.dumps({module}.{function.__name__}{arguments!r}))"
    command = [sys.executable, "-c", code]
    return json.loads(subprocess.check_output(command, env=os.environ | environment))


def peak_megabytes() -> float:
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
