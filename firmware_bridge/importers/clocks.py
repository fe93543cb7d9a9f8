"""From a column of stamps or frame numbers to seconds."""

from pathlib import Path

import numpy as np

from cfsafe.firmware_bridge.importers.choice import Choice, unit_scale
from cfsafe.firmware_bridge.link.telemetry import TIMESTAMP_WRAP
from cfsafe.flight.analysis.verification.track import Mask
from cfsafe.flight.errors import InputError
from cfsafe.flight.tables.columns import TIMES, counts_frames, split_unit, time_unit
from cfsafe.flight.vectors import Array

EARLIEST_UNIX_TIME = 1e9  # s, in the year 2001
_LATEST_UNIX_TIME = 4e9  # s, in 2096
# The ranges in which today's dates lie when they are counted in days.
_DAY_COUNTS = (
    (3.6e4, 8e4),  # a spreadsheet's, and the modified Julian date
    (7.3e5, 7.7e5),  # MATLAB's
    (2.45e6, 2.49e6),  # the Julian date
)
_COARSEST_STEP = 2.0  # s; no position is logged this slowly
_FINEST_STEP = 1e-4  # s; no position is logged faster
_COUNTER_ROWS = 20  # whole numbers that rise by one over more rows than this are not taken for seconds


def seconds(
    path: Path,
    name: str,
    stamps: Array,
    choice: Choice,
    rate: float | None = None,
    onboard: bool = False,
    one_drone: Mask | bool = True,
) -> Array:
    """Converts the column `name` to seconds, or raises InputError if its unit cannot be told.

    `rate` is the frame rate that the file states. `onboard` says that the drone's own variables are beside it.
    In a table of several drones, the size of a step is judged on the rows of `one_drone`.
    """
    with np.errstate(all="ignore"):
        is_known = np.isfinite(stamps)
        are_integers = bool((stamps[is_known] % 1 == 0).all())
        if counts_frames(name) or choice.rate:
            return stamps / _frame_rate(path, name, are_integers, choice, rate)
        unit = choice.time_units or time_unit(name) or _unix_unit(stamps[is_known])
        if onboard and are_integers and split_unit(name)[0] == "timestamp" and unit in ("", "ms"):
            return _unwrap_firmware_clock(stamps) / 1e3
        if not unit:
            steps = np.diff(stamps[is_known & one_drone])
            step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
            unit = _unit_by_step(path, name, stamps, step, are_integers)
        return stamps * unit_scale(path, unit, TIMES, "--time-units")


def seconds_of_rows(path: Path, count: int, choice: Choice, rate: float | None = None) -> Array:
    """The times of a table that has none, and in which each row is a frame."""
    return seconds(path, "frame", np.arange(count, dtype=float), choice, rate)


def _frame_rate(path: Path, name: str, are_integers: bool, choice: Choice, stated: float | None) -> float:
    if not (are_integers or counts_frames(name)):
        raise InputError(f"{path}: `{name}` does not count frames, so --rate cannot apply")
    if choice.time_units:
        raise InputError(f"{path}: `{name}` counts frames, so --time-units cannot apply; a frame rate is --rate HZ")
    rate = choice.rate or stated
    if rate is None or not 0.0 < rate < np.inf:
        raise InputError(f"{path}: `{name}` counts frames, and the file states no frame rate; give --rate HZ")
    return rate


def _unix_unit(stamps: Array) -> str:
    """The unit in which the stamps are a Unix time, if that is a fraction of a second. Else empty."""
    typical = float(np.median(stamps)) if len(stamps) else 0.0
    for unit in ("ms", "us", "ns"):
        if EARLIEST_UNIX_TIME < typical * TIMES[unit] < _LATEST_UNIX_TIME:
            return unit
    return ""


def _unwrap_firmware_clock(stamps: Array) -> Array:
    """Undoes the overflows of the milliseconds that the firmware stamps its log packets with."""
    known = np.flatnonzero(np.isfinite(stamps))
    overflows = np.cumsum(np.diff(stamps[known]) < -TIMESTAMP_WRAP / 2)
    unwrapped = stamps.copy()
    unwrapped[known[1:]] += TIMESTAMP_WRAP * overflows
    return unwrapped


def _unit_by_step(path: Path, name: str, stamps: Array, step: float, are_integers: bool) -> str:
    """The unit of a column that states none: seconds if its usual step allows that, and days if it holds dates."""
    known = stamps[np.isfinite(stamps)]
    if 0.0 < step < _FINEST_STEP and np.ptp(known) < 2.0 * _FINEST_STEP * len(known):
        if any(low < np.median(known) < high for low, high in _DAY_COUNTS):
            return "days"
        raise InputError(f"{path}: `{name}` steps too little for seconds; give --time-units s, min, h or days")
    is_counter = are_integers and step == 1.0 and len(stamps) > _COUNTER_ROWS
    if step >= _COARSEST_STEP or is_counter:
        advice = "give --time-units s, ms, us or ns, or --rate HZ if it counts frames"
        raise InputError(f"{path}: `{name}` steps too far for seconds; {advice}")
    return "s"
