"""The firmware's side of the Lighthouse deck: which turns reach the filter, the yaw that they show, and the status."""

import math

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.vectors import Vec3
from cfsafe.sim.twin.lighthouse import SENSORS, SLANT, TURNS_SEEN
from cfsafe.sim.twin.noise import draw_event
from cfsafe.sim.twin.onboard.kalman import POSITION, state_block
from cfsafe.sim.twin.onboard.measurements import fuse_sweep, fuse_yaw_error
from cfsafe.sim.twin.spatial import add_scaled, as_quaternion, as_vector, cross, dot, to_body, to_world

HEARTBEAT = 500  # ms between the frames that the deck sends even in the dark
_STATUS_PERIOD = 200  # ms at least
_MOST_TURNS = 50.0  # a second, from all stations together
_DARK = 100  # ms without a frame from any station

DECK = layout(
    stations=int,  # the reported mask: bit n is the station on channel n + 1
    gathered=int,  # the mask since then
    reported_at=int,  # ms
    heartbeat_phase=int,
    received_at=int,  # ms, of the last turn; 0 before the first
)


@kernel
def refresh_status(deck: Record, received: int, now: int) -> None:
    """`received` is this millisecond's mask. Only a frame refreshes the status, so a total loss shows late."""
    deck.gathered |= received
    if (received or now % HEARTBEAT == deck.heartbeat_phase) and now - deck.reported_at > _STATUS_PERIOD:
        deck.stations, deck.gathered, deck.reported_at = deck.gathered, 0, now


@kernel
def is_kept(deck: Record, noise: Record) -> bool:
    """Turns are thinned at random, to spare the processor."""
    mask = deck.stations
    count = (mask & 1) + (mask >> 1 & 1) + (mask >> 2 & 1) + (mask >> 3 & 1)
    return draw_event(noise, _MOST_TURNS / (TURNS_SEEN * count))


@kernel
def turn_to_process(deck: Record, stations: Record, index: int, now: int) -> Record:
    """Given that a turn of station `index` has come. The last entry of `stations` is spare, and holds the result.

    The firmware closes a block of sweeps only when the next frame comes. After darkness it therefore processes the
    turn from before it.
    """
    if deck.received_at == 0 or now - deck.received_at <= _DARK:
        stations[-1] = stations[index]
    deck.received_at = now
    return stations[-1]


@kernel
def _on_deck(kalman: Record, station: Record, sensor: int) -> Vec3:
    """Where the ray to a sensor meets the deck's estimated plane, in the estimated body frame."""
    first, second = station.angles[sensor, 0], station.angles[sensor, 1]
    bearing, attitude = (first + second) / 2, as_quaternion(kalman.folded)
    ray = math.cos(bearing), math.sin(bearing), math.sin((second - first) / 2) / SLANT
    ray = to_body(attitude, to_world(as_quaternion(station.attitude), ray))
    origin = to_body(attitude, add_scaled(as_vector(station.position), state_block(kalman, POSITION), -1.0))
    return add_scaled(origin, ray, -origin[2] / ray[2])


@kernel
def yaw_error(kalman: Record, station: Record) -> float:
    """The mean angle from the deck's two measured diagonals to the estimated ones."""
    total = 0.0
    for sensor in range(2):
        measured = add_scaled(_on_deck(kalman, station, 3 - sensor), _on_deck(kalman, station, sensor), -1.0)
        expected = add_scaled(SENSORS[3 - sensor], SENSORS[sensor], -1.0)
        total += math.atan2(cross(measured, expected)[2], dot(measured, expected))
    return total / 2


@kernel
def fuse_turn(kalman: Record, station: Record, now: int) -> None:
    error = yaw_error(kalman, station)  # from the estimate as it was before these sweeps
    for sensor in range(4):
        for sweep in range(2):
            fuse_sweep(kalman, station, sensor, sweep, station.angles[sensor, sweep], now)
    if math.isfinite(error):
        fuse_yaw_error(kalman, error)
