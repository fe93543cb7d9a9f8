"""Qualisys Track Manager's TSV, of markers (3D) or of rigid bodies (6D), in millimetres.

Lines of `KEY value` come first. The row of column names and the columns Frame and Time are both optional, and older
versions name the columns of the first body only, so the layout is worked out from the first row of numbers.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from cfsafe.firmware_bridge.importers.candidate import TrackCandidate
from cfsafe.firmware_bridge.importers.choice import Choice
from cfsafe.firmware_bridge.importers.mocap_export import ExportedBody, MocapExport, delimiter_of, number_in
from cfsafe.flight.errors import InputError
from cfsafe.flight.tables.layout import Layout, filled_width, split_line, stripped_cells
from cfsafe.flight.tables.reading import TextTable, read_lines

MARK = re.compile(r'[\s"]*(FILE_VERSION|NO_OF_FRAMES)\b')
_KEY = re.compile(r"(?!NULL$|NAN$)[A-Z][A-Z_0-9]+")
_SAMPLED_LINES = 200  # among which the fullest row is looked for
_LEADING_COLUMNS: tuple[list[str], ...] = ([], ["Frame", "Time"])


class _Group(NamedTuple):
    """The columns of one marker or body, which begin with its position."""

    width: int
    ends_in_text: bool = False  # or in an empty cell, which tells it from the narrower layout
    ends_empty: bool = False


_MARKER_GROUPS = (
    _Group(3),
    _Group(4, ends_in_text=True),  # with the marker's type
)
# A body has its position, three angles, the residual and a rotation matrix, and mostly an empty column.
_BODY_GROUPS = (_Group(17, ends_in_text=True, ends_empty=True), _Group(16))


def candidates(path: Path, choice: Choice) -> list[TrackCandidate]:
    """The markers or the rigid bodies of the export."""
    lines = read_lines(path)
    delimiter = delimiter_of(next(line for line in lines if line.strip()))
    settings, header, first = _read_preamble(lines, delimiter)
    of_markers = "BODY_NAMES" not in settings
    names = settings.get("MARKER_NAMES" if of_markers else "BODY_NAMES")
    if not names:
        raise InputError(f"{path}: is a Qualisys export that names no marker or body; export 3D or 6D data")
    if header and of_markers:
        columns = header[: filled_width(header)]
    else:
        sample = lines[first :: len(lines) // _SAMPLED_LINES + 1]
        fullest_row = max((split_line(line, delimiter) for line in sample), key=filled_width)
        columns = _name_columns(path, header, fullest_row, names, _MARKER_GROUPS if of_markers else _BODY_GROUPS)

    index_of = {column.lower(): index for index, column in enumerate(columns)}
    try:
        axes = {name: tuple(index_of[f"{name} {axis}".lower()] for axis in "xyz") for name in names if name}
    except KeyError as error:
        raise InputError(f"{path}: is a Qualisys export, but lacks the column {error}") from None
    export = MocapExport(
        program="Qualisys",
        table=TextTable(path, lines, Layout(delimiter, first, columns)),
        bodies=[ExportedBody(name, axes[name], "mm", is_marker=of_markers) for name in axes],
        rate=_number_of(settings, "FREQUENCY"),
        frames=_number_of(settings, "NO_OF_FRAMES"),
    )
    return export.candidates(choice)


def _read_preamble(lines: list[str], delimiter: str) -> tuple[dict[str, list[str]], list[str], int]:
    """The values of each key, the row of column names if there is one, and the index of the first line of data."""
    settings: dict[str, list[str]] = {}
    header: list[str] = []
    for index, line in enumerate(lines):
        cells = stripped_cells(line, delimiter)
        if cells and _KEY.fullmatch(cells[0]):
            settings[cells[0]] = cells[1 : filled_width(cells)]
        elif any(_axis_of(cell) == "X" for cell in cells):
            header = cells
        elif any(number_in(cell) is not None for cell in cells) or (header and delimiter in line):
            return settings, header, index
    return settings, header, len(lines) - 1


def _number_of(settings: dict[str, list[str]], key: str) -> float | None:
    return number_in(settings[key][0]) if settings.get(key) else None


def _axis_of(column_name: str) -> str:
    return column_name.rpartition(" ")[2].upper()


def _name_columns(
    path: Path, header: list[str], row: list[str], names: list[str], groups: Sequence[_Group]
) -> list[str]:
    """Names the columns by the first layout that fits a row of data. Those after a position are only numbered."""
    used = filled_width(row)
    for leading in _LEADING_COLUMNS:
        start = len(leading)
        if header and list(map(_axis_of, header[start : start + 3])) != ["X", "Y", "Z"]:
            continue
        for group in groups:
            expected = start + len(names) * group.width - (1 if group.ends_empty else 0)
            text_cells = row[start + group.width - 1 :: group.width] if group.ends_in_text else []
            if used == expected and all(number_in(cell) is None for cell in text_cells):
                parts = [*"XYZ", *range(4, group.width + 1)]
                return leading + [f"{name} {part}" for name in names for part in parts]
    raise InputError(
        f"{path}: its {used} columns do not fit the {len(names)} markers or bodies that this Qualisys export names"
    )
