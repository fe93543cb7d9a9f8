"""CSV: cfclient's and cflib's, Motive's, and any other with time and position."""

import re
from pathlib import Path

import numpy as np

from firmware_bridge.link.telemetry import TIMESTAMP_WRAP
from firmware_bridge.logs.choice import (
    TIMES,
    Choice,
    choose,
    length_unit,
    make_track,
    position_columns,
    scale_of,
)
from flight.analysis.verification.track import Track
from flight.errors import InputError
from flight.tables import Table, split_unit
from flight.vectors import Array

_TIME = re.compile(r"(?:t|time|timestamp|stamp|elapsed|seconds)(?:_(s|sec|ms|us|ns))?")
_FIRMWARE_NAME = re.compile(r"(stateestimatez?|locsrv|kalman)\.")


def read_csv(path: Path, choice: Choice) -> Track:
    table = Table(path)
    if table.preamble[0][0].strip().lower() == "format version":
        return _read_motive(table, choice)
    if choice.columns:
        time, *axes = (table.find(name) for name in choice.columns)
        source = "/".join(table.names[axis] for axis in axes)
    else:
        tracks = position_columns(table.names)
        if not tracks:
            names = ", ".join(table.names[:30])
            raise InputError(f"{path}: holds no position; its columns are {names}. Name them with --columns")
        source = choose(path, list(tracks), choice.track, "--track")
        time, axes = _time_column(table), tracks[source]
    units = {length_unit(table.names[axis]) for axis in axes}
    if len(units) > 1 and not choice.units:
        raise InputError(f"{path}: {source} are in different units")
    rows = table.read([time, *axes])
    t = _seconds(table, time, rows[:, 0], source, choice)
    return make_track(path, source, t, rows[:, 1:], units.pop(), choice, table.damage)


def _time_column(table: Table) -> int:
    found = [index for index, name in enumerate(table.names) if _TIME.fullmatch(split_unit(name)[0])]
    if len(found) != 1:
        names = ", ".join(table.names[index] for index in found or range(min(len(table.names), 30)))
        raise InputError(f"{table.path}: cannot tell which of {names} is time; give --columns T,X,Y,Z")
    return found[0]


def _seconds(table: Table, column: int, raw: Array, source: str, choice: Choice) -> Array:
    name, unit = split_unit(table.names[column])
    suffix = _TIME.fullmatch(name)
    unit = choice.time_units or unit or (suffix and suffix[1]) or ""
    with np.errstate(all="ignore"):
        steps = np.diff(raw)
        whole = bool((np.nan_to_num(raw) % 1 == 0).all())
        if name == "timestamp" and whole and _FIRMWARE_NAME.match(source.lower()) and unit in ("", "ms"):
            wraps = np.concatenate([[0], np.cumsum(steps < -TIMESTAMP_WRAP / 2)])[: len(raw)]
            return np.asarray((raw + TIMESTAMP_WRAP * wraps) / 1e3)
        if not unit and (steps > 0).any() and np.median(steps[steps > 0]) >= 2.0:
            raise InputError(f"{table.path}: `{name}` steps too far for seconds; give --time-units s, ms, us or ns")
        return raw * scale_of(table.path, unit or "s", TIMES, "--time-units")


def _read_motive(table: Table, choice: Choice) -> Track:
    cells = [cell.strip().lower() for cell in table.preamble[0]]
    unit = dict(zip(cells[::2], cells[1::2], strict=False)).get("length units", "")
    bodies: dict[str, list[int]] = {}
    if len(table.preamble) >= 5:
        columns = zip(*table.preamble[1:3], *table.preamble[-2:], strict=False)
        for index, (kind, name, quantity, _) in enumerate(columns):
            if (kind.strip().lower(), quantity.strip().lower()) == ("rigid body", "position"):
                bodies.setdefault(name.strip(), []).append(index)
    bodies = {name: axes for name, axes in bodies.items() if [table.names[i].lower() for i in axes] == list("xyz")}
    body = choose(table.path, list(bodies), choice.body or choice.track, "--body")
    rows = table.read([_time_column(table), *bodies[body]])
    # The file does not say which axis is up, so the result says which was taken.
    axes = "turned from Y-up" if choice.up_axis == "y" else "on the file's axes (Motive's default is --up-axis y)"
    return make_track(table.path, f"Motive body {body}, {axes}", rows[:, 0], rows[:, 1:], unit, choice, table.damage)
