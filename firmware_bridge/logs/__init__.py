"""Readers of other people's log formats, recognised by content."""

from pathlib import Path

from firmware_bridge.logs.choice import Choice
from firmware_bridge.logs.rosbag import read_bag
from firmware_bridge.logs.spreadsheet import read_csv
from firmware_bridge.logs.usd import read_usd
from flight.analysis.verification.track import Track
from flight.log.format import MAGIC

__all__ = ["Choice", "read_track"]


def read_track(path: Path, head: bytes, choice: Choice) -> Track:
    """`head` is the file's first bytes. Time starts at 0 with the first sample."""
    if path.is_dir() or head.startswith((MAGIC, b"SQLite format 3\0")):
        return read_bag(path, choice)
    return read_usd(path, choice) if head.startswith(b"\xbc") else read_csv(path, choice)
