"""From a column of stamps or frame numbers to seconds."""

from pathlib import Path

import numpy as np

from cfsafe.firmware_bridge.importers.choice import Choice, unit_scale
from cfsafe.firmware_bridge.link.telemetry import TIMESTAMP_WRAP
from cfsafe.flight.analysis.verification.track import Mask
from cfsafe.flight.errors import InputError
from cfsafe.flight.tables.columns import TIMES, counts_frames, split_unit, time_unit
from cfsafe.flight.vectors import Array

UNIX_TIMES = 1e9, 4e9  # s, the years 2001 to 2096
# Today's dates in days: as a spreadsheet and the modified Julian date count them, MATLAB's, and the Julian date.
_DAY_COUNTS = (3.6e4, 8e4), (7.3e5, 7.7e5), (2.45e6, 2.49e6)
_FINEST_STEP = 1e-4  # s; no position is logged faster
_COUNTER_ROWS = 20  # whole numbers that rise by one over more rows than this are not taken for seconds


def seconds(
    path: Path,
    name: str,
    raw: Array,
    choice: Choice,
    rate: float | None = None,
    onboard: bool = False,
    one_drone: Mask | bool = True,
) -> Array:
    """`rate` is the frame rate that the file states. `onboard` says that the drone's own variables are beside it.

    In a table of several drones, the size of a step is judged on the rows of `one_drone`.
    """
    with np.errstate(all="ignore"):
        known = np.isfinite(raw)
        steps = np.diff(raw[known])
        own_steps = np.diff(raw[known & one_drone])
        step = float(np.median(own_steps[own_steps > 0])) if (own_steps > 0).any() else 0.0
        whole = bool((raw[known] % 1 == 0).all())
        if counts_frames(name) or choice.rate:
            return raw / _frame_rate(path, name, whole, choice, rate)
        unit = choice.time_units or time_unit(name) or _unix_unit(raw[known])
        if onboard and whole and split_unit(name)[0] == "timestamp" and unit in ("", "ms"):
            unwrapped = raw.copy()
            unwrapped[np.flatnonzero(known)[1:]] += TIMESTAMP_WRAP * np.cumsum(steps < -TIMESTAMP_WRAP / 2)
            return unwrapped / 1e3
        if not unit and 0.0 < step < _FINEST_STEP and np.ptp(raw[known]) < 2.0 * _FINEST_STEP * known.sum():
            if not any(low < np.median(raw[known]) < high for low, high in _DAY_COUNTS):
                raise InputError(f"{path}: `{name}` steps too little for seconds; give --time-units s, min, h or days")
            unit = "days"
        if not unit and (step >= 2.0 or (whole and step == 1.0 and len(raw) > _COUNTER_ROWS)):
            advice = "give --time-units s, ms, us or ns, or --rate HZ if it counts frames"
            raise InputError(f"{path}: `{name}` steps too far for seconds; {advice}")
        return raw * unit_scale(path, unit or "s", TIMES, "--time-units")


def _frame_rate(path: Path, name: str, whole: bool, choice: Choice, stated: float | None) -> float:
    if not (whole or counts_frames(name)):
        raise InputError(f"{path}: `{name}` does not count frames, so --rate cannot apply")
    if choice.time_units:
        raise InputError(f"{path}: `{name}` counts frames, so --time-units cannot apply; a frame rate is --rate HZ")
    rate = choice.rate or stated
    if rate is None or not 0.0 < rate < np.inf:
        raise InputError(f"{path}: `{name}` counts frames, and the file states no frame rate; give --rate HZ")
    return rate


def _unix_unit(stamps: Array) -> str:
    """Unix time shows its unit by its size."""
    typical = float(np.median(stamps)) if len(stamps) else 0.0
    return next((unit for unit in ("ms", "us", "ns") if UNIX_TIMES[0] < typical * TIMES[unit] < UNIX_TIMES[1]), "")
