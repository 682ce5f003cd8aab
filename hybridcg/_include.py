"""Where Cython finds the public declarations."""

import os
import sys


def get_include() -> str:
    """Return the folder to give Cython with ``-I``, for ``cimport hybridcg.capi``.

    Examples
    --------
    >>> import os, hybridcg
    >>> os.path.isfile(os.path.join(hybridcg.get_include(), "hybridcg", "capi.pxd"))
    True
    """
    # A checkout may stand in front of the installed package, whose declarations are the ones
    # that match the binaries. An editable install has only the checkout's.
    roots = [os.path.dirname(folder) for folder in sys.modules["hybridcg"].__path__]
    roots.append(os.path.join(os.path.dirname(os.path.dirname(__file__)), "src"))
    for root in roots:
        if os.path.isfile(os.path.join(root, "hybridcg", "capi.pxd")):
            return os.path.abspath(root)
    raise FileNotFoundError("hybridcg/capi.pxd is missing from this installation; reinstall it")
