"""Any table with time and position: cfclient's and cflib's CSV, TUM, EuRoC, and a lab's own."""

import math
import re
import unicodedata
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

from cfsafe.firmware_bridge.importers.candidate import VARIANCES, Candidate, Samples, Signals, is_onboard, origin_of
from cfsafe.firmware_bridge.importers.choice import Choice
from cfsafe.firmware_bridge.importers.clocks import seconds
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
_TRACKED = re.compile(r"(is_?)?(tracking[_ ]?valid|tracked|visible)|valid")
_FALSE = ("0", "false", "no")
_FIRMWARE_NAME = re.compile(r"(stateestimatez?|locsrv|kalman|stabilizer|lighthouse)\.")
_APART = 0.25  # m between one row and the next, to and fro, which no single drone does


def candidates(path: Path, choice: Choice) -> list[Candidate]:
    sheet = _Sheet(TextTable(path), choice)
    found = [
        Candidate(
            triple.label,
            drone or triple.body,
            f"{triple.label} of {drone}" if len(sheet.drones) > 1 else triple.label,
            partial(sheet.samples, triple, drone),
            origin_of(triple.label, sheet.table.names),
            triple.rank,
        )
        for triple in sheet.triples()
        for drone in sheet.drones
    ]
    return found + [
        Candidate(triple.label, triple.body, triple.label, partial(sheet.samples, triple, ""), rank=2, is_guess=True)
        for triple in sheet.guesses()
    ]


def signals(path: Path, choice: Choice) -> Signals:
    sheet = _Sheet(TextTable(path), choice)
    if len(sheet.drones) > 1:
        raise InputError(f"{path}: holds the rows of several drones; keep those of one")

    def read(column: int) -> tuple[Array, Array]:
        t, values = sheet.timed([column])
        return t, values[:, 0]

    return {name: partial(read, column) for column, name in enumerate(sheet.table.names)}


def shared_unit(table: TextTable, axes: tuple[int, ...], choice: Choice) -> str:
    units = {length_unit(table.names[axis]) for axis in axes}
    if len(units) > 1 and not choice.units:
        raise InputError(f"{table.path}: {', '.join(table.names[axis] for axis in axes)} are in different units")
    return min(units)


