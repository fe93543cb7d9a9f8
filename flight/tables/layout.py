"""Finds the separator, the header and the first row of numbers in a table that nobody described."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

MISSING = {"", "nan", "-nan", "na", "n/a", "null", "none", "-", "#n/a", "#div/0!", "#value!", "#ref!", "#num!"}
NUMBER = re.compile(r"[-+−]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
COMMENT = re.compile(r" *(#(?!N/A|DIV/0!|VALUE!|REF!|NUM!)|%|//)")  # the exceptions are a spreadsheet's errors
_DELIMITERS = "\t;,| "
_SAMPLE = 150  # lines looked at, at the start and again further on
_FURTHEST = 50_000  # lines before the first row of numbers; a logger may write the time alone for minutes
_UNIT_CELL = re.compile(r"[(\[]?([cm]?m|-)[)\]]?")  # a dash stands for no unit


@dataclass(frozen=True)
class Layout:
    delimiter: str
    first: int  # index of the first line of data
    names: list[str]  # of the columns; their numbers from 1 if there is no header
    has_header: bool = True


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == " " and '"' not in line:
        return line.split()
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def filled_width(cells: Sequence[str]) -> int:
    """The number of cells, without the empty ones at the end."""
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def _is_data(line: str, delimiter: str, enough: float) -> bool:
    """Whether most cells are numbers, or at least `enough` of them."""
    if COMMENT.match(line):
        return False
    filled = [cell.strip() for cell in split_line(line, delimiter) if cell.strip().lower() not in MISSING]
    numbers = sum(bool(NUMBER.fullmatch(cell)) for cell in filled)
    return numbers >= enough or (numbers >= 2 and 2 * numbers > len(filled))


def _has_no_words(line: str, delimiter: str) -> bool:
    cells = [cell.strip().lower() for cell in split_line(line, delimiter)]
    return "-" not in cells and all(cell in MISSING or NUMBER.fullmatch(cell) for cell in cells)


def find_layout(lines: Sequence[str]) -> Layout | None:
    early = lines[:_FURTHEST]
    sample = [*early[:_SAMPLE], *early[_SAMPLE :: len(early) // _SAMPLE + 1]]
    # Rows that hold more words than numbers count only if there are no others, since titles can look like them.
    for enough in (math.inf, 3):
        rows = {mark: [line for line in sample if _is_data(line, mark, enough)] for mark in _DELIMITERS}
        delimiter = max(_DELIMITERS, key=lambda mark: len(rows[mark]))
        if rows[delimiter]:
            break
    else:
        return None
    first = next(index for index, line in enumerate(early) if _is_data(line, delimiter, enough))
    while first and _has_no_words(lines[first - 1], delimiter):
        first -= 1
    while not lines[first].strip(f" {delimiter}"):
        first += 1
    widths = Counter(filled_width(split_line(line, delimiter)) for line in rows[delimiter])
    width = widths.most_common(1)[0][0]
    above = [line for line in lines[max(first - _SAMPLE, 0) : first] if line.strip(f" {delimiter}")]
    names = _header(above, delimiter, width)
    return Layout(delimiter, first, names or [str(column + 1) for column in range(width)], bool(names))


def _header(above: list[str], delimiter: str, width: int) -> list[str]:
    """The nearest line of names above the data. A row of units under it is folded in, as in `x (mm)`."""
    units: list[str] = []
    for line in reversed(above):
        cells = _names_in(line, delimiter, width)
        if not units and sum(bool(_UNIT_CELL.fullmatch(cell)) for cell in cells) >= 3:
            units = [cell.strip("()[]-") for cell in cells]
        elif any(re.search(r"[^\W\d_]", cell) for cell in cells):
            units += [""] * len(cells)
            return [f"{name} ({unit})" if unit else name for name, unit in zip(cells, units, strict=False)]
    return []


def _names_in(line: str, delimiter: str, width: int) -> list[str]:
    """Empty if the line cannot be a header. Names that may stand over the wrong columns are never returned."""
    line = line.strip(" ")
    cells = [cell.strip() for cell in split_line(line, delimiter)]
    is_comment = COMMENT.match(line)
    # An empty cell keeps its place between any other separators, so there the names need not be as many.
    if delimiter != " " and 2 * filled_width(cells) > min(width, 6) and not is_comment:
        return cells
    bare = re.sub(r"^(#+|%+|//)\s*([\w ]+:\s+)?", "", line)
    tight = re.sub(r"\s+(?=[(\[])", "", bare)  # `x [m]` is one name
    readings = [re.split(r"[\s,;]+", tight.strip())]
    if delimiter != " ":
        readings = [split_line(bare, delimiter), cells, *readings]  # in the second, `#` heads a column of its own
    fitting = [reading for reading in readings if width in (len(reading), filled_width(reading))]
    return [cell.strip() for cell in fitting[0]] if fitting else []
