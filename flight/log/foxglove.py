"""The messages that Foxglove's 3D panel draws, with the names and fields of its published schemas."""

from typing import Any

from msgspec import Struct

LINE_STRIP, LINE_LIST = 0, 2
_Unused = tuple[dict[str, Any], ...]  # the schemas require these lists, even if empty


class Time(Struct, frozen=True):
    sec: int = 0
    nsec: int = 0


class Vector(Struct, frozen=True, gc=False):
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0


class Rotation(Vector, frozen=True, gc=False):
    w: float = 1.0


class PrimitivePose(Struct, frozen=True):
    position: Vector = Vector()
    orientation: Rotation = Rotation()


class Color(Struct):
    r: float
    g: float
    b: float
    a: float


class FrameTransform(Struct):
    timestamp: Time
    parent_frame_id: str
    child_frame_id: str
    translation: Vector
    rotation: Rotation = Rotation()


class FrameTransforms(Struct):
    transforms: list[FrameTransform]


class TriangleListPrimitive(Struct):
    points: list[Vector]
    color: Color
    indices: list[int]
    colors: tuple[Color, ...] = ()
    pose: PrimitivePose = PrimitivePose()


class LinePrimitive(TriangleListPrimitive):
    type: int = LINE_STRIP
    thickness: float = 2.0
    scale_invariant: bool = True  # the thickness is in pixels


class SceneEntity(Struct):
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
    entities: list[SceneEntity]
    deletions: _Unused = ()
