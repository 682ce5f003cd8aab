"""hybridcg, with nothing tuned."""

import hybridcg
from bench.task import Answer, Objective, Statement


def search(objective: Objective, statement: Statement, seed: int) -> Answer | None:
    options = {"bounds" if statement.box_is_hard else "region": statement.box}
    if statement.has_gradient:
        options["jac"] = True
    if statement.is_noisy:
        options["noisy"] = True
    if statement.round_size is None:
        result = hybridcg.minimize(objective, max_evals=statement.budget, rng=seed, **options)
        return Answer(result.x, result.success) if statement.is_noisy else None
    with hybridcg.Optimizer(
        concurrency=statement.round_size, max_evals=statement.budget, rng=seed, **options
    ) as optimizer:
        for _ in range(statement.budget // statement.round_size):
            for trial in optimizer.ask():
                optimizer.tell(trial, objective(trial.x))
    return None


def descend(objective: Objective, statement: Statement, seed: int) -> Answer:
    options = {}
    if statement.has_gradient:
        options["jac"] = True
    if statement.gradient_tolerance is not None:
        options |= {"gtol": statement.gradient_tolerance or None, "max_evals": statement.budget}
    result = hybridcg.minimize_local(objective, statement.start.copy(), **options)
    return Answer(result.x, bool(result.success))
