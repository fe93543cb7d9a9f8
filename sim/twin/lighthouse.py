"""Lighthouse 2 base stations, and the angles at which their sweeps meet the deck's four sensors.

In each turn of a station's rotor, two slanted planes of light sweep the room, one after the other.
"""

import math

import numpy as np

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.settings.twin import MAX_STATIONS
from cfsafe.flight.vectors import ZERO, Quaternion, Vec3
from cfsafe.sim.twin.noise import draw_event, draw_normal
from cfsafe.sim.twin.room_error import MEDIAN_DIFFERENCE, ROOM_ERROR, error_at, set_up_room_error
from cfsafe.sim.twin.spatial import (
    LEVEL,
    add,
    add_scaled,
    as_quaternion,
    as_vector,
    dot,
    norm,
    rotated_by,
    store,
    subtract,
    to_body,
    to_world,
)

# The deck's sensors, in m in the body frame.
SENSORS = ((-0.015, 0.0075, 0.0), (-0.015, -0.0075, 0.0), (0.015, 0.0075, 0.0), (0.015, -0.0075, 0.0))
SLANT = math.tan(math.radians(30))  # of a plane of light from the rotor's axis
SWEEP_SLANTS = (-SLANT, SLANT)  # of the first sweep of a turn, and of the second

_TURN_RATE = 50.0  # Hz
RECEIVED_TURN_RATE = 45.0  # Hz; the deck misses the rest
_TURN_PERIODS = (19.98, 19.94, 19.85, 19.77)  # ms, on channels 1 to 4
_SWEEP_GAP = 6.7  # ms from the first sweep to the second
_DECK_LATENCY = 2.0  # ms from the second sweep until the deck delivers the turn
_ANGLE_NOISE = 5e-5  # rad

_HALF_VIEW_WIDTH = math.radians(75)
_HALF_VIEW_HEIGHT = math.radians(55)
_LOWEST_SINE = -math.sin(math.radians(45))  # a station further below the deck's plane is not seen; a guess

JITTER_PERIOD = 20  # ms between its updates, which is about a turn
_JITTER_TIME = 50.0  # ms, its correlation time
_JITTER_KEPT = math.exp(-_TURN_PERIODS[0] / _JITTER_TIME)
_JITTER_FRESH = math.sqrt(1.0 - _JITTER_KEPT**2)

# A glint is light that a glossy surface reflects, which merges with a sweep and shifts its angle. Its rate and duration
# are guesses that give the steps of 1 to 4 cm, about one a second, in CrazyPAD's flights.
_GLINT_RATE = 0.25  # 1/s, for each station, while the drone moves
_GLINT_DURATION = 0.2  # s, on average
_GLINT_SPEED = 0.05  # m/s, below which no new one begins

# Where the stations stand, unless the scenario says.
_COVERED_REACH = 4.0  # m around the mission that they are placed for, if the arena is larger
_STANDOFF = 0.5  # m beyond that, or beyond the arena
_STATION_HEIGHT = 3.0  # m above the floor
_ABOVE_CEILING = 0.5  # m at least
_AIM_HEIGHT = 0.5  # m above the bottom of what they cover

STATION = layout(
    position=(float, 3),
    attitude=(float, 4),  # its x axis points into the room
    calibration_error=ROOM_ERROR,  # per metre of distance, since it is an error of angle
    glint=(float, 3),  # m by which a glint now misplaces the deck
    is_hidden=bool,  # by a fault
    is_missing=bool,  # in one of the gaps of an ordinary flight
    period=float,  # ms for a turn
    # The present turn.
    turn_began=float,  # ms
    sweeps_done=int,
    is_seen=bool,
    is_reflected=bool,  # it has the lighthouse's `reflection`
    angles=(float, (4, 2)),  # rad, by sensor and sweep
)
LIGHTHOUSE = layout(
    station_count=int,
    room_error=ROOM_ERROR,
    jitter=(float, 3),  # of unit variance
    jitter_size=float,  # m
    glint_size=float,  # m, the root mean square of a glint on each axis
    # Faults.
    shift=float,  # m along x by which the stations have been moved from where the drone believes them
    reflection=float,  # m along x by which the next turn that is used misplaces the deck
    deck_yaw=float,  # rad about the body's z axis by which the deck is askew
)


