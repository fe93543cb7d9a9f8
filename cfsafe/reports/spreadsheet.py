"""A flight as CSV. Every cell under the header is a number, so any tool loads it and none runs it as a formula."""

import csv
import math
import re
from array import array
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cfsafe.api.examined import VerifiedFlight
from cfsafe.flight.errors import InputError
from cfsafe.flight.files import drafted
from cfsafe.flight.log import FlightLog
from cfsafe.flight.vectors import Array
from cfsafe.reports.series import least_clearance, least_h

_SAMPLE_COLUMNS = ["t", "x", "y", "z", "clearance", "h"]
# Short names for the signals that are used most, with their paths in a tick. They follow the sample's columns.
_SHORT_NAMES = {
    "V": "decision.V",
    "lateness": "lateness",
    "compute_time": "compute_time",
    "nominal_ax": "decision.filtering.nominal[0]",
    "nominal_ay": "decision.filtering.nominal[1]",
    "nominal_az": "decision.filtering.nominal[2]",
    "filtered_ax": "decision.filtering.filtered[0]",
    "filtered_ay": "decision.filtering.filtered[1]",
    "filtered_az": "decision.filtering.filtered[2]",
}
_WORD = re.compile(r"[a-z][a-z0-9_]{0,39}(\[\d+\])?")  # a phase, a status, a barrier; not a sentence
_EVENTS_PATH = "decision.events"
_MAX_SAMPLE_AGE = 0.1  # s; an older sample says nothing about a tick
_MAX_COLUMNS = 5000

Cells = dict[str, float]  # the numbers of a tick, by their paths in it


class _CsvRow(NamedTuple):
    sample: list[float]  # the values of _SAMPLE_COLUMNS
    cells: Cells


def write_csv(path: Path, flight: VerifiedFlight, every_tick: bool = False) -> None:
    """Writes a row for each position sample, with the first tick at or after it.

    With `every_tick`, it writes a row for each tick, with the last sample before it.
    """
    if every_tick and flight.own is None:
        raise InputError(f"{flight.path}: --every-tick needs a flight log of cfsafe; other logs have no ticks")
    samples = np.column_stack([flight.track.t, flight.track.positions, least_clearance(flight), least_h(flight)])
    rows: Iterable[_CsvRow] = (_CsvRow(sample.tolist(), {}) for sample in samples)
    short_names: dict[str, str] = {}
    blanks = Cells()
    if flight.own is not None:
        tick_times, blanks = _scan(flight.own.log)
        if len(tick_times):
            short_names = _SHORT_NAMES
            make_rows = _rows_by_tick if every_tick else _rows_by_sample
            rows = make_rows(flight.own.log, tick_times, samples)

    other_paths = [name for name in blanks if name not in short_names.values()]
    tick_columns = [(name, blanks.get(name, math.nan)) for name in (*short_names.values(), *other_paths)]
    row_format = ",".join(["%.6f"] * (len(_SAMPLE_COLUMNS) + len(short_names)) + ["%.10g"] * len(other_paths)) + "\n"
    with drafted(path) as draft, draft.open("x", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow([*_SAMPLE_COLUMNS, *short_names, *other_paths])
        for sample, cells in rows:
            file.write(row_format % (*sample, *(cells.get(name, blank) for name, blank in tick_columns)))


def _scan(log: FlightLog) -> tuple[Array, Cells]:
    """The ticks' times, and each column that any tick fills, with its blank: 0 for a flag, and else NaN."""
    times = array("d")
    blanks = Cells()
    for t, cells in _flat_ticks(log):
        times.append(t)
        if not cells.keys() <= blanks.keys():
            blanks |= {name: 0.0 if ":" in name else math.nan for name in cells}
            if len(blanks) > _MAX_COLUMNS:
                raise InputError(f"{log.path}: holds more than {_MAX_COLUMNS} signals, which is too many for a CSV")
    # The flags of one field stay together, whenever each first appeared.
    by_field: dict[str, list[str]] = {}
    for name in blanks:
        by_field.setdefault(name.partition(":")[0], []).append(name)
    return np.frombuffer(times), {name: blanks[name] for names in by_field.values() for name in names}


def _rows_by_sample(log: FlightLog, tick_times: Array, samples: Array) -> Iterator[_CsvRow]:
    """A row for each sample. The events of a tick that has no sample go into the next row."""
    sample_times = samples[:, 0]
    tick_of_sample = np.minimum(np.searchsorted(tick_times, sample_times), len(tick_times) - 1)
    sample_order = iter(np.argsort(tick_of_sample, kind="stable"))
    samples_per_tick = np.bincount(tick_of_sample, minlength=len(tick_times)).tolist()
    pending_events = Cells()
    for (t, cells), sample_count in zip(_flat_ticks(log), samples_per_tick, strict=False):
        if t > sample_times[0] - _MAX_SAMPLE_AGE:  # --from may have cut the track
            pending_events |= {name: cells.pop(name) for name in list(cells) if name.startswith(_EVENTS_PATH)}
        for _ in range(sample_count):
            yield _CsvRow(samples[next(sample_order)].tolist(), cells | pending_events)
            pending_events = {}


def _rows_by_tick(log: FlightLog, tick_times: Array, samples: Array) -> Iterator[_CsvRow]:
    """A row for each tick, at the tick's time. The sample's other columns are NaN if there is no recent one."""
    sample_times = samples[:, 0]
    newest_samples = np.searchsorted(np.maximum.accumulate(sample_times), tick_times + 1e-9) - 1
    no_sample = [math.nan] * (len(_SAMPLE_COLUMNS) - 1)
    for (t, cells), newest in zip(_flat_ticks(log), newest_samples.tolist(), strict=False):
        is_recent = newest >= 0 and t - sample_times[newest] <= _MAX_SAMPLE_AGE
        values = samples[newest, 1:].tolist() if is_recent else no_sample
        yield _CsvRow([t, *values], cells)


def _flat_ticks(log: FlightLog) -> Iterator[tuple[float, Cells]]:
    """The time and the numbers of each tick, with just the fields that the log's own format recorded."""
    for tick in log.ticks_as(dict):
        cells = Cells()
        for name, value in tick.items():
            _flatten(name, value, cells)
        if "inputs.t" in cells:
            yield cells["inputs.t"], cells


def _flatten(path: str, value: Any, cells: Cells) -> None:
    """Puts each number into `cells` under its path. Text becomes a flag: `path:word`, or `path:any` for a sentence."""
    if isinstance(value, float | int):
        cells[path] = value
    elif isinstance(value, dict):
        for key, member in value.items():
            _flatten(f"{path}.{key}", member, cells)
    elif isinstance(value, list) and path == _EVENTS_PATH:
        for event in value:
            if isinstance(event, dict):
                _flatten(path, event.get("name"), cells)
    elif isinstance(value, list):
        for index, member in enumerate(value):
            _flatten(f"{path}[{index}]", member, cells)
    elif value:
        cells[f"{path}:{value if _WORD.fullmatch(value) else 'any'}"] = 1.0
