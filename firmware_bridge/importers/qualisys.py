"""Qualisys Track Manager's TSV, of markers (3D) or of rigid bodies (6D), in millimetres.

Lines of `KEY value` come first. The row of column names and the columns Frame and Time are both optional, and older
versions name the columns of the first body only, so the layout is worked out from the first row of numbers.
"""

import re
from pathlib import Path

from cfsafe.firmware_bridge.importers.candidate import Candidate
from cfsafe.firmware_bridge.importers.choice import Choice
from cfsafe.firmware_bridge.importers.mocap_export import Body, Export, delimiter_of, number_in
from cfsafe.flight.errors import InputError
from cfsafe.flight.tables.layout import Layout, filled_width, split_line
from cfsafe.flight.tables.reading import TextTable, read_lines

MARK = re.compile(r'[\s"]*(FILE_VERSION|NO_OF_FRAMES)\b')
_KEY = re.compile(r"(?!NULL$|NAN$)[A-Z][A-Z_0-9]+")
_LEADS = {0: [], 2: ["Frame", "Time"]}
# Columns for each marker: its position, and perhaps its type. For each body: position, three angles, the residual
# and a rotation matrix, and mostly an empty one.
_MARKER_WIDTHS, _BODY_WIDTHS = (3, 4), (17, 16)


def candidates(path: Path, choice: Choice) -> list[Candidate]:
    lines = read_lines(path)
    delimiter = delimiter_of(next(line for line in lines if line.strip()))
    settings: dict[str, list[str]] = {}
    header: list[str] = []
    for first, line in enumerate(lines):  # noqa: B007
        cells = [cell.strip() for cell in split_line(line, delimiter)]
        if cells and _KEY.fullmatch(cells[0]):
            settings[cells[0]] = cells[1 : filled_width(cells)]
        elif any(_axis(cell) == "X" for cell in cells):
            header = cells
        elif any(number_in(cell) is not None for cell in cells) or (header and delimiter in line):
            break
    of_markers = "BODY_NAMES" not in settings
    names = settings.get("MARKER_NAMES" if of_markers else "BODY_NAMES")
    if not names:
        raise InputError(f"{path}: is a Qualisys export that names no marker or body; export 3D or 6D data")
    if header and of_markers:
        columns = header[: filled_width(header)]
    else:
        row = max((split_line(line, delimiter) for line in lines[first :: len(lines) // 200 + 1]), key=filled_width)
        lead, width = _layout(path, header, row, len(names), of_markers)
        columns = _LEADS[lead] + [f"{name} {part}" for name in names for part in [*"XYZ", *range(4, width + 1)]]
    places = {column.lower(): index for index, column in enumerate(columns)}
    try:
        axes = {name: tuple(places[f"{name} {axis}".lower()] for axis in "xyz") for name in names if name}
    except KeyError as error:
        raise InputError(f"{path}: is a Qualisys export, but lacks the column {error}") from None
    bodies = [Body(name, own, "mm", of_markers) for name, own in axes.items()]
    rate, frames = (number_in("".join(settings.get(key, [])[:1])) for key in ("FREQUENCY", "NO_OF_FRAMES"))
    return Export("Qualisys", TextTable(path, lines, Layout(delimiter, first, columns)), bodies, rate, frames).candidates(
        choice
    )


def _axis(name: str) -> str:
    return name.rpartition(" ")[2].upper()


def _layout(path: Path, header: list[str], row: list[str], count: int, of_markers: bool) -> tuple[int, int]:
    """How many columns come before the first body, and how many each body has."""
    used = filled_width(row)
    leads = [lead for lead in _LEADS if not header or list(map(_axis, header[lead : lead + 3])) == ["X", "Y", "Z"]]
    for lead in leads:
        for width in _MARKER_WIDTHS if of_markers else _BODY_WIDTHS:
            # The wider layouts end each group with a cell that is no number, which tells them from the others.
            extras = row[lead + width - 1 :: width] if width in (4, 17) else []
            if used == lead + count * width - (width == 17) and all(number_in(cell) is None for cell in extras):
                return lead, width
    raise InputError(
        f"{path}: its {used} columns do not fit the {count} markers or bodies that this Qualisys export names"
    )
