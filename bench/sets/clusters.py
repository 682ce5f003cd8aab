"""Lennard-Jones clusters: many minima, with gradients and without bounds."""

from functools import partial

import numpy as np

from bench.task import Problems, Statement, Task
from hybridcg import problems as built_in

LOWEST_ENERGIES = {13: -44.326801, 26: -108.315616, 38: -173.928427}


def problems() -> Problems:
    return {f"{atoms} atoms": partial(_task, atoms) for atoms in LOWEST_ENERGIES}


def _task(atoms: int, seed: int) -> Task:
    cluster = built_in.get("lennard_jones", 3 * atoms)
    region = np.array(cluster.region)
    statement = Statement(budget=200_000, box=region, box_is_hard=False, has_gradient=True)
    return Task(cluster.value_and_gradient, statement, (LOWEST_ENERGIES[atoms] + 1e-5,))
