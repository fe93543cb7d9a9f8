"""What the exports of Motive, Vicon and Qualisys share: a row a frame, and three columns for each body or marker."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from cfsafe.firmware_bridge.importers.candidate import Samples, TrackCandidate
from cfsafe.firmware_bridge.importers.choice import Choice
from cfsafe.firmware_bridge.importers.clocks import seconds, seconds_of_rows
from cfsafe.flight.analysis.verification.track import Origin
from cfsafe.flight.errors import InputError
from cfsafe.flight.tables.columns import counts_frames, split_unit, time_columns
from cfsafe.flight.tables.reading import TextTable


@dataclass(frozen=True)
class ExportedBody:
    """A rigid body or a marker, and where its position stands in the table."""

    name: str
    columns: tuple[int, ...]  # x, y, z
    unit: str
    is_marker: bool = False


@dataclass(frozen=True)
class MocapExport:
    """The table of an export, with what its header says."""

    program: str
    table: TextTable
    bodies: Sequence[ExportedBody]
    rate: float | None  # Hz
    frames: float | None = None  # as many as the file says that it holds
    remark: str = ""  # added to the name of the source

    def candidates(self, choice: Choice) -> list[TrackCandidate]:
        """One for each body, or for those that --columns names. Rigid bodies rank before markers."""
        bodies = self._bodies_by_columns(choice) if choice.columns else self.bodies
        return [
            TrackCandidate(
                track="",
                body=body.name,
                source=f"{self.program} {'marker' if body.is_marker else 'body'} {body.name}{self.remark}",
                read=partial(self._samples, body, choice),
                origin=Origin.MOCAP,
                rank=1 if body.is_marker else 0,
                is_marker=body.is_marker,
            )
            for body in bodies
        ]

    def _bodies_by_columns(self, choice: Choice) -> Sequence[ExportedBody]:
        """The bodies that --columns names. Names such as X, Y, Z repeat for each, and --body then chooses."""
        table = self.table
        columns = choice.position_columns
        wanted = [split_unit(name)[0] for name in columns]
        named = [body for body in self.bodies if [split_unit(table.names[i])[0] for i in body.columns] == wanted]
        if named:
            return named
        if len(choice.columns) > 4:
            raise InputError(f"{table.path}: has no column of drones' names; give --columns T,X,Y,Z")
        axes = tuple(map(table.find, columns))
        for body in self.bodies:
            if set(body.columns) == set(axes):
                return [replace(body, columns=axes)]
        raise InputError(f"{table.path}: {', '.join(columns)} are not the position of one body or marker")

    def _samples(self, body: ExportedBody, choice: Choice) -> Samples:
        table = self.table
        clock = self._clock_column(choice)
        if clock is None:
            positions = table.read(body.columns)
            t = seconds_of_rows(table.path, len(positions), choice, self.rate)
        else:
            rows = table.read([clock, *body.columns])
            positions = rows[:, 1:]
            t = seconds(table.path, table.names[clock], rows[:, 0], choice, self.rate)
        damage = table.damage
        if not damage and self.frames is not None and len(t) < self.frames - 1:
            damage = f"the file is cut: it holds {len(t)} of the {self.frames:g} frames that it announces"
        return Samples(t, positions, body.unit, damage)

    def _clock_column(self, choice: Choice) -> int | None:
        """The column of the time, or else of the frame's number. With --rate, times are passed over."""
        if choice.time_column:
            return self.table.find(choice.time_column)
        times = [] if choice.rate else time_columns(self.table.names)
        frames = [column for column, name in enumerate(self.table.names) if counts_frames(name)]
        return next(iter(times or frames), None)


def number_in(cell: str) -> float | None:
    """A header's cell as a number, with a decimal point or comma. None if it is none."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None


def delimiter_of(line: str) -> str:
    """The first separator in a line. A spreadsheet may have saved the export again with another than its own."""
    found = re.search("[,;\t]", line)
    return found[0] if found else ","
