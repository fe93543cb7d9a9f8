"""Numeric CSV as people and spreadsheets save it."""

import csv
import io
import itertools
import math
import re
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from flight.errors import InputError
from flight.text import read_text
from flight.vectors import Array

MAX_BYTES = 300_000_000
_PREAMBLE = 60  # lines searched for the header
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"}
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_UNIT = re.compile(r"\s*[(\[]\s*(.*?)\s*[)\]]$")
_BARE_LENGTH = re.compile(r"[(\[]?([cm]?m|-)[)\]]?")  # a dash stands for no unit


def split_unit(name: str) -> tuple[str, str]:
    """`X (mm)` gives `x` and `mm`."""
    name = name.strip().lstrip("#%").strip().lower()
    found = _UNIT.search(name)
    return (name[: found.start()], found[1]) if found else (name, "")


def _is_data(cells: Sequence[str]) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    return len(filled) >= 2 and 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in filled) > len(filled)


def _names(preamble: list[list[str]]) -> list[str]:
    """The header's cells. A row of units under it is folded into them, as in `x (mm)`."""
    last = [cell.strip() for cell in preamble[-1]]
    is_units = sum(bool(_BARE_LENGTH.fullmatch(cell)) for cell in last) >= 3
    if not (is_units and len(preamble) > 1 and len(preamble[-2]) == len(last)):
        return last
    pairs = ((name.strip(), unit.strip("()[]-")) for name, unit in zip(preamble[-2], last, strict=True))
    return [f"{name} ({unit})" if unit else name for name, unit in pairs]


def _rows(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


class Table:
    """`preamble` is the filled rows before the first row of numbers. It ends with the header, or its units."""

    def __init__(self, path: Path) -> None:
        self.path, self._text = path, read_text(path, MAX_BYTES)
        self.damage = ""
        if "\0" in self._text[:4096]:
            raise InputError(f"{path}: not a text file, nor a log format that cfsafe knows")
        for self._delimiter in "\t;,| ":
            try:
                head = list(itertools.islice(_rows(self._text[:2_000_000], self._delimiter), _PREAMBLE))
            except csv.Error:
                continue
            self._first = next((i for i, cells in enumerate(head) if _is_data(cells)), 0)
            self.preamble = [cells for cells in head[: self._first] if any(cell.strip() for cell in cells)]
            if self.preamble and len(self.preamble[-1]) >= 2:
                self.names = _names(self.preamble)
                return
        raise InputError(f"{path}: found no row of column names followed by rows of numbers")

    def find(self, name: str) -> int:
        """The index of a column, whatever its letter case and unit."""
        found = [i for i, own in enumerate(self.names) if name.lower() in (own.lower(), split_unit(own)[0])]
        if len(found) != 1:
            problem = "several columns are" if found else "no column is"
            raise InputError(f"{self.path}: {problem} named `{name}`; there are {', '.join(self.names[:60])}")
        return found[0]

    def read(self, columns: Sequence[int]) -> Array:
        """Shape (rows, columns). Empty cells become NaN; a cut last line is dropped, and noted in `damage`."""
        values, width = array("d"), len(self.names)
        while width and not self.names[width - 1]:
            width -= 1
        rows = enumerate(_rows(self._text, self._delimiter), start=1)
        short, seen = "", None
        try:
            for line, cells in itertools.islice(rows, self._first, None):
                if not "".join(cells).strip() or cells[0].startswith("#") or cells == self.preamble[-1]:
                    continue
                if short or any(cell.strip() for cell in cells[len(self.names) :]):
                    raise InputError(f"{self.path}: {short or f'line {line} has more cells than the header'}")
                seen = len(cells) if seen is None else seen
                if len(cells) < min(width, seen) or len(cells) <= max(columns):
                    short = f"line {line} has fewer cells than the header"
                else:
                    values.extend([self._number(cells[i], line, i) for i in columns])
        except csv.Error as error:
            raise InputError(f"{self.path}: not valid CSV: {error}") from None
        self.damage = short and f"the file is cut: {short}"
        return np.array(values).reshape(-1, len(columns))

    def _number(self, cell: str, line: int, column: int) -> float:
        try:
            if "_" not in cell:  # which Python would read as a separator of digits
                return float(cell)
        except ValueError:
            pass
        cell = cell.strip()
        if cell.lower() in _MISSING:
            return math.nan
        # In a comma-separated file "1,234" could as well be a thousand.
        if _NUMBER.fullmatch(cell) and not (self._delimiter == "," and re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cell)):
            return float(cell.replace(",", ".").replace("−", "-"))
        raise InputError(f"{self.path}: line {line}, column `{self.names[column]}`: {cell!r} is not a plain number")
