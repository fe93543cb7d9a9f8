"""The clearance at the estimate, for the log and the live view. Verification works out its own."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from cfsafe.flight.geometry.cores import compiled_nearest_core, core_table
from cfsafe.flight.geometry.separation import Separation
from cfsafe.flight.geometry.shape import Obstacle, Shape
from cfsafe.flight.records import FilterInput
from cfsafe.flight.vectors import Vec3, subtract


class Clearance(NamedTuple):
    """How a point stands with the barrier that is nearest to it."""

    distance: float  # m to h = 0
    name: str
    h: float | None  # m², the least over the barriers that have the paper's h


class ClearanceMeter:
    """Finds the nearest of a scenario's barriers, and of the other drones."""

    def __init__(self, barriers: Mapping[str, Shape], separation: Separation) -> None:
        tabled = {name: shape for name, shape in barriers.items() if isinstance(shape, Obstacle) and shape.block}
        self._cores = core_table(tabled.values())
        self._core_names = list(tabled)
        self._nearest_core = compiled_nearest_core()
        self._others = {name: shape for name, shape in barriers.items() if name not in tabled}
        self._separation = separation

    def measure(self, t: float, position: Vec3, followed: Mapping[str, Shape], state: FilterInput) -> Clearance:
        """`followed` are the obstacles that follow a body, where they were last seen. `state` has the other drones."""
        row, least, least_h = self._nearest_core(self._cores, position)
        nearest = self._core_names[row] if row >= 0 else ""
        for name, shape in (*self._others.items(), *followed.items()):
            clearance = shape.clearance_at(t, position)
            h = shape.papers_h(clearance)
            if h is not None:
                least_h = min(least_h, h)
            if clearance < least:
                least, nearest = clearance, name
        if state.neighbours:
            clearance, name = self._nearest_drone(state)
            if clearance < least:
                least, nearest = clearance, f"drone {name}"
        return Clearance(least, nearest, least_h if least_h < math.inf else None)

    def _nearest_drone(self, state: FilterInput) -> tuple[float, str]:
        """The nearest is taken in the frame where the ellipsoid is a ball, which is as good and needs no search."""
        flattening = self._separation.sideways / self._separation.vertical
        offsets = {other.name: subtract(state.position, other.position) for other in state.neighbours}
        distances = {name: math.hypot(x, y, flattening * z) for name, (x, y, z) in offsets.items()}
        name = min(distances, key=distances.__getitem__)
        return self._separation.clearance_at(offsets[name]), name
