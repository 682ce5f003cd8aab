"""``hybridcg solve``"""

import logging
import random
import sys
from argparse import Namespace
from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

from hybridcg import Result, load, minimize, minimize_local, problems
from hybridcg._cli import _errors, _output, _user_files
from hybridcg._cli._arguments import (
    for_each_variable,
    number,
    numbers,
    pairs,
    variable_count,
    whole_number,
)
from hybridcg._core.python.limits import GLOBAL_METHODS, LOCAL_METHODS, MAX_CONCURRENCY
from hybridcg._inputs.options import read_method


def add_to(commands: Any) -> None:
    summary = "minimize a built-in problem or a function in a file"
    parser = commands.add_parser(
        "solve",
        help=summary,
        description=summary,
        usage="%(prog)s OBJECTIVE [options]",
        epilog="example: hybridcg solve model.py:loss -n 3 --bounds -5,5 --max-evals 1e4",
    )
    parser.set_defaults(run=run)
    add = parser.add_argument
    box = {"type": pairs, "action": "extend", "metavar": "LOW,HIGH"}
    add("objective", nargs="?", metavar="OBJECTIVE", help="a built-in's name, or FILE.py:FUNCTION")
    add("-n", type=variable_count, help="the number of variables")
    add("--x0", type=numbers, metavar="X,Y,...", help="where to start")
    add("--bounds", **box, help="hard limits: one pair for all variables, or one for each")
    add("--region", **box, help="where to look, written like --bounds; the search may leave it")
    add(
        "--space",
        metavar="NAME",
        help="a dict of named variables, in the same file or as FILE.py:NAME",
    )
    add("--local", action="store_true", help="descend from --x0 to a local minimum")
    add(
        "--method",
        default="auto",
        help=f"{', '.join(GLOBAL_METHODS)}; with --local: {', '.join(LOCAL_METHODS)}",
    )
    add(
        "--gradient",
        nargs="?",
        const=True,
        metavar="FUNCTION",
        help="the gradient, in the same file or as FILE.py:FUNCTION; alone: a built-in's "
        "gradient, or the objective returns (value, gradient)",
    )
    add("--max-evals", type=whole_number, metavar="N", help="limit on evaluations, such as 1e4")
    add("--max-time", type=number, metavar="SECONDS", help="limit on time")
    add("--target", type=number, metavar="F", help="stop at the first value at or below this")
    add("--seed", type=whole_number, metavar="N", help="the same seed gives the same run")
    add("--noisy", action="store_true", help="the objective gives another value each time")
    add("--workers", type=whole_number, metavar="N", help="processes; -1 for every core")
    add(
        "--concurrency",
        type=lambda text: text if text == "auto" else whole_number(text),
        default=1,
        metavar="K",
        help="points in flight, or auto for one on each worker",
    )
    add("--checkpoint", metavar="FILE", help="keep the result so far in this file")
    add("--resume", metavar="FILE", help="continue the run saved in this file")
    add(
        "-v",
        "--verbose",
        action="count",
        default=0,
        help="tell on standard error what the method does; twice for every descent",
    )
    add("--json", action="store_true", help="print only JSON on standard output")


def run(options: Namespace) -> int:
    if options.objective is None:
        if not isinstance(options.gradient, str):
            raise ValueError("give a built-in's name (see hybridcg problems) or FILE.py:FUNCTION")
        options.objective, options.gradient = options.gradient, True  # --gradient took it
    _check(options)
    stream = _output.reserve_stdout() if options.json else sys.stdout
    if options.verbose:
        _show_trace(logging.INFO if options.verbose == 1 else logging.DEBUG)
    seed = _seed(options)
    failure = None
    try:
        result = _solve(options, seed)
    except BaseException as error:
        attached = getattr(error, "hybridcg_result", getattr(error, "result", None))
        if not isinstance(attached, Result):
            raise
        result, failure = attached, error
    has_point = result.fun < float("inf")
    if options.json:
        print(_output.as_json(result, seed), file=stream, flush=True)
    elif has_point or failure is None:
        print(_output.as_text(result, seed), file=stream, flush=True)
    if failure is not None:
        return _errors.report(failure)
    return 0 if result.success else _errors.FAILED


