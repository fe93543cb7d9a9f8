"""What the commands sent so far have done, and will still do, to the rotors' force.

The model is a first-order lag on each axis, behind a dead time. Forces are per unit mass, as commanded.
"""

import math

from cfsafe.flight.compiled import Record, array_kernel, layout
from cfsafe.flight.settings.vehicle import Vehicle
from cfsafe.flight.vectors import Vec3, add, scaled, store, subtract, vector_of

MEMORY = 1.0  # s; longer than any delay or position time-out
_ROWS = 256  # more ticks than fit in that time

RESPONSE = layout(
    tilt_lag=float,  # s
    lift_lag=float,  # s, of the vertical force once the tilt's dead time is applied to it too
    motor_lag=float,  # s
    dead_time=float,  # s
    newest=int,  # the row of the ring below at which the next command starts to act
    count=int,
    times=(float, _ROWS),
    forces=(float, (_ROWS, 3)),
    thrusts=(float, _ROWS),
)


def set_up_response(response: Record, vehicle: Vehicle) -> None:
    response["tilt_lag"] = vehicle.modelled_lag
    response["lift_lag"] = vehicle.modelled_thrust_lag
    response["motor_lag"] = vehicle.thrust_lag
    response["dead_time"] = vehicle.modelled_delay
    response["count"] = 1


@array_kernel
def advance(response: Record, force: Vec3, thrust: float, arrival: float) -> None:
    """Runs the last command up to when one that reaches the drone at `arrival` starts to tilt it."""
    last = response.newest
    step = arrival + response.dead_time - response.times[last]
    if step <= 0.0:
        return
    row = (last + 1) % _ROWS
    response.newest = row
    response.count = min(response.count + 1, _ROWS)
    response.times[row] = response.times[last] + step
    tilted = -math.expm1(-step / response.tilt_lag)
    lifted = -math.expm1(-step / response.lift_lag)
    before = vector_of(response.forces[last])
    x, y, z = subtract(force, before)
    store(response.forces[row], add(before, (tilted * x, tilted * y, lifted * z)))
    spun = -math.expm1(-step / response.motor_lag)
    response.thrusts[row] = response.thrusts[last] + spun * (thrust - response.thrusts[last])


@array_kernel
def horizon(response: Record) -> float:
    """The time at which the next command starts to act."""
    return float(response.times[response.newest])


@array_kernel
def force_at(response: Record, time: float) -> Vec3:
    earlier, later, share = _rows_around(response, time)
    before = vector_of(response.forces[earlier])
    return add(before, subtract(vector_of(response.forces[later]), before), share)


@array_kernel
def thrust_at(response: Record, time: float) -> float:
    earlier, later, share = _rows_around(response, time + response.dead_time)  # thrust does not wait for the tilt
    return float(response.thrusts[earlier] + share * (response.thrusts[later] - response.thrusts[earlier]))


@array_kernel
def integrals(response: Record, start: float, end: float) -> tuple[Vec3, Vec3]:
    """The change of velocity, and that of position from rest, which the force makes between two times."""
    velocity = position = (0.0, 0.0, 0.0)
    for age in range(1, response.count):
        earlier, later = (response.newest - age) % _ROWS, (response.newest - age + 1) % _ROWS
        low, high = max(response.times[earlier], start), min(response.times[later], end)
        if high > low:
            gained = scaled(
                add(vector_of(response.forces[earlier]), vector_of(response.forces[later])), 0.5 * (high - low)
            )
            velocity = add(velocity, gained)
            position = add(position, gained, end - 0.5 * (high + low))
        if response.times[earlier] <= start:
            break
    return velocity, position


@array_kernel
def _rows_around(response: Record, time: float) -> tuple[int, int, float]:
    """The rows before and after that time, and how far it lies between them. Outside the ring, its nearer end holds."""
    later = response.newest
    for age in range(response.count):
        earlier = (response.newest - age) % _ROWS
        if response.times[earlier] <= time:
            span = response.times[later] - response.times[earlier]
            return earlier, later, (time - response.times[earlier]) / span if age else 0.0
        later = earlier
    return later, later, 0.0
