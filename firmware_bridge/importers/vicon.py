"""Vicon Tracker's and Nexus's CSV.

It is a series of sections, each with a title, a frame rate, a name over each group of columns, the columns' names
and their units. There is no time, only the frame's number.
"""

import re
from pathlib import Path

from cfsafe.firmware_bridge.importers.candidate import Candidate
from cfsafe.firmware_bridge.importers.choice import Choice
from cfsafe.firmware_bridge.importers.mocap_export import Body, Export, delimiter_of, number_in
from cfsafe.flight.errors import InputError
from cfsafe.flight.tables.layout import Layout, split_line
from cfsafe.flight.tables.reading import TextTable, read_lines

_TITLE = re.compile(r'"?(Objects|Trajectories|Segments|Devices|Joints|Model Outputs|Events)"?[,;\t ]*')
MARK = re.compile(rf'\s*{_TITLE.pattern}[\r\n]+"?\d')
_WITH_POSITIONS = ("Objects", "Trajectories", "Segments")
_ROTATION_KIND = re.compile(r"^Global Angle( \(\w+\))? ")  # which Tracker puts before an object's name


def candidates(path: Path, choice: Choice) -> list[Candidate]:
    lines = read_lines(path)
    titles = [(index, found[1]) for index, line in enumerate(lines) if (found := _TITLE.fullmatch(line))]
    ends = [*(index for index, _ in titles[1:]), len(lines)]
    offered = []
    for (start, title), end in zip(titles, ends, strict=False):
        filled = [index for index in range(start + 1, min(start + 12, end)) if lines[index].strip()]
        if title in _WITH_POSITIONS and len(filled) > 4:
            offered += _section(path, lines[:end], filled[:4], title == "Trajectories").candidates(choice)
    if not offered:
        expected = "a section Objects, Trajectories or Segments, with its rate, names, columns, units and rows"
        raise InputError(f"{path}: holds no position; a Vicon export needs {expected}")
    return offered


def _section(path: Path, lines: list[str], heading: list[int], of_markers: bool) -> Export:
    delimiter = delimiter_of(lines[heading[2]])
    rate, groups, axes, units = ([cell.strip() for cell in split_line(lines[i], delimiter)] for i in heading)
    groups, units = (cells + [""] * len(axes) for cells in (groups, units))
    bodies, name = [], ""
    for column in range(len(axes)):
        name = _ROTATION_KIND.sub("", groups[column]) or name
        if [axis.upper() for axis in axes[column : column + 3]] in (["TX", "TY", "TZ"], ["X", "Y", "Z"]):
            unit = "/".join(dict.fromkeys(units[column : column + 3]))  # unknown, and so refused, if they differ
            bodies.append(Body(name, (column, column + 1, column + 2), unit, of_markers))
    table = TextTable(path, lines, Layout(delimiter, heading[-1] + 1, axes))
    return Export("Vicon", table, bodies, number_in(rate[0]))
