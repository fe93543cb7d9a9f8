"""A trajectory to fly, from a table of points or from Crazyswarm's table of polynomials."""

import re
from pathlib import Path

import numpy as np
from numpy.polynomial.polynomial import polyval

from cfsafe.flight.errors import InputError
from cfsafe.flight.tables.columns import (
    LENGTHS,
    TIMES,
    length_unit,
    position_columns,
    split_unit,
    time_columns,
    time_unit,
)
from cfsafe.flight.tables.reading import TextTable
from cfsafe.flight.vectors import Array, Vec3

MAX_DURATION = 600.0  # s of polynomials
_COEFFICIENTS = 8  # of each axis, in rising powers of the time since the piece began
_POLYNOMIAL_NAMES = ["duration", *(f"{axis}^{power}" for axis in "xyz" for power in range(_COEFFICIENTS))]
_YAW_NAMES = [f"yaw^{power}" for power in range(_COEFFICIENTS)]
_POLYNOMIAL_WIDTH = len(_POLYNOMIAL_NAMES + _YAW_NAMES)
_POWER = re.compile(r"^(x|y|z|yaw)[_ ]?(\d)$")  # `x0` and `x_0` are written for `x^0`
_YAW_COLUMN = re.compile(r"(yaw|psi|heading)([ _.-]?angle)?([ _./-]?(deg(rees)?|°|rad(ians)?))?")
_SAMPLE_PERIOD = 0.02  # s between the points taken from polynomials
_SAME_PLACE = 1e-3  # m; where two pieces join, one row is often written twice
_GIVE_A_RATE = "if the rows are evenly spaced, set nominal.rate to the rows a second"
_LARGEST_SEAM = 0.05  # m between the end of one piece and the start of the next


def read_trajectory(path: Path, start: Vec3, rate: float | None = None) -> Array:
    """Reads rows of t, x, y, z in seconds and metres, and of the yaw in radians if the file has one.

    Polynomials are moved to begin at `start`, as Crazyswarm flies them.
    `rate` is the rows a second of a table that has no times.
    """
    table = TextTable(path)
    if columns := _polynomial_columns(table):
        return _sample_polynomials(path, _read_without_holes(table, columns), start)
    return _read_points(table, rate)


def _polynomial_columns(table: TextTable) -> list[int]:
    """The columns of the duration and of each coefficient. Empty for a table of points."""
    if not table.has_header and len(table.names) == _POLYNOMIAL_WIDTH:
        return list(range(_POLYNOMIAL_WIDTH))
    bare_names = [split_unit(name)[0] for name in table.names]
    as_written = {_POWER.sub(r"\1^\2", name): name for name in bare_names}
    if not ("x^0" in bare_names or {"duration", "x^0"} <= as_written.keys()):
        return []
    has_yaw = set(_YAW_NAMES) <= as_written.keys()
    names = _POLYNOMIAL_NAMES + _YAW_NAMES if has_yaw else _POLYNOMIAL_NAMES
    return [table.find(as_written.get(name, name)) for name in names]


def _sample_polynomials(path: Path, pieces: Array, start: Vec3) -> Array:
    """Evaluates the pieces at even times. Each row of `pieces` is a duration, and then the coefficients by axis."""
    from scipy.interpolate import PPoly  # slow to import, and most scenarios have no polynomials

    durations = pieces[:, 0]
    is_in_range = (durations > 0) & (durations <= MAX_DURATION)
    if not (len(durations) and is_in_range.all() and durations.sum() <= MAX_DURATION):
        raise InputError(f"{path}: each duration must be above 0, and together at most {MAX_DURATION:g} s")
    coefficients = pieces[:, 1:].reshape(len(pieces), -1, _COEFFICIENTS).transpose(2, 0, 1)  # power, piece, axis
    with np.errstate(all="ignore"):
        first_points = coefficients[0, :, :3]
        last_points = polyval(durations[:, None], coefficients[:, :, :3], tensor=False)
        for row, seam in enumerate(np.linalg.norm(first_points[1:] - last_points[:-1], axis=1), start=2):
            if not seam <= _LARGEST_SEAM:
                raise InputError(f"{path}: data row {row} starts {seam:.3g} m from where the row before ends")
        curve = PPoly(coefficients[::-1], np.concatenate([[0.0], np.cumsum(durations)]))  # highest power first
        t = np.linspace(0.0, durations.sum(), max(round(durations.sum() / _SAMPLE_PERIOD), 1) + 1)
        values = curve(t)
        return np.column_stack([t, values[:, :3] - first_points[0] + start, np.unwrap(values[:, 3:], axis=0)])


