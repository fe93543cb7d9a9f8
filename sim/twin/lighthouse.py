"""Lighthouse 2 base stations, and the angles at which their sweeps meet the deck's four sensors."""

import math

import numpy as np

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.settings.twin import MAX_STATIONS
from cfsafe.flight.vectors import Vec3
from cfsafe.sim.twin.noise import draw_event, draw_normal
from cfsafe.sim.twin.room_error import MEDIAN_DIFFERENCE, ROOM_ERROR, error_at, set_up_room_error
from cfsafe.sim.twin.spatial import (
    LEVEL,
    add_scaled,
    as_quaternion,
    as_vector,
    dot,
    rotated_by,
    store,
    to_body,
    to_world,
)

SENSORS = ((-0.015, 0.0075, 0.0), (-0.015, -0.0075, 0.0), (0.015, 0.0075, 0.0), (0.015, -0.0075, 0.0))  # m
SLANT = math.tan(math.radians(30))  # sweep 0's plane of light leans one way, and sweep 1's the other
TURNS_SEEN = 45.0  # a second, of one station's 50
_PERIODS = (19.98, 19.94, 19.85, 19.77)  # ms for a turn, on channels 1 to 4
_SWEEP_GAP, _LATENCY = 6.7, 2.0  # ms
_ANGLE_NOISE = 5e-5  # rad
_HALF_WIDTH, _HALF_HEIGHT = math.radians(75), math.radians(55)  # of a station's field of view
_SHADOW = -math.sin(math.radians(45))  # a station further below the deck's plane is not seen; a guess
_JITTER_KEEP = math.exp(-_PERIODS[0] / 50.0)  # from turn to turn: jitter lasts about 50 ms
_JITTER_FRESH = math.sqrt(1.0 - _JITTER_KEEP**2)
# Light that a glossy surface reflects merges with a sweep and shifts its angle. These two are guesses that give the
# steps of 1 to 4 cm, about one a second, in CrazyPAD's flights.
_GLINT_RATE = 0.25  # 1/s, for each station, while the drone moves
_GLINT_TIME = 0.2  # s that one lasts, on average
_GLINT_SPEED = 0.05  # m/s, below which no new one begins
_COVERED = 4.0  # m around the mission that the default stations are placed for, if the arena is larger
_OUTSIDE = 0.5  # m beyond that, or beyond the arena

STATION = layout(
    position=(float, 3),
    attitude=(float, 4),  # its x axis points into the room
    own_error=ROOM_ERROR,  # per metre of distance, since it is one of angle: what its calibration has left
    glint=(float, 3),  # m by which a stray reflection now misplaces the deck
    period=float,
    turn_began=float,  # ms
    sweeps_done=int,
    is_seen=int,  # this and the next are about the present turn
    is_reflected=int,
    is_hidden=int,  # by a fault
    is_missing=int,  # in one of the gaps of an ordinary flight
    angles=(float, (4, 2)),  # rad, by sensor and sweep
)
LIGHTHOUSE = layout(
    count=int,
    room=ROOM_ERROR,
    jitter=(float, 3),
    jitter_size=float,
    glint_size=float,  # m, the root mean square of a glint on each axis
    shift=float,  # m along x by which the stations have been moved from where the drone believes them
    reflection=float,  # m along x by which the next turn that is used misplaces the deck
    deck_turn=float,  # rad about the body's z axis by which the deck is askew
)


def station_positions(scenario: Scenario) -> tuple[Vec3, ...]:
    """By default two stand 3 m up, or higher than a higher ceiling, just outside the arena's two corners of least y."""
    if scenario.twin.stations is not None:
        return scenario.twin.stations
    height = max(scenario.arena.min[2] + 3.0, _covered_box(scenario)[1][2] + 0.5)
    return tuple((x, y, height) for x, y in corners(scenario)[:2])


def corners(scenario: Scenario) -> list[tuple[float, float]]:
    """The four places where a station may stand, anticlockwise from that of least x and y."""
    low, high = _covered_box(scenario)
    west, south, east, north = low[0] - _OUTSIDE, low[1] - _OUTSIDE, high[0] + _OUTSIDE, high[1] + _OUTSIDE
    return [(west, south), (east, south), (east, north), (west, north)]


def _covered_box(scenario: Scenario) -> tuple[list[float], list[float]]:
    route = np.vstack([(own.mission.start, *own.mission.waypoints) for own in scenario.by_drone().values()])
    low = np.maximum(scenario.arena.min, route.min(axis=0) - _COVERED)
    return low.tolist(), np.minimum(scenario.arena.max, route.max(axis=0) + _COVERED).tolist()