def station_positions(scenario: Scenario) -> tuple[Vec3, ...]:
    """Where the stations are. By default two stand high up, just outside the arena's two corners of least y."""
    if scenario.twin.stations is not None:
        return scenario.twin.stations
    _, high = _covered_box(scenario)
    height = max(scenario.arena.min[2] + _STATION_HEIGHT, high[2] + _ABOVE_CEILING)
    return tuple((x, y, height) for x, y in corners(scenario)[:2])


def corners(scenario: Scenario) -> list[tuple[float, float]]:
    """The four places where a station may stand, anticlockwise from that of least x and y."""
    low, high = _covered_box(scenario)
    west = low[0] - _STANDOFF
    south = low[1] - _STANDOFF
    east = high[0] + _STANDOFF
    north = high[1] + _STANDOFF
    return [(west, south), (east, south), (east, north), (west, north)]


def _covered_box(scenario: Scenario) -> tuple[list[float], list[float]]:
    """The lowest and highest corner of the part of the arena that is near any drone's start or waypoints."""
    missions = [drone_scenario.mission for drone_scenario in scenario.by_drone().values()]
    points = np.vstack([(mission.start, *mission.waypoints) for mission in missions])
    low = np.maximum(scenario.arena.min, points.min(axis=0) - _COVERED_REACH)
    high = np.minimum(scenario.arena.max, points.max(axis=0) + _COVERED_REACH)
    return low.tolist(), high.tolist()


def set_up_lighthouse(
    lighthouse: Record, stations: Record, scenario: Scenario, random: np.random.Generator, room: Scenario | None = None
) -> None:
    """Place and aim the stations, and draw their errors. `scenario` is this drone's own, and `room` that of all."""
    settings = scenario.twin
    positions = station_positions(room or scenario)
    noise = scenario.vehicle.position_noise if settings.position_noise is None else settings.position_noise
    lighthouse["station_count"] = len(positions)
    lighthouse["jitter_size"] = noise
    lighthouse["glint_size"] = settings.position_bias
    set_up_room_error(lighthouse["room_error"], settings.position_bias, random)

    low, high = _covered_box(room or scenario)
    aim = (low[0] + high[0]) / 2, (low[1] + high[1]) / 2, low[2] + _AIM_HEIGHT
    phases = random.uniform(0, _TURN_PERIODS[0], MAX_STATIONS)
    for station, position, period, phase in zip(stations, positions, _TURN_PERIODS, phases, strict=False):
        to_aim = subtract(aim, position)
        station["position"] = position
        station["attitude"] = _facing(to_aim)
        station["period"] = period
        station["turn_began"] = phase
        angle_error = settings.ray_gap / MEDIAN_DIFFERENCE / math.hypot(*to_aim)
        set_up_room_error(station["calibration_error"], angle_error, random)


def _facing(direction: Vec3) -> Quaternion:
    """The attitude, without roll, whose x axis points that way."""
    x, y, z = direction
    yawed = rotated_by(LEVEL, (0.0, 0.0, math.atan2(y, x)))
    return rotated_by(yawed, (0.0, math.atan2(-z, math.hypot(x, y)), 0.0))


@kernel
def in_station_frame(station: Record, point: Vec3) -> Vec3:
    return to_body(as_quaternion(station.attitude), subtract(point, as_vector(station.position)))


@kernel
def sweep_angle(local_point: Vec3, slant: float) -> float:
    """How far the rotor has turned when its plane of light meets a point in the station's frame."""
    x, y, z = local_point
    return math.atan2(y, x) + math.asin(z * slant / math.sqrt(x * x + y * y))


@kernel
def apparent_position(lighthouse: Record, station: Record, position: Vec3) -> Vec3:
    """Where this station's angles put a point. All stations share the room's error, and each adds its own."""
    distance = norm(subtract(position, as_vector(station.position)))
    with_room_error = add(position, error_at(lighthouse.room_error, position))
    return add_scaled(with_room_error, error_at(station.calibration_error, position), distance)


