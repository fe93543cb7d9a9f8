"""The shapes that define the safe set, one file for each kind. Nothing outside asks which kind it has.

A new kind is its file, an entry in KINDS, and the field of that name in `Scenario`.
"""

from collections.abc import Iterable

from cfsafe.flight.geometry.arena import Arena
from cfsafe.flight.geometry.box import Box
from cfsafe.flight.geometry.capsule import Capsule
from cfsafe.flight.geometry.cylinder import Cylinder
from cfsafe.flight.geometry.region import MAX_REGIONS, Region
from cfsafe.flight.geometry.separation import Separation
from cfsafe.flight.geometry.shape import MAX_OBSTACLES, Group, Obstacle, ObstacleState, Shape
from cfsafe.flight.geometry.sphere import Sphere
from cfsafe.flight.geometry.terms import BarrierTerms

KINDS: tuple[type[Obstacle], ...] = (Sphere, Cylinder, Box, Capsule, Region)

__all__ = [
    "KINDS",
    "MAX_OBSTACLES",
    "MAX_REGIONS",
    "Arena",
    "BarrierTerms",
    "Box",
    "Capsule",
    "Cylinder",
    "Group",
    "Obstacle",
    "ObstacleState",
    "Region",
    "Separation",
    "Shape",
    "Sphere",
    "grouped",
]


def grouped(obstacles: Iterable[Obstacle], buffer: float) -> list[Group]:
    """One group for each kind that is present, grown by the buffer. Those that follow a body are left to `Followed`."""
    shapes = [shape for shape in obstacles if not shape.body]
    members = {kind: [shape for shape in shapes if isinstance(shape, kind)] for kind in KINDS}
    return [kind.group(shapes_of_kind, buffer) for kind, shapes_of_kind in members.items() if shapes_of_kind]
