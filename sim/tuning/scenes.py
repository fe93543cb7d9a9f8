"""Random scenes, loop rates and speeds: the range over which the shipped defaults are validated."""

import json
import math
from random import Random

import numpy as np

from cfsafe.flight.vectors import clamped
from cfsafe.sim.tuning.trials import Trial, draw

KINDS = ("mission", "ram", "random", "dive", "resonate")
SOURCES = {  # the overrides that choose each
    "lighthouse": ("position.source=lighthouse",),
    "mocap": ("position.source=mocap",),
    "marker": ("position.source=mocap", "position.tracking=marker"),
    "onboard": ("position.source=onboard",),
}
_MARGIN = 0.1  # m, of each obstacle that is not tiny
_FREE_TUBE = 0.3  # m; clutter leaves a tube of this radius free from start to goal
_HALF_CROSSING = 2.0  # m from the room's middle to the start, and to the goal

TomlTable = dict[str, object]


def draw_anywhere(seed: int, *overrides: str) -> Trial:
    """A trial in a random scene. Consecutive seeds cross every kind of controller with every kind of scene."""
    rng = Random(f"scene {seed}")
    scene = SCENES[scene_name(seed)](rng)
    rate = rng.choice((50, 75, 100, 150, 200))
    speed = clamped(rng.uniform(0.3, 3.2), 0.5, 3.0)  # so that the ends of the range are drawn often
    return draw(KINDS[seed % len(KINDS)], seed, (*scene, f"loop.rate={rate}", f"mission.speed={speed:.2f}", *overrides))


def scene_name(seed: int) -> str:
    """The kind of scene that `draw_anywhere` gives for this seed."""
    return list(SCENES)[seed // len(KINDS) % len(SCENES)]


def _room(width: float, ceiling: float, **obstacles: list[TomlTable]) -> list[str]:
    """The overrides for a room with these obstacles, which is crossed along x, at 1 m or half way up."""
    height = round(min(ceiling / 2, 1.0), 3)
    obstacles.setdefault("sphere", [])  # the scenario's own must go
    return [
        f"arena.min=[-2.6,{-width / 2:.3f},0]",
        f"arena.max=[2.6,{width / 2:.3f},{ceiling:.3f}]",
        "arena.margin=0",  # so that the sizes are those of the space that the drone's centre has
        f"mission.start=[{-_HALF_CROSSING},0,0]",
        f"mission.waypoints={[[-_HALF_CROSSING, 0, height], [_HALF_CROSSING, 0, height]]}",
        *(tables_override(kind, tables) for kind, tables in obstacles.items()),
    ]


def tables_override(key: str, tables: list[TomlTable]) -> str:
    """The override that sets an array of tables, with its numbers rounded to the millimetre."""
    return f"{key}=[{', '.join(map(_inline_table, tables))}]"


def _inline_table(table: TomlTable) -> str:
    return "{" + ", ".join(f"{key}={_toml_value(value)}" for key, value in table.items()) + "}"


def _toml_value(value: object) -> str:
    return json.dumps(value) if isinstance(value, bool | str) else str(np.round(np.array(value), 3).tolist())


def _open(rng: Random) -> list[str]:
    """One sphere, which half of the time is exactly in line with the goal."""
    center = [0.0, rng.choice((0.0, rng.uniform(-0.3, 0.3))), 1.0]
    return _room(5.0, 2.5, sphere=[{"center": center, "radius": rng.uniform(0.2, 0.7), "margin": _MARGIN}])


def _clutter(rng: Random) -> list[str]:
    """Obstacles of every kind, round a free way with one bend."""
    bend = np.array([0.0, rng.uniform(-0.9, 0.9), rng.uniform(0.6, 1.6)])
    way = np.vstack([np.linspace((end, 0.0, 1.0), bend, 40) for end in (-_HALF_CROSSING, _HALF_CROSSING)])
    obstacles: dict[str, list[TomlTable]] = {"sphere": [], "cylinder": [], "box": [], "capsule": []}
    count = rng.randint(4, 12)
    while sum(map(len, obstacles.values())) < count:
        kind = rng.choice(list(obstacles))
        size = rng.uniform(0.1, 0.4)  # m from its centre, within which the shape lies
        center = np.array([rng.uniform(-1.1, 1.1), rng.uniform(-1.5, 1.5), rng.uniform(0.2, 2.0)])
        dimensions = 2 if kind == "cylinder" else 3
        if np.linalg.norm((way - center)[:, :dimensions], axis=1).min() < size + _MARGIN + _FREE_TUBE:
            continue
        half_diagonal = np.array([rng.uniform(0.3, 1.0) * rng.choice((-1, 1)) for _ in range(3)])
        half_diagonal *= size / np.linalg.norm(half_diagonal)
        shape: TomlTable = {"center": center[:dimensions], "radius": size}
        if kind == "box":
            shape = {"center": center, "size": 2 * abs(half_diagonal), "yaw_deg": rng.uniform(0, 90)}
        elif kind == "capsule":
            shape = {"start": center - 0.8 * half_diagonal, "end": center + 0.8 * half_diagonal, "radius": 0.2 * size}
        obstacles[kind].append(shape | {"margin": _MARGIN})
    return _room(3.5, 2.2, **obstacles)


def _tiny(rng: Random) -> list[str]:
    """Beads and a wire with no margin. The first bead is exactly in line with the goal."""
    places = [[0.0, 0.0, 1.0]]
    places += [[rng.uniform(-1.2, 1.2), rng.uniform(-0.6, 0.6), rng.uniform(0.6, 1.4)] for _ in range(3)]
    wire: TomlTable = {"center": [rng.uniform(-1.0, 1.0), rng.uniform(-0.5, 0.5)], "radius": 0.005, "margin": 0.0}
    beads: list[TomlTable] = [{"center": place, "radius": rng.uniform(0.01, 0.05), "margin": 0.0} for place in places]
    return _room(4.0, 2.5, sphere=beads, cylinder=[wire])


def _corridor(rng: Random) -> list[str]:
    """A narrow room with a lamp on one wall."""
    width = rng.uniform(0.8, 1.3)
    lamp: TomlTable = {"center": [rng.uniform(-1.0, 1.0), width / 2, 1.0], "radius": 0.15, "margin": _MARGIN}
    return _room(width, 2.2, sphere=[lamp])


def _low_ceiling(rng: Random) -> list[str]:
    """A low room with a pillar in the way."""
    pillar: TomlTable = {"center": [0.0, rng.uniform(-0.3, 0.3)], "radius": rng.uniform(0.1, 0.3), "margin": _MARGIN}
    return _room(4.0, rng.uniform(0.8, 1.2), cylinder=[pillar])


def _moving(rng: Random) -> list[str]:
    """A sphere swings across the way, at a mean speed of 0.2 to 0.7 m/s."""
    ends = [[rng.uniform(-0.7, 0.7), side, rng.uniform(0.8, 1.4)] for side in (-1.2, 1.2)]
    swing_time = math.dist(*ends) / rng.uniform(0.2, 0.7)
    ball: TomlTable = {"center": ends[0], "radius": rng.uniform(0.1, 0.3), "margin": _MARGIN, "repeat": True}
    return _room(5.0, 2.5, sphere=[ball | {"path": [[swing_time, *ends[1]], [2 * swing_time, *ends[0]]]}])


SCENES = {
    "open": _open,
    "clutter": _clutter,
    "tiny": _tiny,
    "corridor": _corridor,
    "low ceiling": _low_ceiling,
    "moving": _moving,
}