def set_up_lighthouse(
    lighthouse: Record, stations: Record, scenario: Scenario, random: np.random.Generator, room: Scenario | None = None
) -> None:
    """`scenario` is this drone's own, and `room` that of all."""
    truth, positions, (low, high) = scenario.twin, station_positions(room or scenario), _covered_box(room or scenario)
    lighthouse["count"] = len(positions)
    noise = scenario.vehicle.position_noise if truth.position_noise is None else truth.position_noise
    lighthouse["jitter_size"] = noise
    lighthouse["glint_size"] = truth.position_bias
    set_up_room_error(lighthouse["room"], truth.position_bias, random)
    aim = (low[0] + high[0]) / 2, (low[1] + high[1]) / 2, low[2] + 0.5
    phases = random.uniform(0, _PERIODS[0], MAX_STATIONS)
    for station, position, period, phase in zip(stations, positions, _PERIODS, phases, strict=False):
        x, y, z = add_scaled(aim, position, -1.0)
        facing = rotated_by(LEVEL, (0.0, 0.0, math.atan2(y, x)))
        station["attitude"] = rotated_by(facing, (0.0, math.atan2(-z, math.hypot(x, y)), 0.0))
        station["position"], station["period"], station["turn_began"] = position, period, phase
        set_up_room_error(station["own_error"], truth.ray_gap / MEDIAN_DIFFERENCE / math.hypot(x, y, z), random)


@kernel
def seen_from(station: Record, point: Vec3) -> Vec3:
    return to_body(as_quaternion(station.attitude), add_scaled(point, as_vector(station.position), -1.0))


@kernel
def sweep_angle(local: Vec3, slant: float) -> float:
    """How far the rotor has turned when its plane of light meets a point in the station's frame."""
    x, y, z = local
    return math.atan2(y, x) + math.asin(z * slant / math.sqrt(x * x + y * y))


@kernel
def apparent_position(lighthouse: Record, station: Record, position: Vec3) -> Vec3:
    """Where this station's angles put a point. All stations share the room's error, and each adds its own."""
    way = add_scaled(position, as_vector(station.position), -1.0)
    shared = add_scaled(position, error_at(lighthouse.room, position), 1.0)
    return add_scaled(shared, error_at(station.own_error, position), math.sqrt(dot(way, way)))


@kernel
def _sweep(lighthouse: Record, station: Record, motion: Record, ahead: float, noise: Record) -> None:
    """`ahead` is the time in seconds from `motion` to the sweep."""
    centre = apparent_position(
        lighthouse, station, add_scaled(as_vector(motion.position), as_vector(motion.velocity), ahead)
    )
    centre = add_scaled(centre, as_vector(lighthouse.jitter), lighthouse.jitter_size)
    centre = add_scaled(centre, as_vector(station.glint), 1.0)
    centre = centre[0] + lighthouse.shift + station.is_reflected * lighthouse.reflection, centre[1], centre[2]
    deck = rotated_by(as_quaternion(motion.attitude), (0.0, 0.0, lighthouse.deck_turn))
    x, y, z = seen_from(station, centre)
    sight = to_body(deck, add_scaled(as_vector(station.position), centre, -1.0))
    in_view = abs(math.atan2(y, x)) < _HALF_WIDTH and abs(math.atan2(z, math.sqrt(x * x + y * y))) < _HALF_HEIGHT
    if station.is_hidden or station.is_missing or not in_view or sight[2] < _SHADOW * math.sqrt(dot(sight, sight)):
        station.is_seen = 0
    sweep = station.sweeps_done
    for sensor in range(4):
        local = seen_from(station, add_scaled(centre, to_world(deck, SENSORS[sensor]), 1.0))
        station.angles[sensor, sweep] = sweep_angle(local, SLANT if sweep else -SLANT) + _ANGLE_NOISE * draw_normal(
            noise
        )


@kernel
def _update_glint(lighthouse: Record, station: Record, velocity: Vec3, noise: Record) -> None:
    """Begins or ends a glint. Its size is a product of two normal numbers, which has heavy tails."""
    turn_time = 1e-3 * station.period
    if draw_event(noise, turn_time / _GLINT_TIME):
        store(station.glint, (0.0, 0.0, 0.0))
    if dot(velocity, velocity) > _GLINT_SPEED**2 and draw_event(noise, turn_time * _GLINT_RATE):
        size = lighthouse.glint_size * draw_normal(noise)
        store(station.glint, (size * draw_normal(noise), size * draw_normal(noise), size * draw_normal(noise)))


@kernel
def turn_rotor(lighthouse: Record, station: Record, motion: Record, now: int, noise: Record) -> bool:
    """Called every millisecond. True when the deck delivers a whole turn's `station.angles`."""
    since = now - station.turn_began
    if station.sweeps_done < 2 and since >= station.sweeps_done * _SWEEP_GAP:
        if station.sweeps_done == 0:
            station.is_seen = draw_event(noise, TURNS_SEEN / 50.0)
            station.is_reflected = lighthouse.reflection != 0.0
            _update_glint(lighthouse, station, as_vector(motion.velocity), noise)
        _sweep(lighthouse, station, motion, 1e-3 * (station.sweeps_done * _SWEEP_GAP - since), noise)
        station.sweeps_done += 1
    elif since >= _SWEEP_GAP + _LATENCY:
        station.turn_began += station.period
        station.sweeps_done = 0
        return bool(station.is_seen)
    return False


@kernel
def update_jitter(lighthouse: Record, noise: Record) -> None:
    """Called once a turn."""
    for axis in range(3):
        lighthouse.jitter[axis] = _JITTER_KEEP * lighthouse.jitter[axis] + _JITTER_FRESH * draw_normal(noise)
