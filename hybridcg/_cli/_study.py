"""``hybridcg study``"""

from argparse import Namespace
from typing import Any

from hybridcg._cli import _errors, _user_files
from hybridcg._cli._arguments import for_each_variable, number, pairs, variable_count, whole_number


def add_to(commands: Any) -> None:
    summary = "run the paper's experiment, or your own, and draw its performance profiles"
    parser = commands.add_parser(
        "study",
        help=summary,
        description=summary,
        epilog="The same command continues an interrupted study.",
    )
    parser.set_defaults(run=run)
    add = parser.add_argument
    names = {"nargs": "+", "action": "extend", "metavar": "NAME"}
    add("-o", "--output", metavar="FOLDER", help="default: study, or study-quick with --quick")
    add("--quick", action="store_true", help="3 runs on the instances with n <= 10")
    add("--methods", **names, help="default: the five hybrids and auto")
    add("--problems", **names, help="paper (the default), NAME, NAME:N or FILE.py:FUNCTION")
    add("--runs", type=whole_number, metavar="N", help="seeds per method and problem; default 51")
    add(
        "--workers",
        type=whole_number,
        metavar="N",
        help="default: every core for built-ins, one for a Python function; -1: every core",
    )
    add = parser.add_argument_group("for a plain function in --problems").add_argument
    add("-n", type=variable_count, help="the number of variables")
    add("--region", type=pairs, action="extend", metavar="LOW,HIGH", help="where to look")
    add("--f-min", type=number, metavar="F", help="its global minimum")


def run(options: Namespace) -> int:
    from hybridcg import study  # the other commands start sooner without it

    folder = options.output
    if folder is None:
        folder = "study-quick" if options.quick else "study"
    try:
        report = study.run(
            folder,
            problems=_problems(options),
            methods=options.methods and _split_at_commas(options.methods),
            runs=options.runs,
            quick=options.quick,
            workers=options.workers,
        )
    except KeyboardInterrupt:
        _errors.say("interrupted; the same command continues from the runs that are saved")
        return _errors.INTERRUPTED
    print(f"{report}\nThe files are in {folder}")
    return 0


def _split_at_commas(words: list[str]) -> list[str]:
    return [part.strip() for word in words for part in word.split(",") if part.strip()]


def _problems(options: Namespace) -> list[Any] | None:
    from hybridcg.study._problems import Problem, describes_itself

    chosen: list[Any] = []
    has_plain_function = False
    for name in _split_at_commas(options.problems or []):
        item = _user_files.load(name) if _user_files.names_a_file(name) else name
        if isinstance(item, list | tuple):
            chosen += item
        elif isinstance(item, str) or describes_itself(item):
            chosen.append(item)
        elif options.region is None or options.f_min is None:
            raise ValueError(f"{name} needs --region and --f-min, or must be a study.Problem")
        else:
            region = for_each_variable(options.region, options.n, "--region")
            chosen.append(Problem(item, _user_files.split(name)[1], region, options.f_min))
            has_plain_function = True
    if not has_plain_function and (options.n or options.region or options.f_min is not None):
        raise ValueError(
            "-n, --region and --f-min describe a plain function in --problems; "
            "for a built-in's size write NAME:N"
        )
    return chosen if options.problems else None
