"""The room."""

from typing import Annotated

import numpy as np

from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry.primitives import Bounds
from cfsafe.flight.geometry.shape import BarrierTerms, Shape, require_margin, require_point
from cfsafe.flight.records import FilterInput
from cfsafe.flight.schema import key
from cfsafe.flight.vectors import ZERO, Array, Vec3, add


class Arena(Shape, frozen=True):
    """The box to stay in. Its floor has no clearance, since every flight begins and ends on it."""

    min: Annotated[Vec3, key("Lowest corner; its z is the floor", "m")]
    max: Annotated[Vec3, key("Highest corner", "m")]
    min_height: Annotated[float, key("Kept above the floor, except at take-off and landing", "m", ge=0)] = 0.1
    margin: Annotated[float, key("Kept from the walls and the ceiling; include the drone's own size", "m", ge=0)] = 0.0

    def __post_init__(self) -> None:
        require_point("min", self.min, 3)
        require_point("max", self.max, 3)
        if not all(low < high for low, high in zip(self.min, self.max, strict=True)):
            raise InputError(f"`min` {list(self.min)} must be below `max` {list(self.max)} on every axis")
        require_margin(self.margin)
        if not all(low < high for low, high in zip(*self.safe_bounds, strict=True)):
            raise InputError(f"a `margin` of {self.margin:g} m leaves no room between `min` and `max`")
        if not 0 <= self.min_height < self.max[2] - self.margin - self.min[2]:
            raise InputError(f"`min_height` must lie between floor and ceiling, got {self.min_height}")

    @property
    def bounds(self) -> Bounds:
        return self.min, self.max

    @property
    def safe_bounds(self) -> Bounds:
        """The box whose sides and top are h = 0: the walls and the ceiling, moved in by the margin."""
        return add(self.min, (1.0, 1.0, 0.0), self.margin), add(self.max, (1.0, 1.0, 1.0), -self.margin)

    def clearance(self, t: Array, points: Array) -> Array:
        """Distance to the nearest wall or the ceiling, less the margin."""
        inside: Array = np.minimum((points[:, :2] - self.min[:2]).min(axis=1), (self.max - points).min(axis=1))
        return inside - self.margin

    def clearance_at(self, t: float, point: Vec3) -> float:
        (x, y, z), low, high = point, self.min, self.max
        return min(x - low[0], high[0] - x, y - low[1], high[1] - y, high[2] - z) - self.margin

    def chord_clearance(self, t0: Array, t1: Array, p0: Array, p1: Array) -> Array:
        """A box is convex, so a line is nearest to its walls at an end."""
        return np.minimum(self.clearance(t0, p0), self.clearance(t1, p1))


class Faces:
    """The arena as the filter sees it: walls and ceiling moved in by the margin and the buffer, and the floor."""

    def __init__(self, arena: Arena, buffer: float) -> None:
        low, high = arena.safe_bounds
        # Axis, inward sign, coordinate and normal.
        self._walls = [
            (0, 1.0, low[0] + buffer, (1.0, 0.0, 0.0)),
            (0, -1.0, high[0] - buffer, (-1.0, 0.0, 0.0)),
            (1, 1.0, low[1] + buffer, (0.0, 1.0, 0.0)),
            (1, -1.0, high[1] - buffer, (0.0, -1.0, 0.0)),
            (2, -1.0, high[2] - buffer, (0.0, 0.0, -1.0)),
        ]
        self._with_floor = [*self._walls, (2, 1.0, low[2] + arena.min_height, (0.0, 0.0, 1.0))]

    def gaps(self, state: FilterInput, reach: float, lag: float) -> list[BarrierTerms]:
        position, gaps = state.position, []
        for axis, sign, place, (nx, ny, nz) in self._with_floor if state.floor else self._walls:
            distance = sign * (position[axis] - place)
            if distance < reach:
                rate, second = sign * state.velocity[axis], sign * (state.acceleration or ZERO)[axis]
                gaps.append(
                    BarrierTerms(nx, ny, nz, distance - state.extra_buffer + lag * rate, rate + lag * second, 0.0)
                )
        return gaps