@kernel
def turn_rotor(lighthouse: Record, station: Record, motion: Record, now: int, noise: Record) -> bool:
    """Advance a station by a millisecond. Returns True when the deck delivers a whole turn's `station.angles`."""
    elapsed = now - station.turn_began  # ms
    next_sweep_at = station.sweeps_done * _SWEEP_GAP  # ms into the turn
    if station.sweeps_done < 2 and elapsed >= next_sweep_at:
        if station.sweeps_done == 0:
            station.is_seen = draw_event(noise, RECEIVED_TURN_RATE / _TURN_RATE)
            station.is_reflected = lighthouse.reflection != 0.0
            _update_glint(lighthouse, station, as_vector(motion.velocity), noise)
        _measure_sweep(lighthouse, station, motion, 1e-3 * (next_sweep_at - elapsed), noise)
        station.sweeps_done += 1
    elif elapsed >= _SWEEP_GAP + _DECK_LATENCY:
        station.turn_began += station.period
        station.sweeps_done = 0
        return bool(station.is_seen)
    return False


@kernel
def update_jitter(lighthouse: Record, noise: Record) -> None:
    """Advance the jitter, a first-order Gauss-Markov process, by JITTER_PERIOD."""
    for axis in range(3):
        lighthouse.jitter[axis] = _JITTER_KEPT * lighthouse.jitter[axis] + _JITTER_FRESH * draw_normal(noise)


@kernel
def _measure_sweep(lighthouse: Record, station: Record, motion: Record, ahead: float, noise: Record) -> None:
    """Note the angles at which the next sweep meets the sensors. `ahead` is the time in s from `motion` to it."""
    true_centre = add_scaled(as_vector(motion.position), as_vector(motion.velocity), ahead)
    centre = _with_all_errors(lighthouse, station, true_centre)
    deck_attitude = rotated_by(as_quaternion(motion.attitude), (0.0, 0.0, lighthouse.deck_yaw))
    if station.is_hidden or station.is_missing or not _is_in_sight(station, centre, deck_attitude):
        station.is_seen = False
    sweep = station.sweeps_done
    for sensor in range(4):
        local_point = in_station_frame(station, add(centre, to_world(deck_attitude, SENSORS[sensor])))
        angle = sweep_angle(local_point, SWEEP_SLANTS[sweep])
        station.angles[sensor, sweep] = angle + _ANGLE_NOISE * draw_normal(noise)


@kernel
def _with_all_errors(lighthouse: Record, station: Record, position: Vec3) -> Vec3:
    """The apparent position, with the jitter, any glint and the faults."""
    position = apparent_position(lighthouse, station, position)
    position = add_scaled(position, as_vector(lighthouse.jitter), lighthouse.jitter_size)
    x, y, z = add(position, as_vector(station.glint))
    x += lighthouse.shift
    if station.is_reflected:
        x += lighthouse.reflection
    return x, y, z


@kernel
def _is_in_sight(station: Record, deck_position: Vec3, deck_attitude: Quaternion) -> bool:
    """Whether the deck is in the station's field of view, and the station is not too far below the deck's plane."""
    x, y, z = in_station_frame(station, deck_position)
    azimuth = math.atan2(y, x)
    elevation = math.atan2(z, math.sqrt(x * x + y * y))
    to_station = to_body(deck_attitude, subtract(as_vector(station.position), deck_position))
    is_shadowed = to_station[2] < _LOWEST_SINE * norm(to_station)
    return abs(azimuth) < _HALF_VIEW_WIDTH and abs(elevation) < _HALF_VIEW_HEIGHT and not is_shadowed


@kernel
def _update_glint(lighthouse: Record, station: Record, velocity: Vec3, noise: Record) -> None:
    """Begin or end a glint, by chance. Its size is a product of two normal numbers, which has heavy tails."""
    turn_time = 1e-3 * station.period
    if draw_event(noise, turn_time / _GLINT_DURATION):
        store(station.glint, ZERO)
    if dot(velocity, velocity) > _GLINT_SPEED**2 and draw_event(noise, turn_time * _GLINT_RATE):
        size = lighthouse.glint_size * draw_normal(noise)
        for axis in range(3):
            station.glint[axis] = size * draw_normal(noise)
