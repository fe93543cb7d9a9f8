"""The ellipsoid round each drone that no other drone's centre may enter."""

import math
from typing import Annotated

import numpy as np

from flight.schema import Table, key
from flight.shapes.geometry import Mesh, ball_mesh
from flight.shapes.shape import Metres
from flight.vectors import ZERO, Array, Vec3

_EXACT = 8  # rounds after which a distance is right to a micrometre
_TINY = 1e-12
_OFF_AXIS = 0.2  # for the first guess; from inside, the nearest point is seldom on the axis that one is on


class Separation(Table, frozen=True):
    """Between several drones. It is tall, to keep each out of another's downwash."""

    sideways: Annotated[float, key("Least distance between two centres at one height", "m", ge=0.1, le=5)] = 0.25
    vertical: Annotated[float, key("Least distance when one is right above the other", "m", ge=0.1, le=5)] = 0.75

    def facing(self, across: Metres, up: Metres, rounds: int = 2) -> tuple[Metres, Metres, Metres]:
        """For an offset with these two parts, neither negative: the signed distance, and the normal's two parts.

        Each round takes the ellipse for its circle of curvature at the last guess. The distance is that to a tangent
        plane, so it is never too large, however few the rounds.
        """
        a, b = self.sideways, self.vertical
        cos, sin = across / a + _OFF_AXIS, up / b + _OFF_AXIS
        size = (cos * cos + sin * sin) ** 0.5
        cos, sin, reach_x, reach_z = cos / size, sin / size, a - b * b / a, b - a * a / b
        for _ in range(rounds):
            centre_x, centre_z = reach_x * cos * cos * cos, reach_z * sin * sin * sin
            x, z, radius_x, radius_z = across - centre_x, up - centre_z, a * cos - centre_x, b * sin - centre_z
            share = ((radius_x * radius_x + radius_z * radius_z) / (x * x + z * z + _TINY)) ** 0.5
            x, z = centre_x + share * x, centre_z + share * z
            cos, sin = (x + abs(x)) / a + _TINY, (z + abs(z)) / b  # neither negative, for a number or an array
            size = (cos * cos + sin * sin) ** 0.5
            cos, sin = cos / size, sin / size
        out, upward = cos / a, sin / b
        size = (out * out + upward * upward) ** 0.5
        return (across * out + up * upward - 1.0) / size, out / size, upward / size

    def clearance_at(self, offset: Vec3) -> float:
        """m from one drone's centre to the other's ellipsoid."""
        x, y, z = offset
        return self.facing(math.hypot(x, y), abs(z))[0]

    def clearance(self, offsets: Array) -> Array:
        """The same for offsets (N, 3)."""
        return self.facing(np.hypot(offsets[:, 0], offsets[:, 1]), np.abs(offsets[:, 2]), _EXACT)[0]

    def line_clearance(self, starts: Array, spans: Array) -> Array:
        """A lower bound along each straight line: the ellipsoid lies behind any of its tangent planes."""
        scale = np.array([self.sideways, self.sideways, self.vertical])
        share = -(starts * spans / scale**2).sum(axis=1) / (((spans / scale) ** 2).sum(axis=1) + _TINY)
        nearest = starts + np.clip(share, 0.0, 1.0)[:, None] * spans
        across = np.hypot(nearest[:, 0], nearest[:, 1])
        _, out, upward = self.facing(across, np.abs(nearest[:, 2]), _EXACT)
        normals = np.column_stack([nearest[:, :2] * (out / (across + _TINY))[:, None], upward * np.sign(nearest[:, 2])])
        along = (normals * starts).sum(axis=1) + np.minimum((normals * spans).sum(axis=1), 0.0)
        # A long line can be far from that plane's point. No distance is less than its scaled one allows.
        scaled = (np.linalg.norm(nearest / scale, axis=1) - 1.0) * scale.min()
        return np.asarray(
            np.maximum(along - np.linalg.norm(normals * scale, axis=1), np.where(scaled > 0.0, scaled, -np.inf))
            - scale.max() * (scaled <= -scale.min() + _TINY)  # through the very centre, which has no normal
        )

    def mesh(self, center: Vec3) -> Mesh:
        vertices, triangles = ball_mesh(ZERO, 1.0)
        return Mesh(vertices * (self.sideways, self.sideways, self.vertical) + center, triangles)
