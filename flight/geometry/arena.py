"""The room."""

from typing import Annotated

import numpy as np

from cfsafe.flight.compiled import kernel
from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry.primitives import Bounds
from cfsafe.flight.geometry.shape import Shape, require_margin, require_point
from cfsafe.flight.geometry.terms import BarrierTerms, DroneState
from cfsafe.flight.schema import key
from cfsafe.flight.vectors import Array, Vec3, add, dot, subtract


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

    def flight_bounds(self, buffer: float) -> Bounds:
        """The box that the filter keeps the drone in: `buffer` within h = 0, and `min_height` above the floor."""
        low, high = self.safe_bounds
        return add(low, (buffer, buffer, self.min_height)), subtract(high, (buffer, buffer, buffer))

    def clearance(self, t: Array, points: Array) -> Array:
        """Distance to the nearest wall or the ceiling, less the margin."""
        inside: Array = np.minimum((points[:, :2] - self.min[:2]).min(axis=1), (self.max - points).min(axis=1))
        return inside - self.margin

    def clearance_at(self, t: float, point: Vec3) -> float:
        x, y, z = point
        low, high = self.bounds
        return min(x - low[0], high[0] - x, y - low[1], high[1] - y, high[2] - z) - self.margin

    def chord_clearance(self, t0: Array, t1: Array, p0: Array, p1: Array) -> Array:
        """The clearance of each line. A box is convex, so a line is nearest to its walls at an end."""
        return np.minimum(self.clearance(t0, p0), self.clearance(t1, p1))


@kernel
def face_terms(low: Vec3, high: Vec3, state: DroneState, lag: float) -> tuple[BarrierTerms, ...]:
    """The barriers of the box between two corners: its four walls, its ceiling, and last its floor."""
    return (
        _plane_terms((1.0, 0.0, 0.0), low, state, lag),
        _plane_terms((-1.0, 0.0, 0.0), high, state, lag),
        _plane_terms((0.0, 1.0, 0.0), low, state, lag),
        _plane_terms((0.0, -1.0, 0.0), high, state, lag),
        _plane_terms((0.0, 0.0, -1.0), high, state, lag),
        _plane_terms((0.0, 0.0, 1.0), low, state, lag),
    )


@kernel
def _plane_terms(normal: Vec3, point: Vec3, state: DroneState, lag: float) -> BarrierTerms:
    distance = dot(normal, subtract(state.position, point)) - state.extra_buffer
    rate = dot(normal, state.velocity)
    return BarrierTerms(normal, distance + lag * rate, rate + lag * dot(normal, state.acceleration), 0.0, False)
