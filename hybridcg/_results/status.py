"""Why a run ended, and what to tell the user about it."""

from enum import IntEnum, auto
from typing import Any

from hybridcg._core.statuses import NUMBERS


class Status(IntEnum):
    """Why a run ended. The manual says which of these count as a success."""

    @staticmethod
    def _generate_next_value_(name: str, *_: Any, **__: Any) -> int:
        return NUMBERS[name]

    RUNNING = auto()
    CONVERGED = auto()
    TARGET_REACHED = auto()
    NO_IMPROVEMENT = auto()
    MAX_EVALS = auto()
    MAX_TIME = auto()
    MAX_ITER = auto()
    CALLBACK_STOP = auto()
    NO_FINITE_VALUE = auto()
    UNBOUNDED = auto()
    STUCK = auto()
    WRONG_GRADIENT = auto()
    INTERRUPTED = auto()
    ERROR_RAISED = auto()
    INFEASIBLE = auto()


_SHARED = {
    Status.RUNNING: "Saved while the run was going; continue it with resume=.",
    Status.TARGET_REACHED: "Reached the target.",
    Status.CALLBACK_STOP: "The callback asked to stop.",
    Status.NO_FINITE_VALUE: (
        "The objective gave no finite value, only NaN or infinity. Check the function, or give "
        "an x0 or bounds where it is defined."
    ),
    Status.UNBOUNDED: (
        "The objective looks unbounded below: it returned -inf, or kept falling as x ran away or "
        "neared a singularity. Check its sign, or give bounds."
    ),
    Status.WRONG_GRADIENT: (
        "The gradient contradicts the function's values. Check jac for a wrong sign or factor, "
        "or leave it out to use differences."
    ),
    Status.INFEASIBLE: "No feasible point was found; this is the least violating one.",
    Status.INTERRUPTED: "Interrupted; this is the best point so far.",
    Status.ERROR_RAISED: "An exception ended the run; this is the best point so far.",
}
LIMITS = {
    Status.MAX_EVALS: "max_evals",
    Status.MAX_TIME: "max_time",
    Status.MAX_ITER: "max_iter",
}
_NO_PROOF = "This is the best point found, not proven to be the global minimum."

LOCAL_MESSAGES = {
    **_SHARED,
    **{
        status: f"Reached {limit} before converging. Raise it, or start nearer a minimum."
        for status, limit in LIMITS.items()
    },
    Status.CONVERGED: "Converged to a local minimum.",
    Status.STUCK: (
        "Stuck where the objective is too flat or too rough to confirm a minimum. Check that it "
        "depends on x, try another x0, rescale the problem, or use minimize() with method='auto'."
    ),
}
GLOBAL_MESSAGES = {
    **_SHARED,
    **{status: f"Reached {limit}. {_NO_PROOF}" for status, limit in LIMITS.items()},
    Status.CONVERGED: "The bounds fix every variable.",
    Status.NO_IMPROVEMENT: f"Stopped improving. {_NO_PROOF}",
    Status.STUCK: "The search overflowed. Rescale the problem, or give narrower bounds.",
}
MISSED_TARGET_MESSAGES = {
    **GLOBAL_MESSAGES,
    **{
        status: f"Reached {limit} without reaching the target. Raise it, or check the target."
        for status, limit in LIMITS.items()
    },
    Status.CONVERGED: "The bounds fix every variable, at a value above the target.",
    Status.NO_IMPROVEMENT: (
        "Stopped improving without reaching the target. Give max_evals to search for longer."
    ),
}
