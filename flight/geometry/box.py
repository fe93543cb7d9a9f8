"""Boxes: table tops, walls, crates."""

import math
from random import Random
from typing import Annotated, ClassVar

from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry.block import RoundedBlock
from cfsafe.flight.geometry.cores import Block, along_axes, in_world
from cfsafe.flight.geometry.shape import MAX_EXTENT, require_margin, require_point
from cfsafe.flight.schema import key
from cfsafe.flight.vectors import Vec3, add, scaled, subtract


class Box(RoundedBlock, frozen=True):
    """An upright box. Its margin is a distance, so the edges and corners of the safe surface are round."""

    kind: ClassVar[str] = "box"
    center: Annotated[Vec3, key("Its middle", "m")]
    size: Annotated[Vec3, key("The three full edge lengths, along x, y and z before it is turned", "m")]
    yaw_deg: Annotated[float, key("Turn about the vertical, anticlockwise from above", "°")] = 0.0
    margin: Annotated[float, key("Distance from the box at which h = 0; include the drone's own size", "m", ge=0)] = 0.0

    def __post_init__(self) -> None:
        require_point("center", self.center, 3)
        if len(self.size) != 3 or not all(0 < length <= MAX_EXTENT for length in self.size):
            raise InputError(f"`size` must be 3 lengths above 0 and at most {MAX_EXTENT:g} m, got {list(self.size)}")
        if not abs(self.yaw_deg) <= 360:
            raise InputError(f"`yaw_deg` must be from -360 to 360, got {self.yaw_deg}")
        require_margin(self.margin)

    @property
    def safe_radius(self) -> float:
        return self.margin

    @property
    def own_radius(self) -> float:
        return 0.0

    def _make_block(self) -> Block:
        cos, sin = math.cos(math.radians(self.yaw_deg)), math.sin(math.radians(self.yaw_deg))
        return Block(self.center, ((cos, sin, 0.0), (-sin, cos, 0.0), (0.0, 0.0, 1.0)), scaled(self.size, 0.5))

    def ramming_target(self, chance: Random, t: float, origin: Vec3) -> Vec3:
        """A point of a face, an edge or a corner, equally often. Most face `origin`; the rest give glancing blows."""
        block = self.block
        seen_from = along_axes(block, subtract(origin, self.center))
        shares = [chance.uniform(-1.0, 1.0) for _ in range(3)]
        for axis in chance.sample(range(3), chance.randint(1, 3)):
            shares[axis] = math.copysign(1.0, seen_from[axis]) * (1.0 if chance.random() < 0.8 else -1.0)
        x, y, z = (share * half for share, half in zip(shares, block.half, strict=True))
        return add(self.center, in_world(block, (x, y, z)))
