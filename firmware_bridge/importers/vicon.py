"""Vicon Tracker's and Nexus's CSV.

It is a series of sections, each with a title, a frame rate, a name over each group of columns, the columns' names
and their units. There is no time, only the frame's number.
"""

import re
from itertools import pairwise
from pathlib import Path

from cfsafe.firmware_bridge.importers.candidate import TrackCandidate
from cfsafe.firmware_bridge.importers.choice import Choice
from cfsafe.firmware_bridge.importers.mocap_export import ExportedBody, MocapExport, delimiter_of, number_in
from cfsafe.flight.errors import InputError
from cfsafe.flight.tables.layout import Layout, stripped_cells
from cfsafe.flight.tables.reading import TextTable, read_lines

_TITLE = re.compile(r'"?(Objects|Trajectories|Segments|Devices|Joints|Model Outputs|Events)"?[,;\t ]*')
MARK = re.compile(rf'\s*{_TITLE.pattern}[\r\n]+"?\d')
_WITH_POSITIONS = ("Objects", "Trajectories", "Segments")
_ROTATION_KIND = re.compile(r"^Global Angle( \(\w+\))? ")  # which Tracker puts before an object's name
_HEADING_ROWS = 4  # rate, names of the groups, names of the columns, and units
_LONGEST_HEADING = 12  # lines from a section's title to its first row, with blank ones


def candidates(path: Path, choice: Choice) -> list[TrackCandidate]:
    """The objects, markers and segments of every section that holds positions."""
    lines = read_lines(path)
    titles = {index: title[1] for index, line in enumerate(lines) if (title := _TITLE.fullmatch(line))}
    found = []
    for start, end in pairwise([*titles, len(lines)]):
        filled = [index for index in range(start + 1, min(start + _LONGEST_HEADING, end)) if lines[index].strip()]
        if titles[start] in _WITH_POSITIONS and len(filled) > _HEADING_ROWS:
            section = _section(path, lines[:end], filled[:_HEADING_ROWS], of_markers=titles[start] == "Trajectories")
            found += section.candidates(choice)
    if not found:
        expected = "a section Objects, Trajectories or Segments, with its rate, names, columns, units and rows"
        raise InputError(f"{path}: holds no position; a Vicon export needs {expected}")
    return found


def _section(path: Path, lines: list[str], heading: list[int], of_markers: bool) -> MocapExport:
    """Reads the section that ends with `lines`. `heading` has the indices of its heading rows."""
    delimiter = delimiter_of(lines[heading[2]])
    rate, groups, axes, units = (stripped_cells(lines[index], delimiter) for index in heading)
    groups += [""] * len(axes)
    units += [""] * len(axes)
    bodies = []
    name = ""
    for column in range(len(axes)):
        name = _ROTATION_KIND.sub("", groups[column]) or name  # a name stands over the first column of its group
        if [axis.upper() for axis in axes[column : column + 3]] in (["TX", "TY", "TZ"], ["X", "Y", "Z"]):
            unit = "/".join(dict.fromkeys(units[column : column + 3]))  # unknown, and so refused, if they differ
            bodies.append(ExportedBody(name, (column, column + 1, column + 2), unit, is_marker=of_markers))
    table = TextTable(path, lines, Layout(delimiter, heading[-1] + 1, axes))
    return MocapExport("Vicon", table, bodies, rate=number_in(rate[0]))
