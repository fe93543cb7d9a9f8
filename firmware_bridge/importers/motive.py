"""OptiTrack Motive's CSV: a line of settings, then rows that give each column's type, name and quantity."""

import re
from collections import Counter
from pathlib import Path

from cfsafe.firmware_bridge.importers.candidate import TrackCandidate
from cfsafe.firmware_bridge.importers.choice import Choice
from cfsafe.firmware_bridge.importers.mocap_export import ExportedBody, MocapExport, delimiter_of, number_in
from cfsafe.flight.errors import InputError
from cfsafe.flight.tables.layout import Layout, stripped_cells
from cfsafe.flight.tables.reading import TextTable, read_lines

MARK = re.compile(r'[\s"]*Format Version', re.IGNORECASE)
_KINDS = ("rigid body", "marker")  # a `Rigid Body Marker` is only where the body's pose puts it
_HEADER_LINES = 30


def candidates(path: Path, choice: Choice) -> list[TrackCandidate]:
    """The rigid bodies and markers of the export."""
    lines = read_lines(path)
    delimiter = delimiter_of(next(line for line in lines if line.strip()))
    rows = [stripped_cells(line, delimiter) for line in lines[:_HEADER_LINES]]
    names_at = next((index for index, cells in enumerate(rows) if cells and cells[0].lower() == "frame"), None)
    if names_at is None:
        raise InputError(f"{path}: starts as a Motive export, but has no row that starts with `Frame`")
    names = rows[names_at]
    keys_and_values, *descriptions = [cells for cells in rows[:names_at] if any(cells)] or [[]]
    settings = dict(zip(map(str.lower, keys_and_values[::2]), keys_and_values[1::2], strict=False))
    # The file does not say which axis is up, so the result says which was taken.
    axes = "turned from Y-up" if choice.up_axis == "y" else "on the file's axes (Motive's default is --up-axis y)"
    export = MocapExport(
        program="Motive",
        table=TextTable(path, lines, Layout(delimiter, names_at + 1, names)),
        bodies=_bodies(descriptions, names, settings.get("length units", "")),
        rate=number_in(settings.get("export frame rate", "")),
        frames=number_in(settings.get("total exported frames", "")),
        remark=f", {axes}",
    )
    return export.candidates(choice)


def _bodies(descriptions: list[list[str]], axes: list[str], unit: str) -> list[ExportedBody]:
    """Finds the positions by the rows that describe each column. A name that comes again gets a number."""
    if len(descriptions) < 3:
        return []
    kinds, names, *_, quantities = descriptions
    bodies = []
    uses = Counter[str]()
    for column, (kind, name, quantity) in enumerate(zip(kinds, names, quantities, strict=False)):
        begins_xyz = [axis.upper() for axis in axes[column : column + 3]] == ["X", "Y", "Z"]
        if kind.lower() in _KINDS and quantity.lower() == "position" and begins_xyz:
            uses[name] += 1
            unique_name = name if uses[name] == 1 else f"{name} ({uses[name]})"
            columns = column, column + 1, column + 2
            bodies.append(ExportedBody(unique_name, columns, unit, is_marker=kind.lower() == "marker"))
    return bodies
