"""Turns an exception into one line and an exit status."""

import os
import re
import sys
import sysconfig
import traceback
from pathlib import Path

from hybridcg._workers.shares import WorkerTraceback

FAILED = 1
MISTAKE = 2
INTERRUPTED = 130

# The library's messages name its keyword arguments. Quoted text is the user's, and stays.
_FLAGS = {
    "max_evals": "--max-evals",
    "max_time": "--max-time",
    "resume=": "--resume",
    "jac=True": "--gradient",
    "jac": "--gradient",
    "minimize() with method='auto'": "a global search, without --local",
    "minimize_local()": "solve --local",
    "minimize()": "a global search, without --local",
}
_KEYWORDS = re.compile(rf"(?<!\w)(?:'[^']*'|(?:{'|'.join(map(re.escape, _FLAGS))})(?!\w))")


def in_flags(message: str) -> str:
    return _KEYWORDS.sub(lambda match: _FLAGS.get(match[0], match[0]), message)


def say(message: str) -> None:
    print("hybridcg:", " ".join(message.split()), file=sys.stderr)


def show_warning(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    file: object = None,
    line: object = None,
) -> None:
    say(f"warning: {message}" + (f" ({filename}, line {lineno})" if _is_users(filename) else ""))


def report(error: BaseException) -> int:
    if isinstance(error, KeyboardInterrupt):
        say("interrupted")
        return INTERRUPTED
    kind = type(error).__name__
    if place := user_line(error):
        text = error.msg if isinstance(error, SyntaxError) else str(error)
        say(f"error: {place}: {kind}" + (f": {text}" if text else ""))
        return FAILED
    if isinstance(error, OSError) and error.filename:
        say(f"error: {str(error.filename)!r}: {error.strerror}")
    elif isinstance(error, ValueError | TypeError | OSError | ImportError) and str(error):
        say(f"error: {in_flags(str(error))}")
    else:
        say(f"error: {kind}: {error}")
    return MISTAKE


def user_line(error: BaseException) -> str | None:
    """The last place in the user's own code that the exception passed, if it passed one."""
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    if isinstance(error.__cause__, WorkerTraceback):
        places += re.findall(r'File "(.+)", line (\d+)', str(error.__cause__))
    if isinstance(error, SyntaxError) and error.filename:
        places.append((error.filename, error.lineno))
    for filename, line in reversed(places):
        if _is_users(filename):
            path, here = Path(filename), Path.cwd()
            return f"{path.relative_to(here) if path.is_relative_to(here) else path}, line {line}"
    return None


def _is_users(filename: str) -> bool:
    path = Path(filename)
    libraries = (Path(__file__).parents[1], sysconfig.get_path("stdlib"))
    return (
        os.path.isabs(filename)  # frozen and compiled modules have no such path
        and not {"site-packages", "dist-packages"} & set(path.parts)
        and not any(path.is_relative_to(library) for library in libraries)
    )
