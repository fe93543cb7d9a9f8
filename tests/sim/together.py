"""Seeded flights in which the features meet: every shape, what moves, several drones, turning, and one fault."""

import cmath
import math
from random import Random
from typing import NamedTuple

import numpy as np

from cfsafe.flight.errors import RefusedError
from cfsafe.flight.records import Phase
from cfsafe.flight.settings.loading import load_scenario, with_overrides
from cfsafe.flight.settings.twin import GROUND_FAULTS
from cfsafe.flight.supervisor.table import LANDING
from cfsafe.sim.rehearsal import rehearse
from cfsafe.sim.tuning import trials
from cfsafe.sim.tuning.scenes import KINDS, SOURCES, tables_override
from tests.sim import sweep
from tests.support import Ticks

BARRIERS = "hocbf2", "hocbf1", "zeroing"
_MARGIN = 0.1  # m
_GRID = 0.8  # m between the places from which starts and goals are drawn
_END_CLEARANCE = 0.45  # m from a still obstacle's margin to any start or goal
_START_CLEARANCE = 0.6  # m from the way of what moves on a known path to any start, seen from above
_PEAK_OVER_MEAN = 1.875  # of the speed on a minimum-jerk leg
_BODY_SETS_OFF = 6.0  # s, and 1.5 s more for each drone, which on mocap leave the floor in turn
_ON_THE_FLOOR = 0.05  # m
_WAYS_DOWN = LANDING | {Phase.RETREATING, Phase.SINKING}


class Flown(NamedTuple):
    seed: int
    case: sweep.Case
    features: tuple[str, ...]
    end_reason: str
    clearance: float = math.inf  # m
    crash: str = ""
    landing_time: float = 0.0  # s from the start of a drone's landing until it is on the floor for good; the longest


def draw(seed):
    """The scenario of a seed, its case, and the names of its features. Every other seed has a fault."""
    chance = Random(f"together {seed}")
    source = chance.choice(["mocap", *SOURCES])  # only a mocap body can be joined by tracked obstacles
    half_width = chance.uniform(2.0, 2.8)
    ceiling = chance.uniform(2.0, 2.8)
    count = chance.choice((1, 1, 1, 2, 2, 3, 4))
    places = [_GRID * complex(x, y) for x in range(-2, 3) for y in range(-2, 3)]
    starts = chance.sample([place for place in places if abs(place) > _GRID], count)
    goals = chance.sample(places, count)

    tables = {kind: [] for kind in ("sphere", "cylinder", "box", "capsule", "region")}
    features = [f"{count} drones"]
    for _ in range(chance.randint(1, 5)):
        _add_still_obstacle(chance, tables, starts + goals)
    if chance.random() < 0.35:
        features += _add_swinging_sphere(chance, tables, starts)
    if chance.random() < 0.5:
        features += _add_moving_region(chance, tables, starts)
    if source == "mocap" and chance.random() < 0.6:
        features += _add_tracked_body(chance, tables, half_width, count)

    vehicles = [chance.choice(sweep.VEHICLES) for _ in range(count)]
    drones = [_drone(chance, rank, vehicles[rank], starts[rank], goals[rank], ceiling) for rank in range(count)]
    faults = (_fault(chance, source, count),) if seed % 2 else ()
    settings = [
        *SOURCES[source],
        f"arena.min={[-half_width, -half_width, 0]}",
        f"arena.max={[half_width, half_width, ceiling]}",
        *(tables_override(kind, array) for kind, array in tables.items()),
        *_mission(drones),
        f"mission.speed={chance.uniform(0.5, 2.0):.2f}",
        f"mission.heading_deg={chance.choice(('path', round(chance.uniform(-180, 180))))}",
        f"loop.rate={chance.choice((50, 100, 100, 150))}",
        f"filter.barrier={chance.choice(BARRIERS)}",
        tables_override("fault", list(faults)),
    ]
    kind = chance.choice(("mission", *KINDS))
    base = load_scenario("sphere", settings)
    scenario = with_overrides(base, trials.overrides(base, trials.draw(kind, seed)))
    return scenario, sweep.Case(seed, source, vehicles[0], faults), (kind, *features)


def fly(seed):
    scenario, case, features = draw(seed)
    ticks = Ticks()
    try:
        flown = rehearse(scenario, seed, recorder=ticks)
    except RefusedError:
        return Flown(seed, case, features, "refused")
    outcome = flown.outcome
    count = len(flown.truths)
    landing_time = max(_landing_time(ticks[rank::count], truth) for rank, truth in enumerate(flown.truths.values()))
    return Flown(seed, case, features, outcome.end_reason, flown.min_clearance, outcome.crash, landing_time)


def _landing_time(ticks, truth):
    began = next((tick.inputs.t for tick in ticks if tick.decision.phase in _WAYS_DOWN), None)
    is_up = truth[:, 3] > _ON_THE_FLOOR
    if is_up[-1]:
        return math.inf
    return 0.0 if began is None else float(truth[is_up, 0].max(initial=began) - began)


def _drone(chance, rank, vehicle, start, goal, ceiling):
    waypoints = [[place.real, place.imag, chance.uniform(0.5, ceiling - 0.5)] for place in (start, goal)]
    return {"name": f"cf{rank}", "vehicle": vehicle, "start": [start.real, start.imag, 0.0], "waypoints": waypoints}


def _mission(drones):
    if len(drones) > 1:
        return [tables_override("drone", drones)]
    (drone,) = drones
    return [f"vehicle={drone['vehicle']}", f"mission.start={drone['start']}", f"mission.waypoints={drone['waypoints']}"]


