"""Keeps users' text plain text in CSV and Markdown."""

import csv
import io
import re
from collections.abc import Iterable, Sequence


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text).strip()


def _csv_cell(value: object) -> object:
    if isinstance(value, bool):
        return int(value)
    if not isinstance(value, str):
        return value
    # A spreadsheet runs a cell that starts like a formula, and in many locales it starts a new
    # cell at a semicolon, even inside quotes. An apostrophe marks the cell as text.
    return re.sub(r"(^|;)(?=[\s\"]*[=+\-@])", r"\1'", _one_line(value))


def csv_lines(rows: Iterable[Iterable[object]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(_csv_cell, row) for row in rows)
    return buffer.getvalue()


def markdown_text(text: str) -> str:
    # An underscore inside a word is no emphasis, so the built-ins' names stay readable.
    return re.sub(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", _one_line(text))


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int) -> str:
    """The first `left` columns are text; the rest are numbers, set to the right."""
    rule = ["---"] * left + ["---:"] * (len(header) - left)
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows))
