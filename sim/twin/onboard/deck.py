"""The firmware's side of the Lighthouse deck: which turns reach the filter, the yaw that they show, and the status.

In a mask of stations, bit n is the station on channel n + 1.
"""

import math

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.settings.twin import MAX_STATIONS
from cfsafe.flight.vectors import Vec3
from cfsafe.sim.twin.lighthouse import RECEIVED_TURN_RATE, SENSORS, SLANT
from cfsafe.sim.twin.noise import draw_event
from cfsafe.sim.twin.onboard.kalman import POSITION, state_block
from cfsafe.sim.twin.onboard.measurements import fuse_sweep, fuse_yaw_error
from cfsafe.sim.twin.spatial import add_scaled, as_quaternion, as_vector, cross, dot, subtract, to_body, to_world

HEARTBEAT = 500  # ms between the frames that the deck sends even in the dark
_STATUS_PERIOD = 200  # ms at least
_MAX_TURN_RATE = 50.0  # Hz, from all stations together
_DARKNESS = 100  # ms without a frame from any station
_DIAGONALS = ((0, 3), (1, 2))  # the sensors at opposite corners of the deck

DECK = layout(
    reported_mask=int,  # the stations in the status
    reported_at=int,  # ms
    gathered_mask=int,  # the stations that have been received since then
    heartbeat_phase=int,  # ms
    received_at=int,  # ms, of the last turn; 0 before the first
)


@kernel
def refresh_status(deck: Record, received_mask: int, now: int) -> None:
    """Note the stations of this millisecond. Only a frame refreshes the status, so a total loss shows late."""
    deck.gathered_mask |= received_mask
    has_frame = received_mask != 0 or now % HEARTBEAT == deck.heartbeat_phase
    if has_frame and now - deck.reported_at > _STATUS_PERIOD:
        deck.reported_mask = deck.gathered_mask
        deck.reported_at = now
        deck.gathered_mask = 0


@kernel
def survives_thinning(deck: Record, noise: Record) -> bool:
    """Draw whether a turn is used. The firmware drops turns at random, to spare the processor."""
    station_count = 0
    for index in range(MAX_STATIONS):
        station_count += deck.reported_mask >> index & 1
    return draw_event(noise, _MAX_TURN_RATE / (RECEIVED_TURN_RATE * station_count))


@kernel
def turn_to_process(deck: Record, stations: Record, index: int, now: int) -> Record:
    """The turn that the firmware works on when one of station `index` comes: a copy, in the last entry of `stations`.

    The firmware closes a block of sweeps only when the next frame comes. After darkness it therefore processes the
    turn from before it.
    """
    if deck.received_at == 0 or now - deck.received_at <= _DARKNESS:
        stations[-1] = stations[index]
    deck.received_at = now
    return stations[-1]


@kernel
def fuse_turn(kalman: Record, station: Record, now: int) -> None:
    """Correct the filter with a turn's eight angles, and with the yaw that they show."""
    error = yaw_error(kalman, station)  # from the estimate as it was before these sweeps
    for sensor in range(4):
        for sweep in range(2):
            fuse_sweep(kalman, station, sensor, sweep, station.angles[sensor, sweep], now)
    if math.isfinite(error):
        fuse_yaw_error(kalman, error)


@kernel
def yaw_error(kalman: Record, station: Record) -> float:
    """The mean angle from the deck's two measured diagonals to the estimated ones, in rad."""
    total = 0.0
    for start, end in _DIAGONALS:
        measured = subtract(_ray_on_deck(kalman, station, end), _ray_on_deck(kalman, station, start))
        expected = subtract(SENSORS[end], SENSORS[start])
        total += math.atan2(cross(measured, expected)[2], dot(measured, expected))
    return total / len(_DIAGONALS)


@kernel
def _ray_on_deck(kalman: Record, station: Record, sensor: int) -> Vec3:
    """Where the measured ray to a sensor meets the deck's estimated plane, in the estimated body frame."""
    first_angle = station.angles[sensor, 0]
    second_angle = station.angles[sensor, 1]
    azimuth = (first_angle + second_angle) / 2
    local_ray = math.cos(azimuth), math.sin(azimuth), math.sin((second_angle - first_angle) / 2) / SLANT
    attitude = as_quaternion(kalman.folded)
    ray = to_body(attitude, to_world(as_quaternion(station.attitude), local_ray))
    origin = to_body(attitude, subtract(as_vector(station.position), state_block(kalman, POSITION)))
    return add_scaled(origin, ray, -origin[2] / ray[2])
