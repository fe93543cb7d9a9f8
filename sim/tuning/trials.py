"""One randomised flight: how it is drawn, and what it showed."""

import itertools
import math
import random

from msgspec import Struct
from msgspec.structs import replace

from cfsafe.flight.errors import RefusedError
from cfsafe.flight.settings.drone import MAX_DRONES
from cfsafe.flight.settings.loading import with_overrides
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.settings.twin import ROOM_KEYS
from cfsafe.flight.settings.vehicle import Uncertainty
from cfsafe.sim.effort import mission_effort
from cfsafe.sim.rehearsal import Rehearsal, rehearse
from cfsafe.sim.twin.lighthouse import corners

RANGES = Uncertainty.__struct_fields__
FACTORS = (*RANGES, "wind_direction", "start_offset_y", "second_station_height", "station_corners")
_LEAST_LAG = 0.04  # s, the shortest that the twin can play
_UNFINISHED = ("error", "tumbled", "locked", "link_lost", "emergency_stop", "no_climb", "not_armed", "landing_overdue")
_RAM_TIME = 3.5  # s beyond what it takes to get there


class Trial(Struct, frozen=True):
    kind: str  # "mission", or the `nominal.kind` of a hostile controller
    seed: int
    shares: tuple[float, ...]  # where each of FACTORS lies in its range, from 0 to 1
    settings: tuple[str, ...] = ()  # overrides that are being tried


class Result(Struct, frozen=True):
    clearance: float | None  # m, least on the true path; None if the flight did not run to its end
    end_reason: str
    mission_time: float | None = None
    effort: float | None = None  # m/s, the integral of |acceleration| over the mission

    @property
    def is_safe(self) -> bool:
        """A crashed, refused or unfinished run never is."""
        return self.clearance is not None and self.clearance > 0.0


def draw(kind: str, seed: int, settings: tuple[str, ...] = ()) -> Trial:
    chance = random.Random(seed).random
    return Trial(kind, seed, tuple(chance() for _ in FACTORS), settings)


def overrides(scenario: Scenario, trial: Trial) -> list[str]:
    """The `--set` arguments that make `cfsafe rehearse` fly this very trial."""
    if trial.settings:  # they may change the scene
        scenario = with_overrides(scenario, trial.settings)
    found = list(trial.settings)
    for rank, own in enumerate(scenario.by_drone().values()):
        # The first drone, and the room, are the trial's own draw.
        drawn = replace(trial, shares=draw(trial.kind, -trial.seed * MAX_DRONES - rank).shares) if rank else trial
        prefix = f"drone[{rank}]." if scenario.drone else ""
        for name, value in _twin(own, scenario, drawn).items():
            if name not in ROOM_KEYS:
                found.append(f"{prefix}twin.{name}={value}")
            elif rank == 0:
                found.append(f"twin.{name}={value}")
        found += _nominal_of_several(own, trial, rank) if prefix else _nominal(own, trial)
    return found


def _twin(scenario: Scenario, room: Scenario, trial: Trial) -> dict[str, object]:
    ranges, shares = scenario.vehicle.uncertainty, dict(zip(FACTORS, trial.shares, strict=True))

    def pick(name: str, factor: str = "") -> float:
        low, high = getattr(ranges, name)
        return round(float(low + (high - low) * shares[factor or name]), 5)

    twin: dict[str, object] = {name: pick(name) for name in RANGES if name in scenario.twin.__struct_fields__}
    wind, direction = pick("wind_speed"), math.tau * shares["wind_direction"]
    twin["wind"] = [round(wind * math.cos(direction), 5), round(wind * math.sin(direction), 5), 0.0]
    twin["start_offset"] = [pick("start_offset"), pick("start_offset", "start_offset_y")]
    twin["attitude_lag"] = round(max(pick("attitude_total_lag") - pick("attitude_delay"), _LEAST_LAG), 5)
    if scenario.position.source == "lighthouse" and scenario.twin.stations is None:
        pairs = list(itertools.combinations(corners(room), 2))
        pair = pairs[min(int(shares["station_corners"] * len(pairs)), len(pairs) - 1)]
        heights = pick("station_height"), pick("station_height", "second_station_height")
        twin["stations"] = [
            [round(value, 5) for value in (x, y, scenario.arena.min[2] + height)]
            for (x, y), height in zip(pair, heights, strict=True)
        ]
    return twin


def _nominal_of_several(scenario: Scenario, trial: Trial, rank: int) -> list[str]:
    """The first drone is hostile, and two in three of the rest. One that rams takes the nearest drone."""
    if trial.kind == "mission" or (rank and random.Random(f"hostile {trial.seed} {rank}").random() < 1 / 3):
        return []
    chosen = _nominal(scenario, replace(trial, seed=trial.seed * MAX_DRONES + rank))
    kept = [text for text in chosen if text.startswith(("nominal.kind", "nominal.seed", "nominal.yaw_rate"))]
    waypoints = [list(scenario.mission.waypoints[0])] * len(scenario.mission.waypoints)  # as many as it has headings
    return [f"drone[{rank}].{text}" for text in (*kept, "nominal.duration=6.0", f"waypoints={waypoints}")]


def _nominal(scenario: Scenario, trial: Trial) -> list[str]:
    """A hostile nominal takes over at the first waypoint, and half of them turn. Ramming takes obstacles and walls."""
    if trial.kind == "mission":
        return []
    first = scenario.mission.waypoints[0]
    hostile = [
        f"mission.waypoints={[list(first)]}",
        f"nominal.kind={trial.kind}",
        f"nominal.seed={trial.seed}",
    ]
    if isinstance(headings := scenario.mission.heading_deg, tuple):
        hostile.append(f"mission.heading_deg={headings[0]}")
    turning = random.Random(f"turn {trial.seed}")
    yaw_rate = turning.uniform(-2.0, 2.0)
    if turning.random() < 0.5:
        hostile.append(f"nominal.yaw_rate={yaw_rate:.2f}")
    if trial.kind != "ram":
        return [*hostile, "nominal.duration=6.0"]
    chance, obstacles, arena = random.Random(-1 - trial.seed), scenario.obstacles, scenario.arena
    if obstacles and chance.random() < 0.75:
        target = list(chance.choice(obstacles).ramming_target(chance, 6.0, first))
    else:
        target = [chance.uniform(low, high) for low, high in zip(arena.min, arena.max, strict=True)]
        axis, side = chance.choice([(0, 0), (0, 1), (1, 0), (1, 1), (2, 1)])
        target[axis] = (arena.min[axis] - 0.5, arena.max[axis] + 0.5)[side]
    duration = min(math.dist(first, target) / scenario.mission.speed + _RAM_TIME, 60.0)
    return [*hostile, f"nominal.target={[round(x, 3) for x in target]}", f"nominal.duration={duration:.1f}"]


def flown(scenario: Scenario, trial: Trial) -> Rehearsal:
    return rehearse(with_overrides(scenario, overrides(scenario, trial)), trial.seed)


def fly(scenario: Scenario, trial: Trial) -> Result:
    """A refusal is a flight's result. A missing package or file is not, and is raised."""
    try:
        flight = flown(scenario, trial)
    except RefusedError as error:
        return Result(None, f"refused: {error}")
    outcome, clearance = flight.outcome, flight.min_clearance
    if outcome.crash or outcome.end_reason in _UNFINISHED:
        return Result(
            clearance if clearance <= 0 else None, ": ".join(filter(None, (outcome.end_reason, outcome.crash)))
        )
    return Result(clearance, outcome.end_reason, outcome.mission_time, mission_effort(outcome, flight.truth))
