"""Random scenes, loop rates and speeds: the range over which the shipped defaults are validated."""

import json
import math
import random

import numpy as np

from cfsafe.sim.tuning.trials import Trial, draw

KINDS = ("mission", "ram", "random", "dive", "resonate")
SOURCES = {  # the overrides that choose each
    "lighthouse": ("position.source=lighthouse",),
    "mocap": ("position.source=mocap",),
    "marker": ("position.source=mocap", "position.tracking=marker"),
    "onboard": ("position.source=onboard",),
}
_MARGIN = 0.1  # m, of each obstacle that is not tiny
_WAY = 0.3  # m; clutter leaves a tube of this radius free from start to goal
_REACH = 2.0  # m from the room's middle to the start, and to the goal

Chance = random.Random
Table = dict[str, object]


def draw_anywhere(seed: int, *overrides: str) -> Trial:
    """Consecutive seeds cross every kind of controller with every kind of scene."""
    chance = Chance(f"scene {seed}")
    scene = SCENES[scene_name(seed)](chance)
    rate, speed = chance.choice((50, 75, 100, 150, 200)), min(max(chance.uniform(0.3, 3.2), 0.5), 3.0)
    return draw(KINDS[seed % len(KINDS)], seed, (*scene, f"loop.rate={rate}", f"mission.speed={speed:.2f}", *overrides))


def scene_name(seed: int) -> str:
    return list(SCENES)[seed // len(KINDS) % len(SCENES)]


def _room(width: float, ceiling: float, **obstacles: list[Table]) -> list[str]:
    """A crossing along x, at 1 m or half way up."""
    height = round(min(ceiling / 2, 1.0), 3)
    obstacles.setdefault("sphere", [])  # the scenario's own must go
    return [
        f"arena.min=[-2.6,{-width / 2:.3f},0]",
        f"arena.max=[2.6,{width / 2:.3f},{ceiling:.3f}]",
        "arena.margin=0",  # so that the sizes are those of the space that the drone's centre has
        f"mission.start=[{-_REACH},0,0]",
        f"mission.waypoints={[[-_REACH, 0, height], [_REACH, 0, height]]}",
        *(f"{kind}=[{', '.join(map(inline_table, tables))}]" for kind, tables in obstacles.items()),
    ]


def inline_table(table: Table) -> str:
    """In TOML, to the millimetre."""
    values = (
        json.dumps(value) if isinstance(value, bool | str) else np.round(np.array(value), 3).tolist()
        for value in table.values()
    )
    return "{" + ", ".join(f"{key}={value}" for key, value in zip(table, values, strict=True)) + "}"


def _open(chance: Chance) -> list[str]:
    center = [0.0, chance.choice((0.0, chance.uniform(-0.3, 0.3))), 1.0]
    return _room(5.0, 2.5, sphere=[{"center": center, "radius": chance.uniform(0.2, 0.7), "margin": _MARGIN}])


def _clutter(chance: Chance) -> list[str]:
    bend = np.array([0.0, chance.uniform(-0.9, 0.9), chance.uniform(0.6, 1.6)])
    way = np.vstack([np.linspace((end, 0.0, 1.0), bend, 40) for end in (-_REACH, _REACH)])
    found: dict[str, list[Table]] = {"sphere": [], "cylinder": [], "box": [], "capsule": []}
    count = chance.randint(4, 12)
    while sum(map(len, found.values())) < count:
        kind, size = chance.choice(list(found)), chance.uniform(0.1, 0.4)  # size bounds the shape from its centre
        center = np.array([chance.uniform(-1.1, 1.1), chance.uniform(-1.5, 1.5), chance.uniform(0.2, 2.0)])
        axes = 2 if kind == "cylinder" else 3
        if np.linalg.norm((way - center)[:, :axes], axis=1).min() < size + _MARGIN + _WAY:
            continue
        slant = np.array([chance.uniform(0.3, 1.0) * chance.choice((-1, 1)) for _ in range(3)])
        slant *= size / np.linalg.norm(slant)
        shape: Table = {"center": center[:axes], "radius": size}
        if kind == "box":
            shape = {"center": center, "size": 2 * abs(slant), "yaw_deg": chance.uniform(0, 90)}
        elif kind == "capsule":
            shape = {"start": center - 0.8 * slant, "end": center + 0.8 * slant, "radius": 0.2 * size}
        found[kind].append(shape | {"margin": _MARGIN})
    return _room(3.5, 2.2, **found)


def _tiny(chance: Chance) -> list[str]:
    """Beads and a wire with no margin. The first bead is exactly in line with the goal."""
    places = [[0.0, 0.0, 1.0]]
    places += [[chance.uniform(-1.2, 1.2), chance.uniform(-0.6, 0.6), chance.uniform(0.6, 1.4)] for _ in range(3)]
    wire: Table = {"center": [chance.uniform(-1.0, 1.0), chance.uniform(-0.5, 0.5)], "radius": 0.005, "margin": 0.0}
    beads: list[Table] = [{"center": place, "radius": chance.uniform(0.01, 0.05), "margin": 0.0} for place in places]
    return _room(4.0, 2.5, sphere=beads, cylinder=[wire])


def _corridor(chance: Chance) -> list[str]:
    width = chance.uniform(0.8, 1.3)
    lamp: Table = {"center": [chance.uniform(-1.0, 1.0), width / 2, 1.0], "radius": 0.15, "margin": _MARGIN}
    return _room(width, 2.2, sphere=[lamp])


def _low_ceiling(chance: Chance) -> list[str]:
    pillar: Table = {"center": [0.0, chance.uniform(-0.3, 0.3)], "radius": chance.uniform(0.1, 0.3), "margin": _MARGIN}
    return _room(4.0, chance.uniform(0.8, 1.2), cylinder=[pillar])


def _moving(chance: Chance) -> list[str]:
    """A sphere swings across the way, at a mean speed of 0.2 to 0.7 m/s."""
    ends = [[chance.uniform(-0.7, 0.7), side, chance.uniform(0.8, 1.4)] for side in (-1.2, 1.2)]
    swing = math.dist(*ends) / chance.uniform(0.2, 0.7)
    ball: Table = {"center": ends[0], "radius": chance.uniform(0.1, 0.3), "margin": _MARGIN, "repeat": True}
    return _room(5.0, 2.5, sphere=[ball | {"path": [[swing, *ends[1]], [2 * swing, *ends[0]]]}])


SCENES = {
    "open": _open,
    "clutter": _clutter,
    "tiny": _tiny,
    "corridor": _corridor,
    "low ceiling": _low_ceiling,
    "moving": _moving,
}
