"""Numeric CSV as people, loggers and spreadsheets save it."""

import contextlib
import math
import re
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from operator import methodcaller
from pathlib import Path

import numpy as np

from cfsafe.flight.errors import InputError
from cfsafe.flight.tables.columns import find_column
from cfsafe.flight.tables.layout import COMMENT, MISSING, NUMBER, Layout, filled_width, find_layout, split_line
from cfsafe.flight.tables.text import read_text
from cfsafe.flight.vectors import Array

MAX_BYTES = 300_000_000
MAX_LINE = 1_000_000  # characters
SEPARATOR_HINT = re.compile(r"\Asep=.")  # a first line that tells Excel the separator
_JSON = re.compile(r'\s*(\{\s*"|\[\s*[{\[])')
_LONGEST_SUMMARY = 100  # lines
_DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d")


def read_lines(path: Path) -> list[str]:
    """The last one is empty if the file ends with a line break."""
    lines = read_text(path, MAX_BYTES).split("\n")
    lines[0] = SEPARATOR_HINT.sub("", lines[0])
    if _JSON.match("".join(line[:100] for line in lines[:5])):
        advice = "load it with Python's json module, and export a CSV with the columns t,x,y,z"
        raise InputError(f"{path}: is JSON, whose layout differs from lab to lab; {advice}")
    if max(map(len, lines)) > MAX_LINE:
        raise InputError(f"{path}: a line is longer than the limit of {MAX_LINE} characters")
    return lines


def _is_label(cells: list[str]) -> bool:
    first = cells[0].strip().lower() if cells else ""
    return first[:1].isalpha() and first not in (*MISSING, "inf", "infinity")


class TextTable:
    """A format that knows its own layout gives the lines, up to the table's end, and that layout."""

    def __init__(self, path: Path, lines: list[str] | None = None, layout: Layout | None = None) -> None:
        lines = read_lines(path) if lines is None else lines
        if (layout := layout or find_layout(lines)) is None:
            raise InputError(f"{path}: found no row of column names followed by rows of numbers")
        self.path, self.names, self.has_header = path, layout.names, layout.has_header
        self._delimiter, self._first = layout.delimiter, layout.first
        self._above = {line for line in lines[: layout.first] if line.strip(layout.delimiter)}
        end = len(lines)
        while end > layout.first and not lines[end - 1].strip(f" {layout.delimiter}"):
            end -= 1  # a spreadsheet fills blank rows with separators
        self._lines, self._ends_in_mid_line = lines[layout.first : end], end == len(lines)
        self.damage = ""  # known after `read`

    def drop_summary(self) -> str:
        """Leaves out the labelled rows, such as `mean`, that end some tables. Says which, if there are any."""
        lines, delimiter = self._lines, self._delimiter
        if not lines or _is_label(split_line(lines[0], delimiter)):
            return ""
        end, width = len(lines), filled_width(split_line(lines[0], delimiter))
        for index in range(len(lines) - 1, max(len(lines) - _LONGEST_SUMMARY, 0), -1):
            cells = split_line(lines[index], delimiter)
            if _is_label(cells) and lines[index] not in self._above:
                end = index
            elif filled_width(cells) >= min(width, 4) and not COMMENT.match(lines[index]):
                break
        if end == len(lines):
            return ""
        told = f"Lines {self._first + end + 1} to {self._first + len(lines)} were taken for a summary, and left out."
        while not lines[end - 1].strip(f" {delimiter}"):
            end -= 1
        self._lines, self._ends_in_mid_line = lines[:end], False
        return told

    def find(self, name: str) -> int:
        try:
            return find_column(self.names, name)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def read(self, columns: Sequence[int]) -> Array:
        """Shape (rows, columns), with NaN for an empty cell.

        A short row may have lost any of its cells, so it is all NaN but for a first column that was asked for first.
        If it also lacks its line break the file was cut, which is noted in `damage`.
        """
        if (regular := self._read_regular(columns)) is not None:
            return regular
        values, least = array("d"), self._least_width(max(columns))
        line, is_short = 0, False
        for line, cells in self._rows():
            if len(cells) > len(self.names) and filled_width(cells) > len(self.names):
                raise InputError(f"{self.path}: line {line} has more cells than the header")
            if is_short := len(cells) < least:
                stamp = (
                    float(cells[0]) if columns[0] == 0 and re.fullmatch(r"[0-9]+(\.[0-9]*)?", cells[0]) else math.nan
                )
                values.extend([stamp] + [math.nan] * (len(columns) - 1))
            else:
                values.extend([self._number(cells[i], line, i) for i in columns])
        if is_short and self._ends_in_mid_line:
            self.damage = f"the file is cut: line {line} has fewer cells than the header"
            del values[-len(columns) :]
        return np.array(values).reshape(-1, len(columns))

    def words(self, column: int) -> list[str]:
        """A column as text, for each row that `read` gives and for a cut last one."""
        return [cells[column].strip() if column < len(cells) else "" for _, cells in self._rows()]

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """With their line numbers. Blank lines, comments and a repeated header are left out."""
        for number, line in enumerate(self._lines, start=self._first + 1):
            if line.strip(" ") and not COMMENT.match(line) and line not in self._above:
                yield number, split_line(line, self._delimiter) or [""]

    def _least_width(self, last_wanted: int) -> int:
        """Some writers leave out the last columns on every row, so a row is short only if most are longer."""
        spread = self._lines[:: len(self._lines) // 200 + 1]
        widths = Counter(len(split_line(line, self._delimiter)) for line in spread)
        usual = next((width for width, _ in widths.most_common() if width > last_wanted), 0)
        return max(min(usual, filled_width(self.names)), last_wanted + 1)

    def _read_regular(self, columns: Sequence[int]) -> Array | None:
        """Several times faster, for a table whose rows are all whole and whose wanted cells are plain numbers."""
        lines, delimiter = self._lines, self._delimiter
        counts = map(len, map(str.split, lines)) if delimiter == " " else map(methodcaller("count", delimiter), lines)
        if set(counts) != {len(self.names) - (delimiter != " ")} or any('"' in line for line in lines):
            return None
        try:
            rows = np.loadtxt(lines, delimiter=delimiter.strip(" ") or None, usecols=columns, comments=None, ndmin=2)
        except ValueError:
            return None
        return rows if len(rows) == len(lines) else None

    def _number(self, cell: str, line: int, column: int) -> float:
        try:
            if "_" not in cell:  # which Python would read as a separator of digits
                return float(cell)
        except ValueError:
            pass
        cell = cell.strip()
        if cell.lower() in MISSING:
            return math.nan
        # In a comma-separated file "1,234" could as well be a thousand.
        if NUMBER.fullmatch(cell) and not (self._delimiter == "," and re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cell)):
            return float(cell.replace(",", ".").replace("−", "-"))
        if _DATE.match(cell):
            with contextlib.suppress(ValueError):
                moment = datetime.fromisoformat(cell)
                return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        problem = f"{cell[:40]!r} is not a plain number"
        raise InputError(f"{self.path}: line {line}, column `{self.names[column]}`: {problem}")
