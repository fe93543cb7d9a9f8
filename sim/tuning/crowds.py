"""Random flights of several drones: the range over which separation is validated."""

import cmath
import math
import random

from msgspec.structs import replace

from cfsafe.sim.tuning.scenes import SOURCES, inline_table
from cfsafe.sim.tuning.trials import Trial, draw

VEHICLES = "cf21plus", "cf21", "cf21upgrade", "cf21brushless"
_HALF_WIDTH, _CEILING = 2.5, 2.5  # m
_APART = 0.7  # m between starts, and between goals
_CLEAR = 0.55  # m from an obstacle's margin to any start or goal
_MARGIN = 0.1  # m

Chance = random.Random
Leg = tuple[complex, float, complex, float]  # from where and how high, to where and how high


def draw_crowd(seed: int, *overrides: str) -> Trial:
    """Every other seed has drones that ram each other. Consecutive seeds cross that with obstacles, and each source."""
    chance = Chance(f"crowd {seed}")
    legs = chance.choice((_through_the_centre, _head_on, _crossing, _random_goals))(chance, chance.randint(2, 8))
    drones: list[dict[str, object]] = [
        {
            "name": f"cf{index}",
            "vehicle": chance.choice(VEHICLES),
            "start": [start.real, start.imag, 0.0],
            "waypoints": [[start.real, start.imag, low], [goal.real, goal.imag, high]],
        }
        for index, (start, low, goal, high) in enumerate(legs)
    ]
    tables = {"drone": drones, **_obstacles(chance, legs, chance.randint(1, 5) * (seed // 2 % 2))}
    settings = (
        f"arena.min={[-_HALF_WIDTH, -_HALF_WIDTH, 0]}",
        f"arena.max={[_HALF_WIDTH, _HALF_WIDTH, _CEILING]}",
        "arena.margin=0",  # so that the sizes are those of the space that the drones' centres have
        *(f"{kind}=[{', '.join(map(inline_table, own))}]" for kind, own in tables.items()),
        f"mission.speed={chance.uniform(0.3, 2.5):.2f}",
        f"loop.rate={chance.choice((50, 100, 100, 150))}",
        f"filter.barrier={chance.choice(('hocbf2', 'zeroing', 'hocbf1'))}",
        *list(SOURCES.values())[seed // 4 % len(SOURCES)],
        f"filter.buffer={0.03 if seed // 4 % len(SOURCES) == list(SOURCES).index('mocap') else 0.08}",
    )
    return draw("ram" if seed % 2 else "mission", seed, (*settings, *overrides))


def _through_the_centre(chance: Chance, count: int) -> list[Leg]:
    radius, height = chance.uniform(1.1, 2.0), chance.uniform(0.6, 1.6)
    places = [cmath.rect(radius, math.tau * index / count) for index in range(count)]
    return [(place, height, -place, height) for place in places]


def _head_on(chance: Chance, count: int) -> list[Leg]:
    """Two rows, each drone exactly in line with one that comes the other way."""
    reach, height = chance.uniform(0.8, 2.0), chance.uniform(0.6, 1.6)
    places = [complex(reach * (-1) ** index, _APART * (index // 2 - (count - 1) // 2 / 2)) for index in range(count)]
    return [(place, height, -place.conjugate(), height) for place in places]


def _crossing(chance: Chance, count: int) -> list[Leg]:
    """Two rows at right angles."""
    height = chance.uniform(0.6, 1.6)
    places = [complex(-1.9, _APART * (index // 2 - (count - 1) // 2 / 2)) for index in range(count)]
    turns = [1j ** (index % 2) for index in range(count)]
    return [(at * turn, height, -at.conjugate() * turn, height) for at, turn in zip(places, turns, strict=True)]


def _random_goals(chance: Chance, count: int) -> list[Leg]:
    grid = [_APART * complex(x, y) for x in range(-2, 3) for y in range(-2, 3)]
    ends = zip(chance.sample(grid, count), chance.sample(grid, count), strict=True)
    return [(start, chance.uniform(0.4, 2.0), goal, chance.uniform(0.4, 2.0)) for start, goal in ends]


def _obstacles(chance: Chance, legs: list[Leg], count: int) -> dict[str, list[dict[str, object]]]:
    """As many of `count` as fit."""
    found: dict[str, list[dict[str, object]]] = {"sphere": [], "cylinder": [], "box": []}
    for _ in range(20 * count):
        at, size = complex(chance.uniform(-1.5, 1.5), chance.uniform(-1.5, 1.5)), chance.uniform(0.1, 0.35)
        is_clear = all(abs(at - end) > size + _MARGIN + _CLEAR for leg in legs for end in (leg[0], leg[2]))
        if is_clear and sum(map(len, found.values())) < count:
            center, kind = [at.real, at.imag, chance.uniform(0.4, 1.8)], chance.choice(list(found))
            shape: dict[str, object] = {"center": center[:2] if kind == "cylinder" else center, "radius": size}
            if kind == "box":
                shape = {"center": center, "size": [1.4 * size, 1.4 * size, 0.8], "yaw_deg": chance.uniform(0, 90)}
            found[kind].append(shape | {"margin": _MARGIN})
    return found


def draw_loss(seed: int, kinds: tuple[str, ...] = ("position_lost",)) -> Trial:
    """One drone of a crowd has such a fault for good, at any time from its take-off to the end of its mission."""
    chance, trial = Chance(f"loss {seed}"), draw_crowd(seed)
    count = next(text for text in trial.settings if text.startswith("drone=")).count("name=")
    fault = {"kind": chance.choice(kinds), "at": chance.uniform(1.0, 9.0), "drone": f"cf{chance.randrange(count)}"}
    return replace(trial, settings=(*trial.settings, f"fault=[{inline_table(fault)}]"))
