"""Draws shaded triangles and lines in perspective by the painter's algorithm: the farthest first.

matplotlib's mplot3d orders whole artists by depth, so it cannot show a trail that passes both behind an obstacle and in
front of it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from cfsafe.flight.geometry.drawing import Colour, face_normals
from cfsafe.flight.geometry.primitives import Mesh
from cfsafe.flight.vectors import Array

_SUPERSAMPLING = 2  # pixels drawn along each one that is kept, against jagged edges
_EYE_DISTANCE = 2.2  # in diagonals of what is shown
_MIN_DIAGONAL = 1.0  # m
_MIN_FIELD_OF_VIEW = 0.05  # rad
_NEAR_PLANE = 0.05  # m
_BORDER = 0.09  # of the picture, on each side
_LIGHT = np.array([-0.4, 0.75, 0.53])  # towards the light: right, up and to the eye
_AMBIENT = 0.72
_DIFFUSE = 0.36


class Primitives(NamedTuple):
    """Triangles, or the segments of a line."""

    corners: Array  # (N, 3, 3) or (N, 2, 3), m
    colours: Array  # (N, 4), from 0 to 1
    line_width: float = 0.0  # pixels; 0 for triangles


def polyline(points: Array, colour: Colour | Array, width: float) -> Primitives:
    """A line through the points, broken wherever one is not finite. It has one colour, or one for each point."""
    segments = np.stack([points[:-1], points[1:]], axis=1)
    colours = np.broadcast_to(colour, (len(points), 4))[1:]
    is_finite = np.isfinite(segments).all(axis=(1, 2))
    return Primitives(segments[is_finite], colours[is_finite], width)


def shadow(corners: Array, floor: float, colour: Colour, line_width: float = 0.0) -> Primitives:
    """The shadow of triangles or segments, cast straight down on a floor at that z."""
    return Primitives(on_floor(corners, floor), np.tile(colour, (len(corners), 1)), line_width)


def on_floor(points: Array, floor: float) -> Array:
    return points * (1.0, 1.0, 0.0) + (0.0, 0.0, floor)


class Camera:
    """A pinhole camera that fits the points of `shown` into `size` pixels. `axes` point right, up and to the eye."""

    def __init__(self, axes: Array, shown: Array, size: tuple[int, int]) -> None:
        self._axes = axes
        self._size = size
        middle = (shown.min(axis=0) + shown.max(axis=0)) / 2
        diagonal = max(math.hypot(*np.ptp(shown, axis=0)), _MIN_DIAGONAL)
        self._eye = middle + axes[2] * _EYE_DISTANCE * diagonal
        tangents, _ = self._project(shown)
        self._middle_tangents = (tangents.min(axis=0) + tangents.max(axis=0)) / 2
        field_of_view = np.maximum(np.ptp(tangents, axis=0), _MIN_FIELD_OF_VIEW)
        self._focal_length = (1.0 - 2.0 * _BORDER) * float((size / field_of_view).min())  # pixels

    def pixels(self, points: Array) -> Array:
        """Where world points are in the picture, from its top left corner."""
        tangents, _ = self._project(points)
        return np.asarray((tangents - self._middle_tangents) * self._focal_length * (1, -1) + np.divide(self._size, 2))

    def lit_faces(self, mesh: Mesh, colour: Colour) -> Primitives:
        """The triangles of a mesh that are turned to the eye, lit from above."""
        normals = face_normals(mesh)
        corners = mesh.vertices[mesh.triangles]
        is_facing = (normals * (self._eye - corners[:, 0])).sum(axis=1) > 0.0
        brightness = _AMBIENT + _DIFFUSE * (normals[is_facing] @ self._axes.T @ _LIGHT)
        rgb = np.minimum(np.outer(brightness, colour.rgb), 1.0)
        return Primitives(corners[is_facing], np.column_stack([rgb, np.full(len(rgb), colour.opacity)]))

    def render(self, on_the_floor: Sequence[Primitives], in_the_air: Sequence[Primitives]) -> Image.Image:
        """Draws what lies on the floor in the given order, and over it the rest from the farthest to the nearest."""
        width, height = self._size
        image = Image.new("RGB", (_SUPERSAMPLING * width, _SUPERSAMPLING * height), "white")
        pen = ImageDraw.Draw(image, "RGBA")
        self._draw(pen, on_the_floor, by_depth=False)
        self._draw(pen, in_the_air, by_depth=True)
        return image.reduce(_SUPERSAMPLING)

    def _project(self, points: Array) -> tuple[Array, Array]:
        """The tangents of the points' angles to the right and up, and their depths."""
        local = (points - self._eye) @ self._axes.T
        depths = np.maximum(-local[..., 2], _NEAR_PLANE)
        return local[..., :2] / depths[..., None], depths

    def _draw(self, pen: ImageDraw.ImageDraw, groups: Sequence[Primitives], by_depth: bool) -> None:
        corners: list[list[float]] = []  # x and y of each corner, in pixels
        colours: list[list[int]] = []
        line_widths: list[int] = []
        depths: list[float] = []
        for group in groups:
            count, corner_count, _ = group.corners.shape
            corners += (_SUPERSAMPLING * self.pixels(group.corners)).reshape(count, 2 * corner_count).tolist()
            colours += np.rint(255 * group.colours).astype(int).tolist()
            line_widths += [round(_SUPERSAMPLING * group.line_width)] * count
            _, corner_depths = self._project(group.corners)
            depths += corner_depths.mean(axis=1).tolist()
        order = np.argsort(np.negative(depths), kind="stable").tolist() if by_depth else range(len(depths))
        for index in order:
            if line_widths[index]:
                pen.line(corners[index], tuple(colours[index]), line_widths[index])
            else:
                pen.polygon(corners[index], tuple(colours[index]))