def _read_points(table: TextTable, rate: float | None) -> Array:
    """Reads a table of points in SI units. A row that repeats the one before is dropped."""
    times, axes = _point_columns(table, rate)
    columns = [*times, *axes]
    scales = [TIMES.get(time_unit(table.names[time]) or "s") for time in times]
    scales += [LENGTHS.get(length_unit(table.names[axis]) or "m") for axis in axes]
    if None in scales:
        name = table.names[columns[scales.index(None)]]
        raise InputError(f"{table.path}: `{name}` is in an unknown unit; use s or ms, and m, cm or mm")
    rows = _read_without_holes(table, columns) * np.array(scales, dtype=np.float64)
    yaws = _read_yaws(table, columns)
    if yaws is not None:
        rows = np.column_stack([rows, yaws])
    if rate and not times:
        return np.column_stack([np.arange(len(rows)) / rate, rows])
    steps = np.diff(rows, axis=0, prepend=np.inf)
    is_new = (steps[:, 0] != 0) | (np.abs(steps[:, 1:4]).max(axis=1) > _SAME_PLACE)
    return np.asarray(rows[is_new])


def _point_columns(table: TextTable, rate: float | None) -> tuple[list[int], list[int]]:
    """The column of the time, if there is one, and the columns of the position."""
    if not table.has_header and len(table.names) == 3:
        if not rate:
            raise InputError(f"{table.path}: has three columns, so no time; {_GIVE_A_RATE}")
        return [], [0, 1, 2]
    if not table.has_header:
        raise InputError(f"{table.path}: has no row of column names; add a first line such as t,x,y,z")

    # Of several that could be meant, the plainest names win.
    positions = position_columns(table.names)
    positions = [axes for axes in positions if axes.label.lower() == "x/y/z"] or positions
    positions = [axes for axes in positions if axes.rank == 0] or positions
    times = time_columns(table.names)
    times = [column for column in times if split_unit(table.names[column])[0] == "t"] or times

    found = f"its columns are {', '.join(table.names[:40])}"
    if len(positions) != 1:
        raise InputError(f"{table.path}: needs exactly one position, such as `x`, `y` and `z`; {found}")
    if len(times) > 1 or not (times or rate):
        advice = "" if times else f"; {_GIVE_A_RATE}"
        raise InputError(f"{table.path}: needs exactly one time, such as `t`; {found}{advice}")
    return times, list(positions[0].columns)


def _read_yaws(table: TextTable, point_columns: list[int]) -> Array | None:
    """The yaw at each point in radians, if the table has one. It turns evenly through any empty cells."""
    columns = [column for column, name in enumerate(table.names) if _YAW_COLUMN.fullmatch(split_unit(name)[0])]
    if not columns:
        return None
    rows = table.read([*point_columns, columns[0]])
    yaws = rows[np.isfinite(rows[:, :-1]).all(axis=1), -1]
    known = np.flatnonzero(np.isfinite(yaws))
    if not len(known):
        return None
    if re.search("deg|°", table.names[columns[0]].lower()):
        yaws = np.radians(yaws)
    return np.asarray(np.interp(np.arange(len(yaws)), known, np.unwrap(yaws[known])))


def _read_without_holes(table: TextTable, columns: list[int]) -> Array:
    """Reads these columns. Unlike a log, a trajectory may have no hole, but a spreadsheet's empty rows are skipped."""
    rows = table.read(columns)
    if table.damage:
        raise InputError(f"{table.path}: {table.damage}")
    filled = np.flatnonzero([any(cells) for cells in zip(*map(table.words, columns), strict=True)])
    holes = np.flatnonzero(~np.isfinite(rows[filled]).all(axis=1))
    if len(holes):
        raise InputError(f"{table.path}: data row {holes[0] + 1} has a cell that is missing, empty or not finite")
    return rows[filled]
