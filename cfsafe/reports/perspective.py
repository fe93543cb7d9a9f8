"""Draws shaded triangles and lines in perspective, the farthest first, with their shadows on the floor."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from cfsafe.flight.geometry.drawing import Colour, face_normals
from cfsafe.flight.geometry.primitives import Mesh
from cfsafe.flight.vectors import Array

_FINENESS = 2  # pixels drawn along each one that is kept, against jagged edges
_DISTANCE = 2.2  # of the eye, in sizes of what is shown
_LIGHT = np.array([-0.4, 0.75, 0.53])  # towards it: right, up and to the eye
_BORDER = 0.09  # of the picture


class Strokes(NamedTuple):
    """Triangles, or pieces of a line."""

    corners: Array  # (N, 3, 3) or (N, 2, 3), m
    colours: Array  # (N, 4), from 0 to 1
    width: float = 0.0  # pixels, of a line


def path(points: Array, colour: Colour | Array, width: float) -> Strokes:
    """Broken wherever a point is not finite. It has one colour, or one for each point."""
    pieces = np.stack([points[:-1], points[1:]], axis=1)
    kept = np.isfinite(pieces).all(axis=(1, 2))
    return Strokes(pieces[kept], np.broadcast_to(colour, (len(points), 4))[1:][kept], width)


class Camera:
    def __init__(self, axes: Array, shown: Array, size: tuple[int, int]) -> None:
        """The rows of `axes` point right, up and to the eye. All the points of `shown` fit into `size` pixels."""
        self._axes, self.size = axes, size
        self._eye = (shown.min(axis=0) + shown.max(axis=0)) / 2
        self._eye += axes[2] * _DISTANCE * max(math.hypot(*np.ptp(shown, axis=0)), 1.0)
        flat = self._seen(shown)[0]
        self._middle = (flat.min(axis=0) + flat.max(axis=0)) / 2
        self._scale = (1.0 - 2.0 * _BORDER) * float((size / np.maximum(np.ptp(flat, axis=0), 0.05)).min())

    def pixels(self, points: Array) -> Array:
        return np.asarray((self._seen(points)[0] - self._middle) * self._scale * (1, -1) + np.divide(self.size, 2))

    def solid(self, mesh: Mesh, colour: Colour) -> Strokes:
        """The faces that are turned to the eye, lit from above."""
        normals, corners = face_normals(mesh), mesh.vertices[mesh.triangles]
        facing = (normals * (self._eye - corners[:, 0])).sum(axis=1) > 0.0
        light = 0.72 + 0.36 * (normals[facing] @ self._axes.T @ _LIGHT)
        colours = np.column_stack([np.minimum(np.outer(light, colour[:3]), 1.0), np.full(len(light), colour[3])])
        return Strokes(corners[facing], colours)

    def picture(self, floor: Sequence[Strokes], things: Sequence[Strokes]) -> Image.Image:
        """What lies on the floor is drawn in the given order, and the things by their distance."""
        image = Image.new("RGB", (_FINENESS * self.size[0], _FINENESS * self.size[1]), "white")
        pen = ImageDraw.Draw(image, "RGBA")
        marks = [mark for strokes in floor for mark in self._marks(strokes)]
        marks += sorted((mark for strokes in things for mark in self._marks(strokes)), key=lambda mark: -mark[0])
        for _, corners, colour, width in marks:
            if width:
                pen.line(corners, tuple(colour), width)
            else:
                pen.polygon(corners, tuple(colour))
        return image.reduce(_FINENESS)

    def _seen(self, points: Array) -> tuple[Array, Array]:
        """Tangents of the angles to the right and up, and depths."""
        local = (points - self._eye) @ self._axes.T
        depths = np.maximum(-local[..., 2], 0.05)
        return local[..., :2] / depths[..., None], depths

    def _marks(self, strokes: Strokes) -> list[tuple[float, list[float], list[int], int]]:
        corners = (_FINENESS * self.pixels(strokes.corners)).reshape(-1, 2 * strokes.corners.shape[1])
        depths, colours = self._seen(strokes.corners)[1].mean(axis=1), np.rint(255 * strokes.colours).astype(int)
        rows = zip(depths.tolist(), corners.tolist(), colours.tolist(), strict=True)
        return [(*row, round(_FINENESS * strokes.width)) for row in rows]


def shadow(strokes: Strokes, floor: float, colour: Colour) -> Strokes:
    corners = strokes.corners * (1.0, 1.0, 0.0) + (0.0, 0.0, floor)
    return Strokes(corners, np.tile(colour, (len(corners), 1)), strokes.width)