def _check(options: Namespace) -> None:
    """Find what mistakes we can before the user's file runs, which may take long."""
    read_method(options.method, is_global=not options.local)
    if options.seed is not None and options.seed < 0:
        raise ValueError(f"--seed must be 0 or more, not {options.seed}")
    if options.local and options.region:
        raise ValueError("--region is for a global search; with --local use --x0 and --bounds")
    if options.concurrency != "auto" and options.concurrency not in range(1, MAX_CONCURRENCY + 1):
        raise ValueError(f"--concurrency must be auto, or from 1 to {MAX_CONCURRENCY:,}")
    if options.local and options.concurrency != 1:
        raise ValueError("--concurrency is for a global search; --local can use --workers")
    if options.space and (options.bounds or options.region or options.n):
        raise ValueError("--space gives the variables; drop --bounds, --region and -n")
    if options.local and not (options.x0 or options.resume):
        raise ValueError("--local needs a start: give --x0")


def _show_trace(level: int) -> None:
    logger = logging.getLogger("hybridcg")
    logger.addHandler(logging.StreamHandler())
    logger.setLevel(level)
    logger.propagate = False  # the user's file may set up a log of its own


def _seed(options: Namespace) -> int | None:
    if options.resume:
        return None  # the file holds the random state
    if options.seed is not None:
        return int(options.seed)
    # Drawn here so that it can be printed, and the run repeated.
    return 0 if options.local else random.SystemRandom().randrange(10**6)


def _solve(options: Namespace, seed: int | None) -> Result:
    resumed = load(options.resume) if options.resume else None
    space = _load_space(options) if options.space else None
    fun, jac, n = _objective(options, len(space) if space else _stated_n(options, resumed))
    x0 = for_each_variable(options.x0, n, "--x0")
    settings: dict[str, Any] = {
        "bounds": space or for_each_variable(options.bounds, n, "--bounds"),
        "jac": jac,
        "method": options.method,
        "max_evals": options.max_evals,
        "max_time": options.max_time,
        "target": options.target,
        "rng": seed,
        "progress": sys.stderr.isatty() and not options.verbose and find_spec("tqdm") is not None,
        "noisy": options.noisy,
        "workers": options.workers,
        "checkpoint": options.checkpoint,
        "resume": resumed,
    }
    if options.local:
        return minimize_local(fun, resumed.x if resumed else x0 or [], **settings)
    region = for_each_variable(options.region, n, "--region")
    return minimize(fun, x0, region=region, concurrency=options.concurrency, **settings)


def _beside_objective(reference: str, options: Namespace) -> str:
    if _user_files.names_a_file(reference) or not _user_files.names_a_file(options.objective):
        return reference
    return f"{_user_files.split(options.objective)[0]}:{reference}"


def _load_space(options: Namespace) -> Mapping[str, Any]:
    space = _user_files.load(_beside_objective(options.space, options), Mapping)
    if not isinstance(space, Mapping) or not space:
        raise ValueError(f"--space must name a dict of variables, not {space!r:.80}")
    return space


def _stated_n(options: Namespace, resumed: Result | None) -> int | None:
    if options.n is not None:
        return int(options.n)
    for values in (options.x0, options.bounds, options.region):
        if values is not None and len(values) > 1:
            return len(values)
    return None if resumed is None else resumed.x.size


def _objective(options: Namespace, n: int | None) -> tuple[Any, Any, int | None]:
    """Return the function, its `jac`, and the number of variables if it is known."""
    jac = options.gradient
    if _user_files.names_a_file(options.objective):
        fun = _user_files.load(options.objective)
    elif ":" in options.objective:
        raise ValueError(
            f"{options.objective!r} is no objective; write FILE.py:FUNCTION, or a built-in with -n"
        )
    elif options.objective.lower() in problems.design_names():
        fun = problems.design(options.objective)
    else:
        fun = problems.get(options.objective, n)
    if isinstance(jac, str):
        jac = _user_files.load(_beside_objective(jac, options))
    if isinstance(fun, problems.Problem | problems.Design):
        return fun, jac, n or fun.n
    if not (options.x0 or options.bounds or options.region or options.space or options.resume):
        raise ValueError("give --x0, --bounds or --region, so that the solver knows where to look")
    return fun, jac, n or (1 if options.x0 else None)
