"""Numeric CSV as people, loggers and spreadsheets save it."""

import contextlib
import math
import re
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from cfsafe.flight.errors import InputError
from cfsafe.flight.tables.columns import find_column
from cfsafe.flight.tables.layout import (
    COMMENT,
    MISSING,
    NUMBER,
    Layout,
    filled_width,
    find_layout,
    is_blank,
    split_line,
)
from cfsafe.flight.tables.text import read_text
from cfsafe.flight.vectors import Array

MAX_BYTES = 300_000_000
MAX_LINE = 1_000_000  # characters
SEPARATOR_HINT = re.compile(r"\Asep=.")  # a first line that tells Excel the separator
_JSON = re.compile(r'\s*(\{\s*"|\[\s*[{\[])')
_LONGEST_SUMMARY = 100  # lines
_POSE_WIDTH = 4  # cells; a row that has so many, or as many as the first row, is data and no part of a summary
_SAMPLED_LINES = 200  # that show the usual width of a row
_PLAIN_STAMP = re.compile(r"[0-9]+(\.[0-9]*)?")
_MAYBE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")
_DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d")


def read_lines(path: Path) -> list[str]:
    """Reads the lines of a table. The last one is empty if the file ends with a line break."""
    lines = read_text(path, MAX_BYTES).split("\n")
    lines[0] = SEPARATOR_HINT.sub("", lines[0])
    if _JSON.match("".join(line[:100] for line in lines[:5])):
        advice = "load it with Python's json module, and export a CSV with the columns t,x,y,z"
        raise InputError(f"{path}: is JSON, whose layout differs from lab to lab; {advice}")
    if max(map(len, lines)) > MAX_LINE:
        raise InputError(f"{path}: a line is longer than the limit of {MAX_LINE} characters")
    return lines


def _is_labelled(cells: list[str]) -> bool:
    """Whether a row begins with a word."""
    first = cells[0].strip().lower() if cells else ""
    return first[:1].isalpha() and first not in (*MISSING, "inf", "infinity")


def _without_blank_end(lines: list[str], delimiter: str) -> list[str]:
    end = len(lines)
    while end > 0 and is_blank(lines[end - 1], delimiter):
        end -= 1
    return lines[:end]


