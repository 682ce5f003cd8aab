"""Gives each worker noise of its own. A copy of a generator would repeat the original's draws."""

import gc
import random
import sys
from typing import Any

import numpy as np
from numpy.random import BitGenerator, Generator, RandomState


def reseed_process() -> None:
    """Every generator in it: a worker has them from a fork, or from importing the same module."""
    for each in gc.get_objects():
        if issubclass(type(each), BitGenerator):
            each.state = type(each)().state
        elif type(each) is random.Random:
            each.seed()
    np.random.seed()  # noqa: NPY002 - this also drops the normal deviate that it keeps in hand
    if (torch := sys.modules.get("torch")) is not None:
        torch.default_generator.seed()


def reduce_to_fresh(value: Any) -> Any:
    """A pickler's `reducer_override`, by which a generator arrives with new entropy."""
    if type(value) is Generator:
        return Generator, (value.bit_generator,)
    if type(value) in (RandomState, random.Random) or issubclass(type(value), BitGenerator):
        return type(value), ()
    return NotImplemented