def _fault(chance, source, count):
    fault = sweep.draw_fault(chance.choice(sweep.kinds_for(source)), (0.0, 10.0), chance)
    if count > 1 and fault["kind"] not in GROUND_FAULTS:
        fault["drone"] = f"cf{chance.randrange(count)}"
    return fault


def _add_still_obstacle(chance, tables, ends):
    """Adds one of any kind, if a place for it is found."""
    size = chance.uniform(0.1, 0.4)  # m from its centre, within which it lies when seen from above
    candidates = (complex(chance.uniform(-1.8, 1.8), chance.uniform(-1.8, 1.8)) for _ in range(20))
    reach = size + _MARGIN + _END_CLEARANCE
    place = next((at for at in candidates if all(abs(at - end) > reach for end in ends)), None)
    if place is None:
        return
    x, y, z = place.real, place.imag, chance.uniform(0.3, 1.8)
    arm = cmath.rect(0.8 * size, chance.uniform(0, math.pi))
    lean = chance.uniform(-0.6, 0.6)
    dx, dy, dz = f"(x-({x:.2f}))", f"(y-({y:.2f}))", f"(z-{z:.2f})"
    formulas = (
        f"({dx}/{size:.2f})**2 + ({dy}/{0.6 * size:.2f})**2 + ({dz}/{1.5 * size:.2f})**2 - 1",  # an ellipsoid
        f"hypot(hypot({dx}, {dz}) - {0.85 * size:.2f}, {dy}) - {0.15 * size:.3f}",  # a ring
        f"z - {z:.2f}*(1 - hypot({dx}, {dy})/{size:.2f})",  # a cone
    )
    shapes = {
        "sphere": {"center": [x, y, z], "radius": size},
        "cylinder": {"center": [x, y], "radius": size},
        "box": {"center": [x, y, z], "size": [1.6 * size, size, 0.6], "yaw_deg": chance.uniform(0, 90)},
        "capsule": {
            "start": [x - arm.real, y - arm.imag, z - lean],
            "end": [x + arm.real, y + arm.imag, z + lean],
            "radius": 0.2 * size,
        },
        "region": {"h": chance.choice(formulas)},
    }
    kind = chance.choice(list(shapes))
    tables[kind].append(shapes[kind] | {"margin": _MARGIN})


def _swing(chance, starts, size):
    """The two ends of a level way that keeps clear of the starts, or None."""
    for _ in range(20):
        ends = [complex(chance.uniform(-1.6, 1.6), chance.uniform(-1.6, 1.6)) for _ in range(2)]
        way = np.linspace(*ends, 30)
        if abs(ends[0] - ends[1]) > 0.8 and all(abs(way - start).min() > size + _START_CLEARANCE for start in starts):
            return ends
    return None


def _add_swinging_sphere(chance, tables, starts):
    radius = chance.uniform(0.1, 0.3)
    ends = _swing(chance, starts, radius)
    if ends is None:
        return []
    first, second = ([end.real, end.imag, chance.uniform(0.3, 1.6)] for end in ends)
    leg_time = math.dist(first, second) / chance.uniform(0.2, 0.6)
    path = [[leg_time, *second], [2 * leg_time, *first]]
    tables["sphere"].append({"center": first, "radius": radius, "margin": _MARGIN, "path": path, "repeat": True})
    return ["moving sphere"]


def _add_moving_region(chance, tables, starts):
    """Adds a pole or a ball that swings at up to 0.8 m/s, or a bar across the room that turns at up to 0.4 rad/s."""
    kind = chance.choice(("pole", "ball", "bar"))
    height = chance.uniform(0.8, 1.5)
    if kind == "bar":
        angle = f"{chance.uniform(0.1, 0.4):.2f}*t+{chance.uniform(0, 3):.2f}"
        formula = f"hypot(x*sin({angle}) - y*cos({angle}), z-{height:.2f}) - 0.03"
    else:
        size = chance.uniform(0.03, 0.25)
        ends = _swing(chance, starts, size)
        if ends is None:
            return []
        middle, arm = (ends[0] + ends[1]) / 2, (ends[1] - ends[0]) / 2
        phase = f"sin({chance.uniform(0.2, 0.8) / abs(arm):.2f}*t)"
        offsets = [f"x-({middle.real:.2f})-({arm.real:.2f})*{phase}", f"y-({middle.imag:.2f})-({arm.imag:.2f})*{phase}"]
        if kind == "ball":
            offsets.append(f"z-{height:.2f}")
        formula = f"hypot({', '.join(offsets)}) - {size:.2f}"
    tables["region"].append({"h": formula, "margin": _MARGIN})
    return [f"moving {kind}"]


def _add_tracked_body(chance, tables, half_width, drone_count):
    """Adds a wand that waits high up by a wall, and then is carried about within its default limits."""
    place = [half_width, chance.uniform(-1.5, 1.5), 1.8]
    wand = {"body": "wand", "center": place, "radius": 0.1, "margin": 0.15}
    path = [[_BODY_SETS_OFF + 1.5 * (drone_count - 1), *place]]
    for _ in range(4):
        following = [chance.uniform(-1.5, 1.5), chance.uniform(-1.5, 1.5), chance.uniform(0.6, 1.8)]
        distance = math.dist(place, following)
        leg_time = max(_PEAK_OVER_MEAN * distance / chance.uniform(0.5, 1.0), math.sqrt(3.0 * distance))
        path.append([path[-1][0] + leg_time, *following])
        place = following
    tables["sphere"].append(wand | {"path": path})
    return ["tracked body"]
