"""The ``hybridcg`` command."""

import os
import sys
import warnings
from collections.abc import Sequence

from hybridcg import __version__
from hybridcg._cli import _errors, _problems, _solve, _study
from hybridcg._cli._arguments import Parser, attach_numbers


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    parser = Parser(prog="hybridcg", description="Find the global minimum of a function.")
    parser.add_argument("--version", action="version", version=f"hybridcg {__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND")
    for command in (_solve, _problems, _study):
        command.add_to(commands)
    try:
        options = parser.parse_args(
            attach_numbers(sys.argv[1:] if arguments is None else arguments)
        )
        if options.command is None:
            parser.print_help(sys.stderr)
            return _errors.MISTAKE
        with warnings.catch_warnings():
            warnings.showwarning = _errors.show_warning
            status: int = options.run(options)
        sys.stdout.flush()
        return status
    except BaseException as error:
        if isinstance(error, SystemExit) and not _errors.user_line(error):
            raise  # --help and --version
        if isinstance(error, BrokenPipeError) and not _errors.user_line(error):
            # The reader left, as `head` does. Python flushes again at exit, and would complain.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _errors.FAILED
        return _errors.report(error)
