"""Global and local minimization by hybrid stochastic conjugate gradients."""

from pkgutil import extend_path

# In a checkout this folder shadows the installed package, which holds the compiled modules.
__path__ = extend_path(__path__, __name__)

from hybridcg import _old_names, problems
from hybridcg._fitting.curve_fit import OptimizeWarning, curve_fit
from hybridcg._fitting.least_squares import least_squares, least_squares_local
from hybridcg._include import get_include
from hybridcg._optimizer.optimizer import Optimizer, Trial
from hybridcg._results.evaluations import Evaluations
from hybridcg._results.result import Minimum, Progress, Result, load
from hybridcg._results.status import Status
from hybridcg._solving.minimize import minimize, minimize_local
from hybridcg._solving.scipy_methods import scipy_local_method, scipy_method

_old_names.register()

__version__ = "0.1.0"

__all__ = [
    "Evaluations",
    "Minimum",
    "OptimizeWarning",
    "Optimizer",
    "Progress",
    "Result",
    "Status",
    "Trial",
    "curve_fit",
    "get_include",
    "least_squares",
    "least_squares_local",
    "load",
    "minimize",
    "minimize_local",
    "problems",
    "scipy_local_method",
    "scipy_method",
]