class TextTable:
    """A table in a text file, whose columns are parsed when they are asked for.

    A format that knows its own layout gives the lines, up to the table's end, and that layout.
    """

    def __init__(self, path: Path, lines: list[str] | None = None, layout: Layout | None = None) -> None:
        lines = read_lines(path) if lines is None else lines
        layout = layout or find_layout(lines)
        if layout is None:
            raise InputError(f"{path}: found no row of column names followed by rows of numbers")
        self.path = path
        self.names = layout.names
        self.has_header = layout.has_header
        self.damage = ""  # known after `read`
        self._delimiter = layout.delimiter
        self._first_line_number = layout.first + 1
        self._preamble = {line for line in lines[: layout.first] if line.strip(layout.delimiter)}
        self._lines = _without_blank_end(lines[layout.first :], layout.delimiter)
        self._ends_in_mid_line = layout.first + len(self._lines) == len(lines)

    def drop_summary(self) -> str:
        """Leaves out the labelled rows, such as `mean`, that end some tables. Says which, if there are any."""
        lines = self._lines
        first_row = split_line(lines[0], self._delimiter) if lines else []
        if _is_labelled(first_row):  # then every row may be
            return ""
        data_width = min(filled_width(first_row), _POSE_WIDTH)
        end = len(lines)
        for index in range(len(lines) - 1, max(len(lines) - _LONGEST_SUMMARY, 0), -1):
            cells = split_line(lines[index], self._delimiter)
            if _is_labelled(cells) and lines[index] not in self._preamble:
                end = index
            elif filled_width(cells) >= data_width and not COMMENT.match(lines[index]):
                break
        if end == len(lines):
            return ""
        self._lines = _without_blank_end(lines[:end], self._delimiter)
        self._ends_in_mid_line = False
        first = self._first_line_number + end
        last = self._first_line_number + len(lines) - 1
        return f"Lines {first} to {last} were taken for a summary, and left out."

    def find(self, name: str) -> int:
        """The index of a column, by its name or its number."""
        try:
            return find_column(self.names, name)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def read(self, columns: Sequence[int]) -> Array:
        """Parses these columns into shape (rows, columns), with NaN for an empty cell.

        A short row may have lost any of its cells, so it is all NaN but for a first column that was asked for first.
        If it also lacks its line break the file was cut, which is noted in `damage`.
        """
        rows = self._read_with_numpy(columns)
        return self._read_by_cell(columns) if rows is None else rows

    def words(self, column: int) -> list[str]:
        """A column as text, for each row that `read` gives and for a cut last one."""
        return [cells[column].strip() if column < len(cells) else "" for _, cells in self._rows()]

    def _read_with_numpy(self, columns: Sequence[int]) -> Array | None:
        """The fast way. None unless all rows are whole, and the wanted cells are plain numbers."""
        lines = self._lines
        if self._delimiter == " ":
            widths = {len(line.split()) for line in lines}
        else:
            widths = {line.count(self._delimiter) + 1 for line in lines}
        if widths != {len(self.names)} or any('"' in line for line in lines):
            return None
        delimiter = None if self._delimiter == " " else self._delimiter
        try:
            rows = np.loadtxt(lines, delimiter=delimiter, usecols=columns, comments=None, ndmin=2)
        except ValueError:
            return None
        return rows if len(rows) == len(lines) else None

    def _read_by_cell(self, columns: Sequence[int]) -> Array:
        """The way for what numpy refuses: short rows, empty cells, quotes, decimal commas and dates."""
        values = array("d")
        least_width = self._least_width(max(columns))
        line_number = 0
        is_short = False
        for line_number, cells in self._rows():
            if len(cells) > len(self.names) and filled_width(cells) > len(self.names):
                raise InputError(f"{self.path}: line {line_number} has more cells than the header")
            is_short = len(cells) < least_width
            if is_short:
                has_stamp = columns[0] == 0 and _PLAIN_STAMP.fullmatch(cells[0])
                values.append(float(cells[0]) if has_stamp else math.nan)
                values.extend([math.nan] * (len(columns) - 1))
            else:
                values.extend([self._parse_cell(cells[column], line_number, column) for column in columns])
        if is_short and self._ends_in_mid_line:
            self.damage = f"the file is cut: line {line_number} has fewer cells than the header"
            del values[-len(columns) :]
        return np.array(values).reshape(-1, len(columns))

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yields each row's line number and cells. Blank lines, comments and a repeated header are left out."""
        for number, line in enumerate(self._lines, start=self._first_line_number):
            if line.strip(" ") and not COMMENT.match(line) and line not in self._preamble:
                yield number, split_line(line, self._delimiter) or [""]

    def _least_width(self, last_wanted: int) -> int:
        """The cells that a whole row has.

        Some writers leave out the last columns on every row, so a row is short only if most are longer.
        """
        sample = self._lines[:: len(self._lines) // _SAMPLED_LINES + 1]
        widths = Counter(len(split_line(line, self._delimiter)) for line in sample)
        usual = next((width for width, _ in widths.most_common() if width > last_wanted), 0)
        return max(min(usual, filled_width(self.names)), last_wanted + 1)

    def _parse_cell(self, cell: str, line_number: int, column: int) -> float:
        """A cell as a number. A missing value gives NaN, and an ISO date gives Unix time."""
        try:
            if "_" not in cell:  # which Python would read as a separator of digits
                return float(cell)
        except ValueError:
            pass
        cell = cell.strip()
        if cell.lower() in MISSING:
            return math.nan
        # In a comma-separated file "1,234" could as well be a thousand.
        is_ambiguous = self._delimiter == "," and _MAYBE_THOUSANDS.fullmatch(cell)
        if NUMBER.fullmatch(cell) and not is_ambiguous:
            return float(cell.replace(",", ".").replace("−", "-"))
        if _DATE.match(cell):
            with contextlib.suppress(ValueError):
                moment = datetime.fromisoformat(cell)
                return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        problem = f"{cell[:40]!r} is not a plain number"
        raise InputError(f"{self.path}: line {line_number}, column `{self.names[column]}`: {problem}")
