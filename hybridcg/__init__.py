"""Global and local minimization by hybrid stochastic conjugate gradients."""

from pkgutil import extend_path

# In a checkout this folder shadows the installed package, which holds the compiled modules.
__path__ = extend_path(__path__, __name__)

from hybridcg import problems
from hybridcg._include import get_include
from hybridcg._minimize import minimize, minimize_local
from hybridcg._result import Minimum, Progress, Result
from hybridcg._scipy import scipy_local_method, scipy_method
from hybridcg._status import Status
from hybridcg._storage import load

__version__ = "0.1.0"

__all__ = [
    "Minimum",
    "Progress",
    "Result",
    "Status",
    "get_include",
    "load",
    "minimize",
    "minimize_local",
    "problems",
    "scipy_local_method",
    "scipy_method",
]
