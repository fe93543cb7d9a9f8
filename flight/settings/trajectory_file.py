"""A trajectory to fly, from a table of points or from Crazyswarm's table of polynomials."""

import re
from pathlib import Path

import numpy as np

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
_YAW = re.compile(r"(yaw|psi|heading)([ _.-]?angle)?([ _./-]?(deg(rees)?|°|rad(ians)?))?")
_STEP = 0.02  # s between the points taken from polynomials
_SAME_PLACE = 1e-3  # m; where two pieces join, one row is often written twice
_GIVE_A_RATE = "if the rows are evenly spaced, set nominal.rate to the rows a second"
_LARGEST_SEAM = 0.05  # m between the end of one piece and the start of the next


def read_trajectory(path: Path, start: Vec3, rate: float | None = None) -> Array:
    """Rows of t, x, y, z in seconds and metres, and of the yaw in radians if the file has one.

    Polynomials are moved to begin at `start`, as Crazyswarm flies them.
    `rate` is the rows a second of a table that has no times.
    """
    table = TextTable(path)
    if not table.has_header and len(table.names) == _POLYNOMIAL_WIDTH:
        return _sample(path, _read_whole(table, list(range(_POLYNOMIAL_WIDTH))), start)
    bare = [split_unit(name)[0] for name in table.names]
    powers = [_POWER.sub(r"\1^\2", name) for name in bare]
    if "x^0" in bare or {"duration", "x^0"} <= set(powers):
        names = _POLYNOMIAL_NAMES + _YAW_NAMES if set(_YAW_NAMES) <= set(powers) else _POLYNOMIAL_NAMES
        written = dict(zip(powers, bare, strict=True))
        return _sample(path, _read_whole(table, [table.find(written.get(name, name)) for name in names]), start)
    times, axes = _point_columns(table, rate)
    columns, scales = [*times, *axes], [TIMES.get(time_unit(table.names[time]) or "s") for time in times]
    scales += [LENGTHS.get(length_unit(table.names[axis]) or "m") for axis in axes]
    if None in scales:
        name = table.names[columns[scales.index(None)]]
        raise InputError(f"{path}: `{name}` is in an unknown unit; use s or ms, and m, cm or mm")
    rows = _read_whole(table, columns) * np.array(scales, dtype=np.float64)
    if yaws := [column for column, name in enumerate(bare) if _YAW.fullmatch(name)]:
        rows = _with_yaw(table, rows, columns, yaws[0])
    if rate and not times:
        return np.column_stack([np.arange(len(rows)) / rate, rows])
    steps = np.diff(rows, axis=0, prepend=np.inf)
    return np.asarray(rows[(steps[:, 0] != 0) | (np.abs(steps[:, 1:4]).max(axis=1) > _SAME_PLACE)])


def _point_columns(table: TextTable, rate: float | None) -> tuple[list[int], list[int]]:
    """That of the time, if there is one, and those of the position."""
    if not table.has_header and len(table.names) == 3:
        if not rate:
            raise InputError(f"{table.path}: has three columns, so no time; {_GIVE_A_RATE}")
        return [], [0, 1, 2]
    if not table.has_header:
        raise InputError(f"{table.path}: has no row of column names; add a first line such as t,x,y,z")
    times, triples = time_columns(table.names), position_columns(table.names)
    triples = [triple for triple in triples if triple.label.lower() == "x/y/z"] or triples
    triples = [triple for triple in triples if triple.rank == 0] or triples
    times = [column for column in times if split_unit(table.names[column])[0] == "t"] or times
    if len(times) > 1 or not (times or rate) or len(triples) != 1:
        what = "position, such as `x`, `y` and `z`" if len(triples) != 1 else "time, such as `t`"
        advice = f"; {_GIVE_A_RATE}" if len(triples) == 1 and not times else ""
        listed = ", ".join(table.names[:40])
        raise InputError(f"{table.path}: needs exactly one {what}; its columns are {listed}{advice}")
    return times, list(triples[0].columns)


def _with_yaw(table: TextTable, rows: Array, columns: list[int], column: int) -> Array:
    """In radians unless its name says degrees. It turns evenly through any empty cells."""
    read = table.read([*columns, column])
    yaw = read[np.isfinite(read[:, :-1]).all(axis=1), -1]
    if not len(known := np.flatnonzero(np.isfinite(yaw))):
        return rows
    yaw = np.radians(yaw) if re.search("deg|°", table.names[column].lower()) else yaw
    return np.column_stack([rows, np.interp(np.arange(len(yaw)), known, np.unwrap(yaw[known]))])


def _read_whole(table: TextTable, columns: list[int]) -> Array:
    """Unlike a log, a trajectory may have no hole. Rows with nothing in them are a spreadsheet's."""
    rows = table.read(columns)
    if table.damage:
        raise InputError(f"{table.path}: {table.damage}")
    filled = np.flatnonzero([any(cells) for cells in zip(*map(table.words, columns), strict=True)])
    holes = np.flatnonzero(~np.isfinite(rows[filled]).all(axis=1))
    if len(holes):
        raise InputError(f"{table.path}: data row {holes[0] + 1} has a cell that is missing, empty or not finite")
    return rows[filled]


def _sample(path: Path, pieces: Array, start: Vec3) -> Array:
    durations = pieces[:, 0]
    if not (len(durations) and (durations > 0).all() and durations.max() <= MAX_DURATION >= durations.sum()):
        raise InputError(f"{path}: each duration must be above 0, and together at most {MAX_DURATION:g} s")
    coefficients = pieces[:, 1:].reshape(len(pieces), -1, _COEFFICIENTS)

    def at(piece: np.typing.NDArray[np.intp], since: Array) -> Array:
        return np.asarray(np.einsum("nap,np->na", coefficients[piece], since[:, None] ** np.arange(_COEFFICIENTS)))

    with np.errstate(all="ignore"):
        seams = np.linalg.norm(at(np.arange(len(pieces)), durations)[:-1, :3] - coefficients[1:, :3, 0], axis=1)
        if not (seams <= _LARGEST_SEAM).all():
            row = int(np.argmin(seams <= _LARGEST_SEAM))
            raise InputError(f"{path}: data row {row + 2} starts {seams[row]:.3g} m from where the row before ends")
        starts = np.cumsum(durations) - durations
        t = np.linspace(0.0, durations.sum(), max(round(durations.sum() / _STEP), 1) + 1)
        piece = np.searchsorted(starts, t, side="right") - 1
        rows = at(piece, t - starts[piece])
        return np.column_stack([t, rows[:, :3] - coefficients[0, :3, 0] + start, np.unwrap(rows[:, 3:], axis=0)])
