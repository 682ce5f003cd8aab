"""The text of runs.csv: as written, as torn by a kill, and as saved again by a spreadsheet."""

import codecs
import csv
import re
from collections.abc import Iterable
from typing import NamedTuple

from hybridcg.study._settings import Key, Settings
from hybridcg.study._text import csv_lines

# A count has no decimals but the one or two zeros of a cell format, so any mark before three digits
# groups them. A no-break space from a legacy code page has been decoded as U+FFFD.
_COUNT = re.compile(
    r"(?P<digits>\d+|[1-9]\d{0,2}(?P<mark>[,.'\u2019\ufffd\s])(\d{2,3}(?P=mark))*\d{3})([.,]00?)?"
)


class Run(NamedTuple):
    # A run belongs to its problem by number, since spreadsheets rewrite names such as "1-2".
    instance: int
    problem: str
    n: int
    method: str
    seed: int
    nit: int
    nfev: int
    fun: float
    seconds: float
    solved: bool  # one character and last, so a row that has it is whole

    @property
    def key(self) -> Key:
        return self.instance, self.method, self.seed


def encode(runs: Iterable[Run]) -> bytes:
    return csv_lines([Run._fields, *runs]).encode()


def decode(data: bytes, settings: Settings, name: str) -> list[Run]:
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Only names can be outside ASCII and they are not read, so any code page will do.
    text = data.decode("utf-16" if is_utf16 else "utf-8-sig", "replace")
    lines = re.split(r"\r\n|\r|\n", text.rstrip("\0\x1a"))
    header_number, delimiter, header = _find_header(lines, name)
    rows = [
        (number, cells)
        for number, line in enumerate(lines[header_number:], header_number + 1)
        if any(cells := _cells(line, delimiter))
    ]
    runs: dict[Key, Run] = {}
    for number, cells in rows:
        fields = dict(zip(header, cells, strict=False))
        if number == rows[-1][0] and not fields.get("solved"):
            break  # torn by a kill, so that run is done again
        try:
            if any(cells[len(header) :]):
                raise ValueError(f"it has {len(cells)} cells, but the header has {len(header)}")
            run = _read_run(fields, settings, has_decimal_comma=delimiter != ",")
            if runs.setdefault(run.key, run) is not run:
                raise ValueError("it repeats an earlier run")
        except ValueError as error:
            raise ValueError(
                f"{name!r}, line {number}: {error}; mend the line, or delete it to run it again"
            ) from None
    return list(runs.values())


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def _find_header(lines: list[str], name: str) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines[:10], 1):  # a title or "sep=;" may come first
        for delimiter in ",;\t|":
            header = [cell.lower() for cell in _cells(line, delimiter)]
            if all(header.count(column) == 1 for column in Run._fields):
                return number, delimiter, header
    raise ValueError(
        f"{name!r} is not a study's runs: it needs the columns {', '.join(Run._fields)}, "
        "once each; restore it, or choose another folder"
    )


def _read_run(fields: dict[str, str], settings: Settings, has_decimal_comma: bool) -> Run:
    def count(column: str) -> int:
        if match := _COUNT.fullmatch(fields.get(column, "")):
            return int(re.sub(r"\D", "", match["digits"]))
        raise ValueError(f"{column} is {fields.get(column, '')!r}, not a count")

    def number(column: str) -> float:
        text = fields.get(column, "").replace("−", "-")
        try:
            return float(text.replace(",", ".") if has_decimal_comma else text)
        except ValueError:
            raise ValueError(f"{column} is {text!r}, not a plain number") from None

    instance, method, seed = count("instance"), fields.get("method", "").lower(), count("seed")
    if not (
        1 <= instance <= len(settings.problems)
        and count("n") == settings.problem(instance).n
        and method in settings.methods
        and seed < settings.runs
    ):
        raise ValueError(
            f"instance {instance} with n = {count('n')}, method {method!r} and seed {seed} "
            "is not a run of this study"
        )
    if count("solved") > 1:
        raise ValueError(f"solved is {count('solved')}, not 0 or 1")
    if not 0 <= number("seconds") < float("inf"):
        raise ValueError(f"seconds is {number('seconds')}, not a time")
    problem = settings.problem(instance)
    return Run(
        instance, problem.name, problem.n, method, seed, count("nit"), count("nfev"),
        number("fun"), number("seconds"), count("solved") == 1,
    )  # fmt: skip
