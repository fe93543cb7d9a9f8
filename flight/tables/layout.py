"""Finds the separator, the header and the first row of numbers in a table that nobody described.

The separator is the one that turns most lines into rows of numbers. `csv.Sniffer` looks for a character that is as
frequent on every line, and so is misled by titles and by decimal commas.
"""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import mode

MISSING = {"", "nan", "-nan", "na", "n/a", "null", "none", "-", "#n/a", "#div/0!", "#value!", "#ref!", "#num!"}
NUMBER = re.compile(r"[-+−]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
COMMENT = re.compile(r" *(#(?!N/A|DIV/0!|VALUE!|REF!|NUM!)|%|//)")  # the exceptions are a spreadsheet's errors
_DELIMITERS = "\t;,| "
_SAMPLED_LINES = 150  # lines looked at, at the start and again further on
_LONGEST_PREAMBLE = 50_000  # lines before the first row of numbers; a logger may write the time alone for minutes
_ENOUGH_NUMBERS = 3  # that make a row data, though it holds more words
_LETTER = re.compile(r"[^\W\d_]")
_UNIT_CELL = re.compile(r"[(\[]?([cm]?m|-)[)\]]?")  # a dash stands for no unit


@dataclass(frozen=True)
class Layout:
    """Where the numbers of a table are, and what its columns are called."""

    delimiter: str
    first: int  # index of the first line of data
    names: list[str]  # of the columns; their numbers from 1 if there is no header
    has_header: bool = True


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of a line. A space as the delimiter stands for any white space."""
    if delimiter == " " and '"' not in line:
        return line.split()
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def stripped_cells(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without the white space round each."""
    return [cell.strip() for cell in split_line(line, delimiter)]


def filled_width(cells: Sequence[str]) -> int:
    """The number of cells, without the empty ones at the end."""
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def is_blank(line: str, delimiter: str) -> bool:
    """Whether a line holds nothing. A spreadsheet fills blank rows with separators."""
    return not line.strip(f" {delimiter}")


def find_layout(lines: Sequence[str]) -> Layout | None:
    """Works out the layout from the lines themselves. None if they hold no row of numbers."""
    # Rows that hold more words than numbers count only if there are no others, since titles can look like them.
    return _layout_by_rows_of(lines, math.inf) or _layout_by_rows_of(lines, _ENOUGH_NUMBERS)


def _layout_by_rows_of(lines: Sequence[str], enough_numbers: float) -> Layout | None:
    early = lines[:_LONGEST_PREAMBLE]
    sample = [*early[:_SAMPLED_LINES], *early[_SAMPLED_LINES :: len(early) // _SAMPLED_LINES + 1]]
    data_rows = {mark: [line for line in sample if _is_data(line, mark, enough_numbers)] for mark in _DELIMITERS}
    delimiter = max(_DELIMITERS, key=lambda mark: len(data_rows[mark]))
    if not data_rows[delimiter]:
        return None

    first = next(index for index, line in enumerate(early) if _is_data(line, delimiter, enough_numbers))
    while first > 0 and _has_no_words(lines[first - 1], delimiter):  # rows with hardly a value are data too
        first -= 1
    while is_blank(lines[first], delimiter):
        first += 1

    width = mode(filled_width(split_line(line, delimiter)) for line in data_rows[delimiter])
    above = [line for line in lines[max(first - _SAMPLED_LINES, 0) : first] if not is_blank(line, delimiter)]
    if names := _header(above, delimiter, width):
        return Layout(delimiter, first, names)
    return Layout(delimiter, first, [str(column + 1) for column in range(width)], has_header=False)


def _is_data(line: str, delimiter: str, enough_numbers: float) -> bool:
    """Whether most cells are numbers, or at least `enough_numbers` of them."""
    if COMMENT.match(line):
        return False
    filled = [cell for cell in stripped_cells(line, delimiter) if cell.lower() not in MISSING]
    numbers = sum(1 for cell in filled if NUMBER.fullmatch(cell))
    return numbers >= enough_numbers or (numbers >= 2 and 2 * numbers > len(filled))


def _has_no_words(line: str, delimiter: str) -> bool:
    """Whether each cell is a number or missing. A dash may be a unit, so it counts as a word."""
    cells = [cell.lower() for cell in stripped_cells(line, delimiter)]
    return "-" not in cells and all(cell in MISSING or NUMBER.fullmatch(cell) for cell in cells)


def _header(above: list[str], delimiter: str, width: int) -> list[str]:
    """The nearest line of names above the data. A row of units under it is folded in, as in `x (mm)`."""
    units: list[str] = []
    for line in reversed(above):
        cells = _names_in(line, delimiter, width)
        has_three_lengths = sum(1 for cell in cells if _UNIT_CELL.fullmatch(cell)) >= 3
        if has_three_lengths and not units:
            units = [cell.strip("()[]-") for cell in cells]
        elif any(_LETTER.search(cell) for cell in cells):
            units += [""] * len(cells)
            return [f"{name} ({unit})" if unit else name for name, unit in zip(cells, units, strict=False)]
    return []


def _names_in(line: str, delimiter: str, width: int) -> list[str]:
    """The line read as a header of `width` columns. Empty if its names could stand over the wrong columns."""
    line = line.strip(" ")
    cells = stripped_cells(line, delimiter)
    # An empty cell keeps its place between any separators but spaces, so there the names need not be as many.
    has_enough_names = filled_width(cells) > min(width / 2, 3)
    if delimiter != " " and has_enough_names and not COMMENT.match(line):
        return cells

    # A header in a comment need not have the data's separator, so it must have exactly as many names.
    uncommented = re.sub(r"^(#+|%+|//)\s*([\w ]+:\s+)?", "", line)  # also without a label such as `columns:`
    with_units_attached = re.sub(r"\s+(?=[(\[])", "", uncommented)  # `x [m]` is one name
    readings = [re.split(r"[\s,;]+", with_units_attached.strip())]
    if delimiter != " ":
        readings = [split_line(uncommented, delimiter), cells, *readings]  # in `cells`, `#` heads a column of its own
    for reading in readings:
        if width in (len(reading), filled_width(reading)):
            return [cell.strip() for cell in reading]
    return []
