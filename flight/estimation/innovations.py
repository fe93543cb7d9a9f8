"""Keeps the innovation of each measurement in this tick, for the flight log."""

from cfsafe.flight.compiled import Record, array_kernel, layout
from cfsafe.flight.records import Measurement, MeasurementKind
from cfsafe.flight.vectors import Array

_KINDS = tuple(MeasurementKind)
POSITION_FIX = _KINDS.index(MeasurementKind.POSITION)
BEARING = _KINDS.index(MeasurementKind.BEARING)
HEADING = _KINDS.index(MeasurementKind.HEADING)
DRAG = _KINDS.index(MeasurementKind.DRAG)
ZERO_VELOCITY = _KINDS.index(MeasurementKind.ZERO_VELOCITY)
ZERO_RATE = _KINDS.index(MeasurementKind.ZERO_RATE)
ZERO_ACCELERATION = _KINDS.index(MeasurementKind.ZERO_ACCELERATION)

_MOST = 640  # in one tick: three for each sample of the drone's longest backlog, and some to spare
_TIME, _KIND, _DIMENSIONS, _NIS, _DRIFT, _FUSED, _INNOVATION, _VARIANCE, _COLUMNS = 0, 1, 2, 3, 4, 5, 6, 9, 12

INNOVATIONS = layout(count=int, rows=(float, (_MOST, _COLUMNS)))


@array_kernel
def note(
    log: Record,
    time: float,
    kind: int,
    dimensions: int,
    innovation: Array,
    covariance: Array,
    nis: float,
    drift: float,
    is_fused: bool,
) -> None:
    """Adds a row. The arguments are the fields of `Measurement`, and `innovation` has up to three components."""
    if log.count == _MOST:
        return
    row = log.rows[log.count]
    log.count += 1
    row[_TIME] = time
    row[_KIND] = kind
    row[_DIMENSIONS] = dimensions
    row[_NIS] = nis
    row[_DRIFT] = drift
    row[_FUSED] = is_fused
    for axis in range(3):
        row[_INNOVATION + axis] = innovation[axis] if axis < len(innovation) else 0.0
        row[_VARIANCE + axis] = covariance[axis, axis] if axis < len(innovation) else 0.0


def as_measurements(rows: Array) -> tuple[Measurement, ...]:
    return tuple(
        Measurement(time, _KINDS[int(kind)], int(dimensions), (x, y, z), (var_x, var_y, var_z), nis, drift, bool(fused))
        for time, kind, dimensions, nis, drift, fused, x, y, z, var_x, var_y, var_z in rows.tolist()
    )
