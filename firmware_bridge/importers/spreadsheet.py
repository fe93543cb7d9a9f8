"""Any table with time and position: cfclient's and cflib's CSV, TUM, EuRoC, and a lab's own."""

import math
import re
import unicodedata
from functools import partial
from pathlib import Path
from statistics import mode

import numpy as np

from cfsafe.firmware_bridge.importers.candidate import (
    LARGEST_ROOM,
    VARIANCES,
    Samples,
    Signals,
    TrackCandidate,
    is_onboard,
    origin_of,
)
from cfsafe.firmware_bridge.importers.choice import Choice
from cfsafe.firmware_bridge.importers.clocks import seconds, seconds_of_rows
from cfsafe.flight.analysis.verification.track import Mask
from cfsafe.flight.errors import InputError
from cfsafe.flight.tables.columns import (
    LENGTHS,
    AxisColumns,
    counts_frames,
    length_unit,
    position_columns,
    possible_bodies,
    split_unit,
    time_columns,
)
from cfsafe.flight.tables.reading import TextTable
from cfsafe.flight.vectors import Array

MAX_DRONES = 200
_DRONE = r"(rigid[_ ]?)?body|rb|drone|cf|crazyflie|uav|agent|robot|vehicle|object|subject|marker|child_frame"
_DRONE_COLUMN = re.compile(rf"(field\.)?(({_DRONE})[_ .]?(id|name|index|idx|no|number)?|id|name|uri)")
_TRACKED_COLUMN = re.compile(r"(is_?)?(tracking[_ ]?valid|tracked|visible)|valid")
_FALSE_WORDS = ("0", "false", "no")
_FIRMWARE_NAME = re.compile(r"(stateestimatez?|locsrv|kalman|stabilizer|lighthouse)\.")
_MOST_NAME_COLUMNS = 4  # that are read to see which tells the drones apart
_MOST_LISTED = 30  # names of columns in a message
_GUESS_RANK = 2  # after both ranks of the columns that are named as a position

# Rows alternate between drones if many of them jump to and fro, which no single drone does.
_ALTERNATING_DISTANCE = 0.25  # m from one row to the next
_ALTERNATING_SHARE = 0.4  # of the rows
_FEWEST_MOVES = 10  # from which that can be judged

# TUM's layout is t, x, y, z and a unit quaternion, with no header.
_TUM_WIDTH = 8
_TUM_NORM_ERROR = 0.01
_TUM_RISING_SHARE = 0.9  # of the steps of time


def candidates(path: Path, choice: Choice) -> list[TrackCandidate]:
    """Each set of position columns for each drone, and then the sets that might be a position."""
    sheet = _Sheet(TextTable(path), choice)
    named = [
        TrackCandidate(
            track=axes.label,
            body=drone or axes.body,
            source=f"{axes.label} of {drone}" if sheet.has_several_drones else axes.label,
            read=partial(sheet.samples, axes, drone),
            origin=origin_of(axes.label, sheet.table.names),
            rank=axes.rank,
        )
        for axes in sheet.positions()
        for drone in sheet.drones
    ]
    guessed = [
        TrackCandidate(
            axes.label, axes.body, axes.label, partial(sheet.samples, axes, ""), rank=_GUESS_RANK, is_guess=True
        )
        for axes in sheet.guesses()
    ]
    return named + guessed


def signals(path: Path, choice: Choice) -> Signals:
    """Every column of a table of one drone, by its name."""
    sheet = _Sheet(TextTable(path), choice)
    if sheet.has_several_drones:
        raise InputError(f"{path}: holds the rows of several drones; keep those of one")

    def read(column: int) -> tuple[Array, Array]:
        t, values = sheet.read_with_time([column])
        return t, values[:, 0]

    return {name: partial(read, column) for column, name in enumerate(sheet.table.names)}