class _Sheet:
    def __init__(self, table: TextTable, choice: Choice) -> None:
        self.table, self._choice = table, choice
        self._left_out = table.drop_summary()
        self._bare = [split_unit(name)[0] for name in table.names]
        self._given = [table.find(name) for name in choice.columns] or self._without_header()
        if len(set(self._given)) < len(self._given):
            raise InputError(f"{table.path}: --columns names one column twice")
        self._axes = tuple(self._given if len(self._given) == 3 else self._given[1:4])
        self._ids = self._drone_of_each_row()
        self.drones: list[str] = [name for name in dict.fromkeys(self._ids) if name] or [""]

    def triples(self) -> list[AxisColumns]:
        names, found = self.table.names, position_columns(self.table.names)
        if axes := self._axes:
            label = ("" if self.table.has_header else "columns ") + "/".join(names[axis] for axis in axes)
            return [AxisColumns(label, axes, next((own.body for own in found if own.columns == axes), ""), 0)]
        if not found and self._choice.body is None:
            advice = "Name them with --columns T,X,Y,Z"
            raise InputError(f"{self.table.path}: holds no position; its columns are {', '.join(names[:30])}. {advice}")
        return found

    def guesses(self) -> list[AxisColumns]:
        """Columns that were named with --columns leave no room for a guess."""
        return [] if self._axes or len(self.drones) > 1 else possible_bodies(self.table.names)

    def samples(self, triple: AxisColumns, drone: str) -> Samples:
        bare = self._bare
        if len(triple.columns) < 3:
            raise InputError(f"{self.table.path}: `{triple.body}` lacks a column of x, y or z, so it cannot be judged")
        has_variances = is_onboard(triple.label) and all(name in bare for name in VARIANCES)
        variances = [bare.index(name) for name in VARIANCES] if has_variances else []
        t, values = self.timed([*triple.columns, *variances])
        for column, name in enumerate(bare):
            if _TRACKED.fullmatch(name) and not is_onboard(triple.label):
                words = self.table.words(column)[: len(t)]
                values[np.array([_plain(word).lower() in _FALSE for word in words], dtype=bool), :3] = math.nan
        own: Mask | slice = slice(None)
        recorded = rows = None
        damage = self.table.damage
        if len(self.drones) > 1 and np.isfinite(t).any():
            ids = np.array(self._ids[: len(t)])
            own, recorded = ids == drone, (float(np.nanmin(t)), float(np.nanmax(t)))
            rows = np.flatnonzero(ids == drone).astype(float)
            if nameless := int(((ids == "") & np.isfinite(values[:, :3]).all(axis=1)).sum()):
                damage = f"{nameless} of the rows hold a position but name no drone, so they could not be judged"
        unit = shared_unit(self.table, triple.columns, self._choice)
        self._require_one_drone(values[own, :3], self._choice.units or unit)
        spreads = values[own, 3:6] if variances else None
        is_cut = bool(damage) and damage == self.table.damage
        return Samples(t[own], values[own, :3], unit, damage, spreads, recorded, self._left_out, is_cut, rows)

    def timed(self, columns: list[int]) -> tuple[Array, Array]:
        """Seconds, and those columns."""
        table, time = self.table, self._time_column()
        rows = table.read(columns if time is None else [time, *columns])
        if time is None:
            return seconds(table.path, "frame", np.arange(len(rows), dtype=float), self._choice), rows
        onboard = any(map(_FIRMWARE_NAME.match, self._bare))
        one_drone: Mask | bool = True
        if len(self.drones) > 1:
            one_drone = np.array(self._ids[: len(rows)]) == Counter(self._ids).most_common(1)[0][0]
        t = seconds(table.path, table.names[time], rows[:, 0], self._choice, onboard=onboard, one_drone=one_drone)
        return t, rows[:, 1:]

    def _time_column(self) -> int | None:
        """None if there is none, and --rate says that each row is a frame."""
        if len(self._given) not in (0, 3):
            return self._given[0]
        names = self.table.names
        times, frames = time_columns(names), [column for column, name in enumerate(names) if counts_frames(name)]
        found = frames[:1] or times if self._choice.rate else times or frames[:1]
        if len(found) == 1 or (self._choice.rate and not found):
            return next(iter(found), None)
        listed = ", ".join(names[column] for column in found or range(min(len(names), 30)))
        advice = "give --columns T,X,Y,Z" + ("" if found else ", or --rate HZ if each row is a frame")
        raise InputError(f"{self.table.path}: cannot tell which of {listed} is time; {advice}")

    def _without_header(self) -> list[int]:
        """Only TUM's layout shows itself: time, position and a unit quaternion."""
        table = self.table
        if table.has_header:
            return []
        if len(table.names) == 8:
            rows = table.read(range(8))
            rows = np.clip(rows[np.isfinite(rows).all(axis=1)], -1e30, 1e30)
            is_pose = len(rows) > 1 and abs(np.median(np.linalg.norm(rows[:, 4:], axis=1)) - 1.0) < 0.01
            if is_pose and np.mean(np.diff(rows[:, 0]) > 0) > 0.9:
                return [0, 1, 2, 3]
        advice = "give the numbers of the columns of time, x, y and z, as in --columns 1,2,3,4"
        advice += ", or three of them and --rate HZ"
        raise InputError(f"{table.path}: has {len(table.names)} columns and no row of column names; {advice}")

    def _drone_of_each_row(self) -> list[str]:
        """Empty if no column names the drone."""
        named = [column for column, name in enumerate(self._bare) if _DRONE_COLUMN.fullmatch(name)]
        best: list[str] = []
        for column in self._given[4:] or [column for column in named if column not in self._given][:4]:
            words = self.table.words(column)
            spellings: dict[str, str] = {}  # names that read alike are one, as it is first written
            plain = {word: spellings.setdefault(_name_key(word), _plain(word)) for word in dict.fromkeys(words)}
            count = len(set(plain.values()) - {""})
            if self._given[4:] and count > MAX_DRONES:
                raise InputError(f"{self.table.path}: names more than the limit of {MAX_DRONES} drones")
            numbers_rows = count > MAX_DRONES or (count > 1 and count == len(words))
            if not numbers_rows and count > len(set(best) - {""}):
                best = [plain[word] for word in words]
        return best

    def _require_one_drone(self, positions: Array, unit: str) -> None:
        seen = np.isfinite(positions).all(axis=1) & positions.any(axis=1)
        steps = np.diff(np.clip(positions[seen], -1e9, 1e9), axis=0)
        if len(steps) < 10 or (not unit and np.median(np.abs(positions[seen])) > 30.0):
            return
        is_far = np.linalg.norm(steps, axis=1) * LENGTHS.get(unit.lower(), 1.0) > _APART
        if np.mean(is_far[1:] & is_far[:-1] & ((steps[1:] * steps[:-1]).sum(axis=1) < 0)) > 0.4:
            advice = "name the column that tells them apart, as in --columns T,X,Y,Z,ID, and choose one with --body"
            raise InputError(f"{self.table.path}: its rows seem to alternate between several drones; {advice}")


def _name_key(name: str) -> str:
    """A drone's name without what typing varies: the letter case, the form of accents and widths, and a full stop."""
    return _plain(unicodedata.normalize("NFKC", name)).casefold().rstrip(".")


def _plain(name: str) -> str:
    """NumPy writes drone 1 as 1.000e+00."""
    if re.fullmatch(r"\d{1,9}\.\d*([eE]\+?0\d)?", name) and float(name).is_integer():
        return str(int(float(name)))
    return "" if name.lower() == "nan" else name
