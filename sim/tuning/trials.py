"""One randomised flight of a campaign: how it is drawn, flown and judged."""

import itertools
import math
import random

from msgspec import Struct

from cfsafe.flight.errors import RefusedError
from cfsafe.flight.settings.drone import MAX_DRONES
from cfsafe.flight.settings.loading import with_overrides
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.settings.twin import ROOM_KEYS
from cfsafe.flight.settings.vehicle import Uncertainty
from cfsafe.sim.effort import mission_effort
from cfsafe.sim.rehearsal import Rehearsal, rehearse
from cfsafe.sim.twin.lighthouse import corners

_RANGES = Uncertainty.__struct_fields__  # the names of those in a vehicle's file
FACTORS = (*_RANGES, "wind_direction", "start_offset_y", "second_station_height", "station_corners")

_DIGITS = 5  # of a drawn value
_MIN_ATTITUDE_LAG = 0.04  # s, the shortest that the twin can play
_UNFINISHED = (
    "error",
    "tumbled",
    "locked",
    "link_lost",
    "emergency_stop",
    "no_climb",
    "start_blocked",
    "not_armed",
    "landing_overdue",
)

# Hostile controllers.
_HOSTILE_TIME = 6.0  # s for which one flies, unless it has a target to ram
_PEACEFUL_SHARE = 1 / 3  # of the drones after the first, that fly their missions
_TURNING_SHARE = 0.5  # of the controllers, that also turn
_MAX_YAW_RATE = 2.0  # rad/s
_OBSTACLE_SHARE = 0.75  # of the targets, that are obstacles; the rest are walls or the ceiling
_FACES = ((0, "min"), (0, "max"), (1, "min"), (1, "max"), (2, "max"))  # of the arena, by axis and side
_BEYOND_FACE = 0.5  # m outside the arena, at which a target lies
_TARGET_TIME = 6.0  # s into the flight, for which a moving obstacle's place is the target
_RAM_TIME = 3.5  # s beyond what it takes to get there
_MAX_RAM_TIME = 60.0  # s


class Trial(Struct, frozen=True):
    """All that sets one flight of a campaign apart from its scenario."""

    kind: str  # "mission", or the `nominal.kind` of a hostile controller
    seed: int
    shares: tuple[float, ...]  # where each of FACTORS lies in its range, from 0 to 1
    settings: tuple[str, ...] = ()  # overrides that are being tried


class Result(Struct, frozen=True):
    """What the flight of a trial showed."""

    clearance: float | None  # m, least on the true path; None if the flight did not run to its end
    end_reason: str
    mission_time: float | None = None
    effort: float | None = None  # m/s, the integral of |acceleration| over the mission

    @property
    def is_safe(self) -> bool:
        """Whether it stayed clear. A crashed, refused or unfinished flight is never safe."""
        return self.clearance is not None and self.clearance > 0.0


def draw(kind: str, seed: int, settings: tuple[str, ...] = ()) -> Trial:
    """A trial whose factors are uniform over their ranges."""
    return Trial(kind, seed, _draw_shares(seed), settings)


def flown(scenario: Scenario, trial: Trial) -> Rehearsal:
    """The whole rehearsal of a trial."""
    return rehearse(with_overrides(scenario, overrides(scenario, trial)), trial.seed)


def fly(scenario: Scenario, trial: Trial) -> Result:
    """Flies a trial. A refusal is a flight's result; a missing package or file is not, and is raised."""
    try:
        flight = flown(scenario, trial)
    except RefusedError as error:
        return Result(None, f"refused: {error}")
    outcome = flight.outcome
    clearance = flight.min_clearance
    if outcome.crash or outcome.end_reason in _UNFINISHED:
        reason = ": ".join(text for text in (outcome.end_reason, outcome.crash) if text)
        return Result(clearance if clearance <= 0 else None, reason)  # a violation counts, however the flight ended
    return Result(clearance, outcome.end_reason, outcome.mission_time, mission_effort(outcome, flight.truth))


def overrides(scenario: Scenario, trial: Trial) -> list[str]:
    """The `--set` arguments that make `cfsafe rehearse` fly this very trial."""
    if trial.settings:  # they may change the scene
        scenario = with_overrides(scenario, trial.settings)
    texts = list(trial.settings)
    for rank, drone_scenario in enumerate(scenario.by_drone().values()):
        # The first drone, and the room, are the trial's own draw.
        shares = trial.shares if rank == 0 else _draw_shares(-trial.seed * MAX_DRONES - rank)
        prefix = f"drone[{rank}]." if scenario.drone else ""
        for name, value in _twin_settings(drone_scenario, scenario, shares).items():
            if name not in ROOM_KEYS:
                texts.append(f"{prefix}twin.{name}={value}")
            elif rank == 0:
                texts.append(f"twin.{name}={value}")
        if trial.kind == "mission":
            continue
        if scenario.drone:
            texts += [prefix + text for text in _hostile_among_several(drone_scenario, trial, rank)]
        else:
            texts += _hostile_alone(drone_scenario, trial)
    return texts