class _Sheet:
    """A table, with what its columns mean: time, positions, and perhaps the drone that each row is about."""

    def __init__(self, table: TextTable, choice: Choice) -> None:
        self.table = table
        self._choice = choice
        self._summary_note = table.drop_summary()
        self._bare_names = [split_unit(name)[0] for name in table.names]
        # As in --columns: X,Y,Z or T,X,Y,Z or T,X,Y,Z,ID. Empty if the names must show it.
        self._given = [table.find(name) for name in choice.columns] or self._columns_without_header()
        if len(set(self._given)) < len(self._given):
            raise InputError(f"{table.path}: --columns names one column twice")
        self._given_axes = tuple(self._given if len(self._given) == 3 else self._given[1:4])
        self._row_drones = self._drone_of_each_row()
        self.drones: list[str] = [name for name in dict.fromkeys(self._row_drones) if name] or [""]
        self.has_several_drones = len(self.drones) > 1

    def positions(self) -> list[AxisColumns]:
        """The position that --columns gives, or else those that the names show."""
        names = self.table.names
        found = position_columns(names)
        if self._given_axes:
            label = "/".join(names[axis] for axis in self._given_axes)
            body = next((axes.body for axes in found if axes.columns == self._given_axes), "")
            return [AxisColumns(label if self.table.has_header else f"columns {label}", self._given_axes, body, rank=0)]
        if not found and self._choice.body is None:
            listed = ", ".join(names[:_MOST_LISTED])
            advice = "Name them with --columns T,X,Y,Z"
            raise InputError(f"{self.table.path}: holds no position; its columns are {listed}. {advice}")
        return found

    def guesses(self) -> list[AxisColumns]:
        """The columns that might be further bodies. --columns, or a column of drones, leaves no room for a guess."""
        return [] if self._given_axes or self.has_several_drones else possible_bodies(self.table.names)

    def samples(self, axes: AxisColumns, drone: str) -> Samples:
        """Reads one position in the rows of one drone."""
        if len(axes.columns) < 3:
            raise InputError(f"{self.table.path}: `{axes.body}` lacks a column of x, y or z, so it cannot be judged")
        has_variances = is_onboard(axes.label) and all(name in self._bare_names for name in VARIANCES)
        variance_columns = [self._bare_names.index(name) for name in VARIANCES] if has_variances else []
        t, values = self.read_with_time([*axes.columns, *variance_columns])
        positions = values[:, :3]
        if not is_onboard(axes.label):
            positions[self._is_untracked(len(t))] = math.nan

        selected: Mask | slice = slice(None)
        recorded = None
        rows = None
        damage = self.table.damage
        if self.has_several_drones and np.isfinite(t).any():
            row_drones = np.array(self._row_drones[: len(t)])
            selected = row_drones == drone
            rows = np.flatnonzero(row_drones == drone).astype(float)
            recorded = float(np.nanmin(t)), float(np.nanmax(t))
            nameless = np.count_nonzero((row_drones == "") & np.isfinite(positions).all(axis=1))
            if nameless:
                damage = f"{nameless} of the rows hold a position but name no drone, so they could not be judged"
        unit = self._shared_unit(axes)
        self._require_one_drone(positions[selected], self._choice.units or unit)
        return Samples(
            t=t[selected],
            positions=positions[selected],
            unit=unit,
            damage=damage,
            variances=values[selected, 3:] if has_variances else None,
            recorded=recorded,
            left_out=self._summary_note,
            is_cut_in_a_row=bool(damage) and damage == self.table.damage,
            rows=rows,
        )

    def read_with_time(self, columns: list[int]) -> tuple[Array, Array]:
        """The time of each row in seconds, and these columns."""
        table = self.table
        time = self._time_column()
        if time is None:
            rows = table.read(columns)
            return seconds_of_rows(table.path, len(rows), self._choice), rows
        rows = table.read([time, *columns])
        onboard = any(map(_FIRMWARE_NAME.match, self._bare_names))
        one_drone: Mask | bool = True
        if self.has_several_drones:
            one_drone = np.array(self._row_drones[: len(rows)]) == mode(self._row_drones)
        t = seconds(table.path, table.names[time], rows[:, 0], self._choice, onboard=onboard, one_drone=one_drone)
        return t, rows[:, 1:]

    def _time_column(self) -> int | None:
        """The column of the time or of the frame's number. None if there is none, and --rate makes each row a frame."""
        if len(self._given) > 3:
            return self._given[0]
        names = self.table.names
        times = time_columns(names)
        frame = [column for column, name in enumerate(names) if counts_frames(name)][:1]
        found = (frame or times) if self._choice.rate else (times or frame)
        if len(found) == 1:
            return found[0]
        if self._choice.rate and not found:
            return None
        suspects = [names[column] for column in found] or names[:_MOST_LISTED]
        advice = "give --columns T,X,Y,Z" + ("" if found else ", or --rate HZ if each row is a frame")
        raise InputError(f"{self.table.path}: cannot tell which of {', '.join(suspects)} is time; {advice}")

    def _columns_without_header(self) -> list[int]:
        """Time and position of a table without a header, which must then be TUM's. Empty if it has a header."""
        table = self.table
        if table.has_header:
            return []
        if len(table.names) == _TUM_WIDTH and _is_tum(table.read(range(_TUM_WIDTH))):
            return [0, 1, 2, 3]
        advice = "give the numbers of the columns of time, x, y and z, as in --columns 1,2,3,4"
        advice += ", or three of them and --rate HZ"
        raise InputError(f"{table.path}: has {len(table.names)} columns and no row of column names; {advice}")

    def _drone_of_each_row(self) -> list[str]:
        """The cells of the column that tells most drones apart. Empty if no column names the drone."""
        given = self._given[4:]
        likely = [
            column
            for column, name in enumerate(self._bare_names)
            if _DRONE_COLUMN.fullmatch(name) and column not in self._given
        ]
        best: list[str] = []
        best_count = 0
        for column in given or likely[:_MOST_NAME_COLUMNS]:
            names = _unify_spellings(self.table.words(column))
            count = len(set(names) - {""})
            if given and count > MAX_DRONES:
                raise InputError(f"{self.table.path}: names more than the limit of {MAX_DRONES} drones")
            is_row_number = count > MAX_DRONES or (count > 1 and count == len(names))
            if not is_row_number and count > best_count:
                best = names
                best_count = count
        return best

    def _is_untracked(self, count: int) -> Mask:
        """Which of the first `count` rows a column such as `tracked` marks as false."""
        is_untracked = np.zeros(count, dtype=bool)
        for column, name in enumerate(self._bare_names):
            if _TRACKED_COLUMN.fullmatch(name):
                words = self.table.words(column)[:count]
                is_untracked |= np.array([_as_label(word).lower() in _FALSE_WORDS for word in words], dtype=bool)
        return is_untracked

    def _shared_unit(self, axes: AxisColumns) -> str:
        """The unit that the names of all three axes state. They may differ only if --units settles it."""
        names = [self.table.names[column] for column in axes.columns]
        units = set(map(length_unit, names))
        if len(units) > 1 and not self._choice.units:
            raise InputError(f"{self.table.path}: {', '.join(names)} are in different units")
        return min(units)

    def _require_one_drone(self, positions: Array, unit: str) -> None:
        """Raises InputError if the rows seem to alternate between drones."""
        seen = positions[np.isfinite(positions).all(axis=1) & positions.any(axis=1)]
        moves = np.diff(np.clip(seen, -1e9, 1e9), axis=0)  # so that garbage cannot overflow
        if len(moves) < _FEWEST_MOVES:
            return
        if not unit and np.median(np.abs(seen)) > LARGEST_ROOM:  # not metres, which is reported later
            return
        is_far = np.linalg.norm(moves, axis=1) * LENGTHS.get(unit.lower(), 1.0) > _ALTERNATING_DISTANCE
        turns_back = (moves[1:] * moves[:-1]).sum(axis=1) < 0
        if np.mean(is_far[1:] & is_far[:-1] & turns_back) > _ALTERNATING_SHARE:
            advice = "name the column that tells them apart, as in --columns T,X,Y,Z,ID, and choose one with --body"
            raise InputError(f"{self.table.path}: its rows seem to alternate between several drones; {advice}")


