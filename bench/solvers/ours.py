"""hybridcg, with nothing tuned."""

import hybridcg
from bench.task import Answer, Objective, Statement


def search(objective: Objective, statement: Statement, seed: int) -> None:
    options = {"bounds" if statement.box_is_hard else "region": statement.box}
    if statement.has_gradient:
        options["jac"] = True
    hybridcg.minimize(objective, max_evals=statement.budget, rng=seed, **options)


def descend(objective: Objective, statement: Statement, seed: int) -> Answer:
    options = {}
    if statement.has_gradient:
        options["jac"] = True
    if statement.gradient_tolerance is not None:
        options |= {"gtol": statement.gradient_tolerance or None, "max_evals": statement.budget}
    result = hybridcg.minimize_local(objective, statement.start.copy(), **options)
    return Answer(result.x, bool(result.success))