def _draw_shares(seed: int) -> tuple[float, ...]:
    rng = random.Random(seed)
    return tuple(rng.random() for _ in FACTORS)


def _twin_settings(drone_scenario: Scenario, whole_scenario: Scenario, shares: tuple[float, ...]) -> dict[str, object]:
    """The keys of `[twin]` for one drone, at these shares of its vehicle's ranges."""
    share_of = dict(zip(FACTORS, shares, strict=True))

    def pick(range_name: str, factor: str = "") -> float:
        low, high = getattr(drone_scenario.vehicle.uncertainty, range_name)
        return round(float(low + (high - low) * share_of[factor or range_name]), _DIGITS)

    twin: dict[str, object] = {name: pick(name) for name in _RANGES if name in drone_scenario.twin.__struct_fields__}
    wind_speed = pick("wind_speed")
    wind_direction = math.tau * share_of["wind_direction"]
    twin["wind"] = _rounded(wind_speed * math.cos(wind_direction), wind_speed * math.sin(wind_direction), 0.0)
    twin["start_offset"] = [pick("start_offset"), pick("start_offset", "start_offset_y")]
    twin["attitude_lag"] = round(max(pick("attitude_total_lag") - pick("attitude_delay"), _MIN_ATTITUDE_LAG), _DIGITS)
    if drone_scenario.position.source == "lighthouse" and drone_scenario.twin.stations is None:
        pairs = list(itertools.combinations(corners(whole_scenario), 2))
        pair = pairs[min(int(share_of["station_corners"] * len(pairs)), len(pairs) - 1)]
        heights = pick("station_height"), pick("station_height", "second_station_height")
        floor = drone_scenario.arena.min[2]
        twin["stations"] = [_rounded(x, y, floor + height) for (x, y), height in zip(pair, heights, strict=True)]
    return twin


def _rounded(*values: float) -> list[float]:
    return [round(value, _DIGITS) for value in values]


def _hostile_alone(scenario: Scenario, trial: Trial) -> list[str]:
    """The overrides by which a hostile controller takes over a lone drone, at its first waypoint."""
    mission = scenario.mission
    first_waypoint = mission.waypoints[0]
    texts = [f"mission.waypoints={[list(first_waypoint)]}", f"nominal.kind={trial.kind}", f"nominal.seed={trial.seed}"]
    if isinstance(mission.heading_deg, tuple):
        texts.append(f"mission.heading_deg={mission.heading_deg[0]}")
    texts += _turning(trial.seed)
    if trial.kind != "ram":
        return [*texts, f"nominal.duration={_HOSTILE_TIME}"]
    target = _ramming_target(scenario, trial.seed)
    duration = min(math.dist(first_waypoint, target) / mission.speed + _RAM_TIME, _MAX_RAM_TIME)
    return [*texts, f"nominal.target={[round(value, 3) for value in target]}", f"nominal.duration={duration:.1f}"]


def _hostile_among_several(scenario: Scenario, trial: Trial, rank: int) -> list[str]:
    """The overrides of one `[[drone]]`, if it is hostile, as the first always is. One that rams takes the nearest."""
    if rank > 0 and random.Random(f"hostile {trial.seed} {rank}").random() < _PEACEFUL_SHARE:
        return []
    seed = trial.seed * MAX_DRONES + rank
    waypoints = [list(scenario.mission.waypoints[0])] * len(scenario.mission.waypoints)  # as many as it has headings
    return [
        f"nominal.kind={trial.kind}",
        f"nominal.seed={seed}",
        *_turning(seed),
        f"nominal.duration={_HOSTILE_TIME}",
        f"waypoints={waypoints}",
    ]


def _turning(seed: int) -> list[str]:
    """The override that makes a hostile controller turn, for those that do."""
    rng = random.Random(f"turn {seed}")
    yaw_rate = rng.uniform(-_MAX_YAW_RATE, _MAX_YAW_RATE)
    return [f"nominal.yaw_rate={yaw_rate:.2f}"] if rng.random() < _TURNING_SHARE else []


def _ramming_target(scenario: Scenario, seed: int) -> list[float]:
    """A random point inside an obstacle, or beyond a wall or the ceiling."""
    rng = random.Random(-1 - seed)
    if scenario.obstacles and rng.random() < _OBSTACLE_SHARE:
        obstacle = rng.choice(scenario.obstacles)
        return list(obstacle.ramming_target(rng, _TARGET_TIME, scenario.mission.waypoints[0]))
    arena = scenario.arena
    target = [rng.uniform(low, high) for low, high in zip(arena.min, arena.max, strict=True)]
    axis, side = rng.choice(_FACES)
    target[axis] = arena.min[axis] - _BEYOND_FACE if side == "min" else arena.max[axis] + _BEYOND_FACE
    return target
