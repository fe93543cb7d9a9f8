"""OptiTrack Motive's CSV: a line of settings, then rows that give each column's type, name and quantity."""

import re
from collections import Counter
from pathlib import Path

from cfsafe.firmware_bridge.importers.candidate import Candidate
from cfsafe.firmware_bridge.importers.choice import Choice
from cfsafe.firmware_bridge.importers.mocap_export import Body, Export, delimiter_of, number_in
from cfsafe.flight.errors import InputError
from cfsafe.flight.tables.layout import Layout, split_line
from cfsafe.flight.tables.reading import TextTable, read_lines

MARK = re.compile(r'[\s"]*Format Version', re.IGNORECASE)
_KINDS = ("rigid body", "marker")  # a `Rigid Body Marker` is only where the body's pose puts it
_HEADER_LINES = 30


def candidates(path: Path, choice: Choice) -> list[Candidate]:
    lines = read_lines(path)
    delimiter = delimiter_of(next(line for line in lines if line.strip()))
    rows = [[cell.strip() for cell in split_line(line, delimiter)] for line in lines[:_HEADER_LINES]]
    last = next((index for index, cells in enumerate(rows) if cells and cells[0].lower() == "frame"), None)
    if last is None:
        raise InputError(f"{path}: starts as a Motive export, but has no row that starts with `Frame`")
    stated, *above = [cells for cells in rows[:last] if any(cells)] or [[]]
    settings = dict(zip(map(str.lower, stated[::2]), stated[1::2], strict=False))
    # The file does not say which axis is up, so the result says which was taken.
    axes = "turned from Y-up" if choice.up_axis == "y" else "on the file's axes (Motive's default is --up-axis y)"
    export = Export(
        "Motive",
        TextTable(path, lines, Layout(delimiter, last + 1, rows[last])),
        _bodies(above, rows[last], settings.get("length units", "")) if len(above) >= 3 else [],
        number_in(settings.get("export frame rate", "")),
        number_in(settings.get("total exported frames", "")),
        f", {axes}",
    )
    return export.candidates(choice)


def _bodies(above: list[list[str]], axes: list[str], unit: str) -> list[Body]:
    bodies, seen = [], Counter[str]()
    for column, (kind, name, quantity) in enumerate(zip(above[0], above[1], above[-1], strict=False)):
        is_triple = [axis.upper() for axis in axes[column : column + 3]] == ["X", "Y", "Z"]
        if kind.lower() in _KINDS and quantity.lower() == "position" and is_triple:
            seen[name] += 1
            unique = name if seen[name] == 1 else f"{name} ({seen[name]})"
            bodies.append(Body(unique, (column, column + 1, column + 2), unit, kind.lower() == "marker"))
    return bodies
