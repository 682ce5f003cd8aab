"""Where Cython finds the public declarations."""

import os


def get_include() -> str:
    """Return the folder to give Cython with ``-I``, for ``cimport hybridcg.capi``."""
    return os.path.dirname(os.path.dirname(__file__))
