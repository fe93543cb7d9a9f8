"""The ellipsoid round each drone that no other drone's centre may enter.

Every distance here is that to a tangent plane. The ellipsoid lies behind each of those, so none is ever too large.
"""

import math
from typing import Annotated

import numpy as np

from cfsafe.flight.compiled import kernel
from cfsafe.flight.geometry.primitives import Mesh, ball_mesh
from cfsafe.flight.geometry.shape import Metres
from cfsafe.flight.schema import Table, key
from cfsafe.flight.vectors import ZERO, Array, Vec3

_QUICK_ROUNDS = 2  # near the default ellipsoid, the distance then errs by 0.2 mm
_EXACT_ROUNDS = 8
_TINY = 1e-12
_ANGLES = np.linspace(0.0, math.pi / 2, 91)  # of the normals that are tried from inside


class Separation(Table, frozen=True):
    """The ellipsoid that keeps two drones apart. It is tall, to keep each out of another's downwash."""

    sideways: Annotated[float, key("Least distance between two centres at one height", "m", ge=0.1, le=5)] = 0.25
    vertical: Annotated[float, key("Least distance when one is right above the other", "m", ge=0.1, le=5)] = 0.75

    def clearance_at(self, offset: Vec3) -> float:
        """The metres from one drone's centre to the other's ellipsoid."""
        return facing_plane(self.sideways, self.vertical, math.hypot(offset[0], offset[1]), abs(offset[2]))[0]

    def clearance(self, offsets: Array) -> Array:
        """The clearance of offsets (N, 3)."""
        across = np.hypot(offsets[:, 0], offsets[:, 1])
        up = np.abs(offsets[:, 2])
        clearance = _nearest_plane(self.sideways, self.vertical, across, up, _EXACT_ROUNDS)[0]
        inside = np.flatnonzero(clearance < 0.0)
        for out, upward in zip(np.cos(_ANGLES), np.sin(_ANGLES), strict=True) if len(inside) else ():
            plane = across[inside] * out + up[inside] * upward - math.hypot(self.sideways * out, self.vertical * upward)
            clearance[inside] = np.maximum(clearance[inside], plane)
        return clearance

    def line_clearance(self, starts: Array, spans: Array) -> Array:
        """A lower bound on the clearance along each straight line from `start` to `start + span`."""
        axes = np.array([self.sideways, self.sideways, self.vertical])
        share = -(starts * spans / axes**2).sum(axis=1) / (((spans / axes) ** 2).sum(axis=1) + _TINY)
        nearest = starts + np.clip(share, 0.0, 1.0)[:, None] * spans  # where the ellipsoid is a ball
        across = np.hypot(nearest[:, 0], nearest[:, 1])
        _, out, upward = _nearest_plane(self.sideways, self.vertical, across, np.abs(nearest[:, 2]), _EXACT_ROUNDS)
        bearing = np.arctan2(nearest[:, 1], nearest[:, 0])
        normals = np.column_stack([out * np.cos(bearing), out * np.sin(bearing), np.copysign(upward, nearest[:, 2])])
        along = (normals * starts).sum(axis=1) + np.minimum((normals * spans).sum(axis=1), 0.0)
        by_ball = np.minimum(*np.outer((axes.min(), axes.max()), np.linalg.norm(nearest / axes, axis=1) - 1.0))
        return np.asarray(np.maximum(along - np.linalg.norm(normals * axes, axis=1), by_ball))

    def mesh(self, center: Vec3) -> Mesh:
        vertices, triangles = ball_mesh(ZERO, 1.0)
        return Mesh(vertices * (self.sideways, self.sideways, self.vertical) + center, triangles)


@kernel
def facing_plane(sideways: float, vertical: float, across: float, up: float) -> tuple[float, float, float]:
    """The signed distance to an ellipsoid with these semi-axes, and its normal's level and upward parts.

    `across` and `up` are the two parts of the point's offset from the centre, and neither is negative.
    """
    plane: tuple[float, float, float] = _nearest_plane(sideways, vertical, across, up, _QUICK_ROUNDS)
    if plane[0] < 0.0:  # inside, where the search can go astray
        if across - sideways >= plane[0]:
            plane = across - sideways, 1.0, 0.0
        if up - vertical > plane[0]:
            plane = up - vertical, 0.0, 1.0
    return plane


@kernel
def _nearest_plane(a: float, b: float, across: Metres, up: Metres, rounds: int) -> tuple[Metres, Metres, Metres]:
    """As `facing_plane`, for numbers or arrays, of the ellipse (a·cos, b·sin).

    Each round replaces the ellipse by its circle of curvature at the last guess, and takes the nearest point of that.
    """
    cos = across / a + _TINY
    sin = up / b + _TINY
    for _ in range(rounds):
        size = (cos * cos + sin * sin) ** 0.5
        cos, sin = cos / size, sin / size
        centre_x = (a - b * b / a) * cos * cos * cos
        centre_z = (b - a * a / b) * sin * sin * sin
        x, z = across - centre_x, up - centre_z
        radius_x, radius_z = a * cos - centre_x, b * sin - centre_z
        share = ((radius_x * radius_x + radius_z * radius_z) / (x * x + z * z + _TINY)) ** 0.5
        x, z = centre_x + share * x, centre_z + share * z
        cos = (x + abs(x)) / a + _TINY  # x + |x| clips a number or an array at 0
        sin = (z + abs(z)) / b
    out, upward = cos / a, sin / b
    size = (out * out + upward * upward) ** 0.5
    return (across * out + up * upward - (cos * cos + sin * sin) ** 0.5) / size, out / size, upward / size
