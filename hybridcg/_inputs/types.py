"""The types of arguments that several entry points share."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Seed = int | np.integer[Any] | np.random.Generator | np.random.SeedSequence | ArrayLike | None
Start = ArrayLike | Mapping[str, Any]
Path = str | os.PathLike[str]
