"""The messages that Foxglove's 3D panel draws, with the fields of its published schemas.

They are written as JSON, like the rest of the log. The classes that are a whole message give their schema its name.
"""

from typing import Any

from msgspec import Struct

LINE_STRIP = 0  # each point is joined to the next
LINE_LIST = 2  # the points are joined in pairs
_Unused = tuple[dict[str, Any], ...]  # the schemas require these lists, even if empty


class Time(Struct, frozen=True):
    """A time since the Unix epoch, or a duration."""

    sec: int = 0
    nsec: int = 0


class Vector(Struct, frozen=True, gc=False):
    """A point or a translation, in metres."""

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0


class Rotation(Vector, frozen=True, gc=False):
    """A unit quaternion."""

    w: float = 1.0


class PrimitivePose(Struct, frozen=True):
    """Where a primitive is in its entity's frame."""

    position: Vector = Vector()
    orientation: Rotation = Rotation()


class Color(Struct):
    """Red, green, blue and opacity, from 0 to 1."""

    r: float
    g: float
    b: float
    a: float


class FrameTransform(Struct):
    """The pose of one frame in another."""

    timestamp: Time
    parent_frame_id: str
    child_frame_id: str
    translation: Vector
    rotation: Rotation = Rotation()


class FrameTransforms(Struct):
    """The message that moves frames."""

    transforms: list[FrameTransform]


class TriangleListPrimitive(Struct):
    """A mesh in one colour. Each three `indices` into `points` make a triangle."""

    points: list[Vector]
    color: Color
    indices: list[int]
    colors: tuple[Color, ...] = ()
    pose: PrimitivePose = PrimitivePose()


class LinePrimitive(TriangleListPrimitive):
    """Lines in one colour. Without `indices`, the points are taken in order."""

    type: int = LINE_STRIP
    thickness: float = 2.0
    scale_invariant: bool = True  # the thickness is in pixels


class SceneEntity(Struct):
    """Meshes and lines in one frame. It replaces an earlier entity with the same `id` on its topic."""

    timestamp: Time
    frame_id: str
    id: str
    triangles: list[TriangleListPrimitive] = []
    lines: list[LinePrimitive] = []
    lifetime: Time = Time()  # zero: until it is replaced
    frame_locked: bool = True  # it moves with its frame
    metadata: _Unused = ()
    arrows: _Unused = ()
    cubes: _Unused = ()
    spheres: _Unused = ()
    cylinders: _Unused = ()
    texts: _Unused = ()
    models: _Unused = ()


class SceneUpdate(Struct):
    """The message that adds or replaces entities."""

    entities: list[SceneEntity]
    deletions: _Unused = ()