def _is_tum(rows: Array) -> bool:
    """Whether the first column rises and the last four are a unit quaternion."""
    rows = np.clip(rows[np.isfinite(rows).all(axis=1)], -1e30, 1e30)  # so that garbage cannot overflow
    if len(rows) < 2:
        return False
    norm = np.median(np.linalg.norm(rows[:, 4:], axis=1))
    return bool(abs(norm - 1.0) < _TUM_NORM_ERROR and np.mean(np.diff(rows[:, 0]) > 0) > _TUM_RISING_SHARE)


def _unify_spellings(words: list[str]) -> list[str]:
    """Replaces names that read alike by the first of them.

    Typing varies the letter case, the form of accents and widths, and a full stop at the end.
    """
    first_spellings: dict[str, str] = {}
    unified = {}
    for word in dict.fromkeys(words):
        key = _as_label(unicodedata.normalize("NFKC", word)).casefold().rstrip(".")
        unified[word] = first_spellings.setdefault(key, _as_label(word))
    return [unified[word] for word in words]


def _as_label(cell: str) -> str:
    """Undoes what NumPy does to a label: it writes drone 1 as 1.000e+00, and no drone as nan."""
    if re.fullmatch(r"\d{1,9}\.\d*([eE]\+?0\d)?", cell) and float(cell).is_integer():
        return str(int(float(cell)))
    return "" if cell.lower() == "nan" else cell
