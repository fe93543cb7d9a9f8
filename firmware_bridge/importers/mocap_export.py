"""What the exports of Motive, Vicon and Qualisys share: a row a frame, and three columns for each body or marker."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cfsafe.firmware_bridge.importers.candidate import Candidate, Samples
from cfsafe.firmware_bridge.importers.choice import Choice
from cfsafe.firmware_bridge.importers.clocks import seconds
from cfsafe.flight.analysis.verification.track import Origin
from cfsafe.flight.errors import InputError
from cfsafe.flight.tables.columns import counts_frames, split_unit, time_columns
from cfsafe.flight.tables.reading import TextTable


@dataclass(frozen=True)
class Body:
    name: str
    columns: tuple[int, ...]  # x, y, z
    unit: str
    is_marker: bool = False


@dataclass(frozen=True)
class Export:
    program: str
    table: TextTable
    bodies: Sequence[Body]
    rate: float | None  # Hz
    frames: float | None = None  # as many as the file says that it holds
    remark: str = ""  # added to the name of the source

    def candidates(self, choice: Choice) -> list[Candidate]:
        return [
            Candidate(
                "",
                body.name,
                f"{self.program} {'marker' if body.is_marker else 'body'} {body.name}{self.remark}",
                partial(self._samples, body, choice),
                Origin.MOCAP,
                rank=int(body.is_marker),
                is_marker=body.is_marker,
            )
            for body in (self._in_columns(choice) if choice.columns else self.bodies)
        ]

    def _in_columns(self, choice: Choice) -> Sequence[Body]:
        """Names such as X, Y, Z repeat for each body, and then --body chooses among those."""
        table, columns = self.table, choice.position_columns
        wanted = [split_unit(name)[0] for name in columns]
        named = [body for body in self.bodies if [split_unit(table.names[i])[0] for i in body.columns] == wanted]
        if named:
            return named
        if len(choice.columns) > 4:
            raise InputError(f"{table.path}: has no column of drones' names; give --columns T,X,Y,Z")
        axes = tuple(map(table.find, columns))
        owner = next((body for body in self.bodies if set(body.columns) == set(axes)), None)
        if owner is None:
            raise InputError(f"{table.path}: {', '.join(columns)} are not the position of one body or marker")
        return [Body(owner.name, axes, owner.unit, owner.is_marker)]

    def _samples(self, body: Body, choice: Choice) -> Samples:
        table = self.table
        frames = [column for column, name in enumerate(table.names) if counts_frames(name)]
        times = [] if choice.rate else time_columns(table.names)
        clock = [table.find(choice.time_column)] if choice.time_column else (times or frames)[:1]
        rows = table.read([*clock, *body.columns])
        name, raw = (table.names[clock[0]], rows[:, 0]) if clock else ("frame", np.arange(len(rows), dtype=float))
        damage = table.damage
        if self.frames is not None and len(rows) < self.frames - 1:
            damage = damage or f"the file is cut: it holds {len(rows)} of the {self.frames:g} frames that it announces"
        return Samples(seconds(table.path, name, raw, choice, self.rate), rows[:, -3:], body.unit, damage)


def number_in(cell: str) -> float | None:
    with contextlib.suppress(ValueError):
        return float(cell.replace(",", "."))
    return None


def delimiter_of(line: str) -> str:
    """A spreadsheet may have saved the export again with another."""
    found = re.search("[,;\t]", line)
    return found[0] if found else ","
