"""Readers of other tools' log formats, recognised by content.

Each format's module lists the `TrackCandidate` positions that a file holds. The user's `Choice` picks one of them, and
`ForeignLog` turns that into a track in metres and seconds.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from cfsafe.firmware_bridge.importers import motive, npz, qualisys, rosbag, spreadsheet, usd, vicon
from cfsafe.firmware_bridge.importers.axes import UP_AXES
from cfsafe.firmware_bridge.importers.candidate import Signals, TrackCandidate
from cfsafe.firmware_bridge.importers.choice import Choice
from cfsafe.firmware_bridge.importers.foreign_log import ForeignLog
from cfsafe.flight.errors import InputError
from cfsafe.flight.tables.reading import MAX_BYTES, SEPARATOR_HINT
from cfsafe.flight.tables.text import read_text

__all__ = ["Choice", "ForeignLog", "Format", "format_of", "read_candidates", "read_log"]

_HEAD_BYTES = 4096  # by which a format is recognised
_COMMON_FLAGS = frozenset({"track", "body", "units", "up_axis"})
_TABLE_FLAGS = _COMMON_FLAGS | {"columns", "time_units", "rate"}


@dataclass(frozen=True)
class Format:
    """A log format: how it is recognised, and how it is read."""

    name: str  # for messages, with its article
    mark: re.Pattern[str]  # matches the start of such a file
    candidates: Callable[[Path, Choice], list[TrackCandidate]]
    takes: frozenset[str]  # the fields of Choice that mean something for it
    signals: Callable[[Path, Choice], Signals] | None = None  # for a format that can hold setpoints


_BAG = Format("a ROS bag", rosbag.MARK, rosbag.candidates, _COMMON_FLAGS)
# The first whose mark matches is taken.
_BINARY_FORMATS = (
    _BAG,
    Format("a uSD log", usd.MARK, usd.candidates, _COMMON_FLAGS, usd.signals),
    Format("a NumPy archive", npz.MARK, npz.candidates, _COMMON_FLAGS | {"time_units", "rate"}),
)
_TEXT_FORMATS = (
    Format("a Motive export", motive.MARK, motive.candidates, _TABLE_FLAGS),
    Format("a Vicon export", vicon.MARK, vicon.candidates, _TABLE_FLAGS),
    Format("a Qualisys export", qualisys.MARK, qualisys.candidates, _TABLE_FLAGS),
    Format("a table", re.compile(""), spreadsheet.candidates, _TABLE_FLAGS, spreadsheet.signals),
)


def format_of(path: Path) -> Format:
    """Recognises the format of a file or a folder. Any text that is in no other format is a table."""
    try:
        if path.is_dir():
            _require_bag(path)
            return _BAG
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    for known in _BINARY_FORMATS:
        if known.mark.match(head.decode("latin-1")):  # a character for each byte
            return known
    text = SEPARATOR_HINT.sub("", read_text(path, MAX_BYTES)[:_HEAD_BYTES])
    return next(known for known in _TEXT_FORMATS if known.mark.match(text))


def _require_bag(folder: Path) -> None:
    """Raises InputError unless the folder is a rosbag2."""
    if (folder / "metadata.yaml").is_file():
        return
    if all(any(folder.glob(f"{axis}[0-9]*.csv")) for axis in "xyz"):
        advice = "join x0.csv, y0.csv and z0.csv into one CSV with the columns t,x,y,z"
        raise InputError(f"{folder}: is a gym-pybullet-drones export, with a file for each axis; {advice}")
    raise InputError(
        f"{folder}: is a folder with no flight.mcap and no metadata.yaml of a rosbag2; give the log's file"
    )


def refuse_unused(path: Path, kind: str, unused: set[str]) -> None:
    """Raises InputError if any field of a Choice was given that means nothing for this kind of file."""
    if unused:
        flags = " and ".join(f"--{name.replace('_', '-')}" for name in sorted(unused))
        raise InputError(f"{path}: is {kind}, to which {flags} cannot apply")


def read_log(path: Path, choice: Choice) -> ForeignLog:
    """Reads the one drone that the choice picks from a log."""
    return ForeignLog(path, read_candidates(path, choice), choice)


def read_candidates(path: Path, choice: Choice) -> list[TrackCandidate]:
    """Lists the positions that a log holds, once the choice is known to fit its format."""
    if choice.up_axis not in (None, *UP_AXES):
        raise InputError(f"--up-axis must be one of {', '.join(UP_AXES)}, got {choice.up_axis}")
    if len(choice.columns) not in (0, 3, 4, 5):
        raise InputError("--columns takes T,X,Y,Z, and a fifth name if a column tells drones apart; or X,Y,Z alone")
    known = format_of(path)
    refuse_unused(path, known.name, choice.given() - known.takes)
    return known.candidates(path, choice)
