"""Capsules: legs, posts, the bars of a gate."""

import math
from random import Random
from typing import Annotated, ClassVar

from cfsafe.flight.geometry.block import RoundedBlock
from cfsafe.flight.geometry.cores import Block
from cfsafe.flight.geometry.shape import Margin, Radius, require_point, require_size
from cfsafe.flight.schema import key
from cfsafe.flight.vectors import Vec3, add, scaled, subtract


class Capsule(RoundedBlock, frozen=True):
    """A bar with round ends: every point within `radius` of the line from `start` to `end`."""

    kind: ClassVar[str] = "capsule"
    start: Annotated[Vec3, key("One end of its axis", "m")]
    end: Annotated[Vec3, key("The other end", "m")]
    radius: Radius
    margin: Margin = 0.0

    def __post_init__(self) -> None:
        require_point("start", self.start, 3)
        require_point("end", self.end, 3)
        require_size(self.radius, self.margin)

    @property
    def safe_radius(self) -> float:
        return self.radius + self.margin

    @property
    def own_radius(self) -> float:
        return self.radius

    def _make_block(self) -> Block:
        x, y, z = span = subtract(self.end, self.start)
        bearing = math.atan2(y, x)
        tilt = math.atan2(math.hypot(x, y), z)  # from the vertical
        cos, sin = math.cos(bearing), math.sin(bearing)
        rise, run = math.cos(tilt), math.sin(tilt)
        axes = (rise * cos, rise * sin, -run), (-sin, cos, 0.0), (run * cos, run * sin, rise)
        return Block(scaled(add(self.start, self.end), 0.5), axes, (0.0, 0.0, math.hypot(*span) / 2))

    def ramming_target(self, chance: Random, t: float, origin: Vec3) -> Vec3:
        """A point near one of its ends half the time, else near a point between them."""
        share = min(max(chance.uniform(-0.5, 1.5), 0.0), 1.0)
        return super().ramming_target(chance, t, add(self.start, subtract(self.end, self.start), share))
