"""A flight as CSV. Every cell under the header is a number, so any tool loads it and none runs it as a formula."""

import csv
import math
import re
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cfsafe.api.examined import VerifiedFlight
from cfsafe.flight.errors import InputError
from cfsafe.flight.files import drafted
from cfsafe.flight.log import FlightLog
from cfsafe.flight.vectors import Array
from cfsafe.reports.series import clearance_and_h

_MEASURED = ["t", "x", "y", "z", "clearance", "h"]
# Short names for the signals that are used most. They follow the measured columns, in this order.
_SHORT = {"V": "decision.V", "lateness": "lateness", "compute_time": "compute_time"} | {
    f"{kind}_a{axis}": f"decision.filtering.{kind}[{index}]"
    for kind in ("nominal", "filtered")
    for index, axis in enumerate("xyz")
}
_WORD = re.compile(r"[a-z][a-z0-9_]{0,39}(\[\d+\])?")  # a phase, a status, a barrier; not a sentence
_EVENTS = "decision.events"
_STALE = 0.1  # s; an older sample says nothing about a tick
_MOST_COLUMNS = 5000

Cells = dict[str, float]


def write_csv(path: Path, flight: VerifiedFlight, every_tick: bool = False) -> None:
    """A row a position sample, with the first tick at or after it; or a row a tick, with the last sample before it."""
    if every_tick and flight.own is None:
        raise InputError(f"{flight.path}: --every-tick needs a flight log of cfsafe; other logs have no ticks")
    measured = np.column_stack([flight.track.t, flight.track.positions, *clearance_and_h(flight)])
    times, blanks = _survey(flight.own.log) if flight.own else (np.empty(0), {})
    short = _SHORT if len(times) else {}
    rest = [name for name in blanks if name not in short.values()]
    row = ",".join(["%.6f"] * (len(_MEASURED) + len(short)) + ["%.10g"] * len(rest)) + "\n"
    columns = [(name, blanks.get(name, math.nan)) for name in (*short.values(), *rest)]
    if flight.own is None or not len(times):
        rows: Iterator[tuple[list[float], Cells]] = ((sample.tolist(), {}) for sample in measured)
    else:
        rows = (_by_tick if every_tick else _by_sample)(flight.own.log, times, measured)
    with drafted(path) as draft, draft.open("x", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow([*_MEASURED, *short, *rest])
        for sample, cells in rows:
            file.write(row % (*sample, *(cells.get(name, blank) for name, blank in columns)))


def _survey(log: FlightLog) -> tuple[Array, Cells]:
    """The ticks' times, and each column that any of them fills, with its value in those that do not."""
    times, blanks = array("d"), Cells()
    for t, cells in _ticks(log):
        times.append(t)
        if not cells.keys() <= blanks.keys():
            blanks |= {name: 0.0 if ":" in name else math.nan for name in cells}
            if len(blanks) > _MOST_COLUMNS:
                raise InputError(f"{log.path}: holds more than {_MOST_COLUMNS} signals, which is too many for a CSV")
    groups: dict[str, int] = {}  # keeps a field's columns together, whenever each first appeared
    for index, name in enumerate(blanks):
        groups.setdefault(name.partition(":")[0], index)
    ordered = sorted(blanks, key=lambda name: groups[name.partition(":")[0]])
    return np.frombuffer(times), {name: blanks[name] for name in ordered}


def _by_sample(log: FlightLog, times: Array, measured: Array) -> Iterator[tuple[list[float], Cells]]:
    owners = np.minimum(np.searchsorted(times, measured[:, 0]), len(times) - 1)
    order, counts = iter(np.argsort(owners, kind="stable")), np.bincount(owners, minlength=len(times))
    events = Cells()  # of ticks without a row, which go into the next one
    for (t, cells), count in zip(_ticks(log), counts.tolist(), strict=False):
        if t > measured[0, 0] - _STALE:  # --from may have cut the track
            events |= {name: cells.pop(name) for name in list(cells) if name.startswith(_EVENTS)}
        for _ in range(count):
            yield measured[next(order)].tolist(), cells | events
            events = {}


def _by_tick(log: FlightLog, times: Array, measured: Array) -> Iterator[tuple[list[float], Cells]]:
    newest = np.searchsorted(np.maximum.accumulate(measured[:, 0]), times + 1e-9) - 1
    for (t, cells), index in zip(_ticks(log), newest.tolist(), strict=False):
        is_fresh = index >= 0 and t - measured[index, 0] <= _STALE
        yield [t, *(measured[index, 1:].tolist() if is_fresh else [math.nan] * 5)], cells


def _ticks(log: FlightLog) -> Iterator[tuple[float, Cells]]:
    for tick in log.ticks_as(dict):
        cells = Cells()
        for name, value in tick.items():
            _flatten(name, value, cells)
        if "inputs.t" in cells:
            yield cells["inputs.t"], cells


def _flatten(name: str, value: Any, cells: Cells) -> None:
    """Each number under its path. Text becomes a flag: `path:word`, or `path:any` for a sentence."""
    if isinstance(value, float | int):
        cells[name] = value
    elif isinstance(value, dict):
        for key, member in value.items():
            _flatten(f"{name}.{key}", member, cells)
    elif isinstance(value, list):
        for index, member in enumerate(value):
            if name == _EVENTS:
                _flatten(name, member.get("name") if isinstance(member, dict) else None, cells)
            else:
                _flatten(f"{name}[{index}]", member, cells)
    elif value:
        cells[f"{name}:{value if _WORD.fullmatch(value) else 'any'}"] = 1.0
