"""Translates several Cython modules to C in one process. The build runs it.

Cython takes two seconds to start and half a second for a typical module, so a process per module
wastes most of a build. A C file that is up to date is left untouched, and Ninja then skips it.
"""

import argparse
import json
import os
import sys
import time
from pathlib import Path

import Cython

SOURCE_ROOT = Path(__file__).resolve().parent


def recorded_inputs(output: Path, settings: list[str]) -> list[str] | None:
    """Return the files that `output` was made from, or None if it must be made again."""
    try:
        record = json.loads(output.with_suffix(".json").read_text())
        newest = max(os.stat(path).st_mtime_ns for path in [__file__, *record["inputs"]])
    except (OSError, ValueError):
        return None
    is_current = output.exists() and record["settings"] == settings and newest < record["started"]
    return record["inputs"] if is_current else None


def translate(
    source: Path, output: Path, flags: list[str], settings: list[str]
) -> list[str] | None:
    """Write `output`, which is named after its module. Return the files read, or None on errors."""
    from Cython.Build.Dependencies import create_dependency_tree
    from Cython.Compiler import CmdLine, Main

    record = output.with_suffix(".json")
    record.unlink(missing_ok=True)
    started = time.time_ns()
    # Cython bakes the module's name into the signatures that it exports.
    arguments = ["-3", "-I", str(SOURCE_ROOT), *flags]
    arguments += ["--module-name", output.stem, "-o", str(output), str(source)]
    options, sources = CmdLine.parse_command_line(arguments)
    if Main.compile(sources, options).num_errors:
        return None
    tree = create_dependency_tree(Main.Context.from_options(options))
    inputs = [os.path.abspath(path) for path in tree.all_dependencies(str(source))]
    record.write_text(json.dumps({"settings": settings, "started": started, "inputs": inputs}))
    return inputs


def escape(path: str | Path) -> str:
    return Path(path).as_posix().replace(" ", "\\ ").replace("#", "\\#").replace("$", "$$")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--directives", required=True)
    parser.add_argument("--depfile", type=Path, required=True)
    parser.add_argument("--generated", type=Path, required=True, help="a file to `include`")
    parser.add_argument("--sources", type=Path, nargs="+", required=True)
    parser.add_argument("--outputs", type=Path, nargs="+", required=True)
    request = parser.parse_args()

    flags = ["-X", request.directives, "-I", str(request.generated.resolve().parent)]
    settings = [Cython.__version__, *flags]
    read = [
        recorded_inputs(output, settings) or translate(source.resolve(), output, flags, settings)
        for source, output in zip(request.sources, request.outputs, strict=True)
    ]
    if None in read:
        sys.exit(1)
    inputs = {path for paths in read for path in paths or ()}
    rule = f"{escape(request.outputs[0])}: {' '.join(map(escape, sorted(inputs)))}\n"
    request.depfile.write_text(rule, encoding="utf-8")


if __name__ == "__main__":
    main()
