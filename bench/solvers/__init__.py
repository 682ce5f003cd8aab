"""The solvers by name. Each is imported on first use, so hybridcg alone needs no peer."""

from collections.abc import Callable
from pkgutil import resolve_name

from bench.task import Answer, Objective, Statement

Solver = Callable[[Objective, Statement, int], Answer | None]  # the int is the seed

OURS = "hybridcg"

GLOBAL_SOLVERS = {
    OURS: "ours:search",
    "dual_annealing": "scipy_global:dual_annealing",
    "differential_evolution": "scipy_global:differential_evolution",
    "restarted-L-BFGS-B": "scipy_global:restarted_lbfgsb",
    "basinhopping": "scipy_global:basinhopping",
    "MLSL": "mlsl:search",
    "COBYQA": "scipy_global:restarted_cobyqa",
    "BIPOP-CMA-ES": "cma_es:bipop",
    "lq-CMA-ES": "cma_es:with_surrogate",
    "CMA-ES-per-round": "cma_es:restarted",
    "sep-CMA-ES": "cma_es:restarted",
    "fourfold-CMA-ES": "cma_es:fourfold",
    "BiteOpt": "bite:search",
    "ARRDE": "minion:arrde",
    "L-SRTDE": "minion:lsrtde",
}
# It loses about a kilobyte on each call, which only the end of its process gives back.
LEAKY = {"BiteOpt"}

LOCAL_SOLVERS = {
    OURS: "ours:descend",
    "Nelder-Mead": "scipy_local:nelder_mead",
    "Powell": "scipy_local:powell",
    "BFGS": "scipy_local:bfgs",
    "textbook-BFGS": "textbook:bfgs",
    "CG": "scipy_local:conjugate_gradient",
    "L-BFGS-B": "scipy_local:lbfgsb",
}


def get_solver(name: str, *, local: bool) -> Solver:
    return resolve_name(f"{__name__}.{(LOCAL_SOLVERS if local else GLOBAL_SOLVERS)[name]}")
