"""Random flights of several drones: the range over which separation is validated."""

import cmath
import math
from random import Random
from typing import NamedTuple

from msgspec.structs import replace

from cfsafe.flight.settings.control import default_buffer
from cfsafe.sim.tuning.scenes import SOURCES, TomlTable, tables_override
from cfsafe.sim.tuning.trials import Trial, draw

VEHICLES = "cf21plus", "cf21", "cf21upgrade", "cf21brushless"
_HALF_WIDTH = 2.5  # m, of the square room
_CEILING = 2.5  # m
_SPACING = 0.7  # m between starts, and between goals
_END_CLEARANCE = 0.55  # m from an obstacle's margin to any start or goal
_MARGIN = 0.1  # m
_TRIES_PER_OBSTACLE = 20  # to find a place for it


class _Crossing(NamedTuple):
    """One drone's way across the room. A place on the floor is x + iy."""

    start: complex
    start_height: float
    goal: complex
    goal_height: float


def draw_crowd(seed: int, *overrides: str) -> Trial:
    """A trial with two to eight drones.

    Every other seed has drones that ram each other. Consecutive seeds cross that with obstacles, and with each source.
    """
    kind = "ram" if seed % 2 == 1 else "mission"
    has_obstacles = seed // 2 % 2 == 1
    source = list(SOURCES)[seed // 4 % len(SOURCES)]
    rng = Random(f"crowd {seed}")
    pattern = rng.choice((_through_the_centre, _head_on, _at_right_angles, _random_goals))
    crossings = pattern(rng, rng.randint(2, 8))
    drones = [_drone(f"cf{index}", rng.choice(VEHICLES), crossing) for index, crossing in enumerate(crossings)]
    obstacle_count = rng.randint(1, 5)
    tables = {"drone": drones, **_obstacles(rng, crossings, obstacle_count if has_obstacles else 0)}
    settings = (
        f"arena.min={[-_HALF_WIDTH, -_HALF_WIDTH, 0]}",
        f"arena.max={[_HALF_WIDTH, _HALF_WIDTH, _CEILING]}",
        "arena.margin=0",  # so that the sizes are those of the space that the drones' centres have
        *(tables_override(key, array) for key, array in tables.items()),
        f"mission.speed={rng.uniform(0.3, 2.5):.2f}",
        f"loop.rate={rng.choice((50, 100, 100, 150))}",
        f"filter.barrier={rng.choice(('hocbf2', 'zeroing', 'hocbf1'))}",
        *SOURCES[source],
        f"filter.buffer={default_buffer(source, 'body')}",
    )
    return draw(kind, seed, (*settings, *overrides))


def draw_loss(seed: int, kinds: tuple[str, ...] = ("position_lost",)) -> Trial:
    """A crowd in which one drone gets such a fault for good, at any time from its take-off to its mission's end."""
    trial = draw_crowd(seed)
    drone_count = next(text for text in trial.settings if text.startswith("drone=")).count("name=")
    rng = Random(f"loss {seed}")
    fault = {"kind": rng.choice(kinds), "at": rng.uniform(1.0, 9.0), "drone": f"cf{rng.randrange(drone_count)}"}
    return replace(trial, settings=(*trial.settings, tables_override("fault", [fault])))


def _drone(name: str, vehicle: str, crossing: _Crossing) -> TomlTable:
    start, start_height, goal, goal_height = crossing
    return {
        "name": name,
        "vehicle": vehicle,
        "start": [start.real, start.imag, 0.0],
        "waypoints": [[start.real, start.imag, start_height], [goal.real, goal.imag, goal_height]],
    }


def _through_the_centre(rng: Random, count: int) -> list[_Crossing]:
    """A circle, on which each drone flies to the opposite side."""
    radius = rng.uniform(1.1, 2.0)
    height = rng.uniform(0.6, 1.6)
    starts = [cmath.rect(radius, math.tau * index / count) for index in range(count)]
    return [_Crossing(start, height, -start, height) for start in starts]


def _head_on(rng: Random, count: int) -> list[_Crossing]:
    """Two rows, each drone exactly in line with one that comes the other way."""
    half_distance = rng.uniform(0.8, 2.0)
    height = rng.uniform(0.6, 1.6)
    starts = [complex(half_distance * (-1) ** index, _place_in_row(index, count)) for index in range(count)]
    return [_Crossing(start, height, -start.conjugate(), height) for start in starts]


def _at_right_angles(rng: Random, count: int) -> list[_Crossing]:
    """Two rows, of which one flies along x and the other along y."""
    height = rng.uniform(0.6, 1.6)
    crossings = []
    for index in range(count):
        start = complex(-1.9, _place_in_row(index, count))
        turn = 1j ** (index % 2)  # a quarter, for every other drone
        crossings.append(_Crossing(start * turn, height, -start.conjugate() * turn, height))
    return crossings


def _place_in_row(index: int, count: int) -> float:
    """Metres from the middle of its row, for one of so many drones that join two rows in turn."""
    last_place = (count - 1) // 2
    return _SPACING * (index // 2 - last_place / 2)


def _random_goals(rng: Random, count: int) -> list[_Crossing]:
    """Starts and goals on a grid, at random heights."""
    grid = [_SPACING * complex(x, y) for x in range(-2, 3) for y in range(-2, 3)]
    ends = zip(rng.sample(grid, count), rng.sample(grid, count), strict=True)
    return [_Crossing(start, rng.uniform(0.4, 2.0), goal, rng.uniform(0.4, 2.0)) for start, goal in ends]


def _obstacles(rng: Random, crossings: list[_Crossing], count: int) -> dict[str, list[TomlTable]]:
    """As many of `count` random obstacles as fit between the starts and the goals, by their kind."""
    ends = [end for crossing in crossings for end in (crossing.start, crossing.goal)]
    obstacles: dict[str, list[TomlTable]] = {"sphere": [], "cylinder": [], "box": []}
    for _ in range(_TRIES_PER_OBSTACLE * count):
        place = complex(rng.uniform(-1.5, 1.5), rng.uniform(-1.5, 1.5))
        size = rng.uniform(0.1, 0.35)
        is_clear = all(abs(place - end) > size + _MARGIN + _END_CLEARANCE for end in ends)
        if is_clear and sum(map(len, obstacles.values())) < count:
            center = [place.real, place.imag, rng.uniform(0.4, 1.8)]
            kind = rng.choice(list(obstacles))
            shape: TomlTable = {"center": center[:2] if kind == "cylinder" else center, "radius": size}
            if kind == "box":
                shape = {"center": center, "size": [1.4 * size, 1.4 * size, 0.8], "yaw_deg": rng.uniform(0, 90)}
            obstacles[kind].append(shape | {"margin": _MARGIN})
    return obstacles
