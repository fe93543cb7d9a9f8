"""Array geometry that several shapes share."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfsafe.flight.vectors import Array, Vec3

_BORDER = 0.4  # m outside a extent, from where an edge can still narrow a way inside it

Bounds = tuple[Vec3, Vec3]  # the lowest and the highest corner of a box


class Mesh(NamedTuple):
    vertices: Array  # (V, 3) m
    triangles: NDArray[np.intp]  # (T, 3), anticlockwise seen from outside


class Extent(NamedTuple):
    """The part of the room in which the roadmap looks for ways."""

    low: Array  # (3,) m
    high: Array
    heights: Array  # m, its levels

    def points_along(self, start: Vec3, end: Vec3, spacing: float) -> Array:
        """Evenly spaced points, (K, 3), on the part of a line that is in or just outside the extent."""
        span = np.subtract(end, start)
        steps = np.where(np.abs(span) > 1e-12, span, 1e-12)
        crossings = (np.array([self.low - _BORDER, self.high + _BORDER]) - start) / steps
        first, last = max(crossings.min(axis=0).max(), 0.0), min(crossings.max(axis=0).min(), 1.0)
        count = math.ceil((last - first) * math.hypot(*span) / spacing) + 1 if first <= last else 0
        return np.asarray(start + np.linspace(first, last, count)[:, None] * span)


def ball_mesh(center: Vec3, radius: float) -> Mesh:
    latitude = np.linspace(-math.pi / 2, math.pi / 2, 17)[:, None, None]
    return grid_mesh(radius * (np.cos(latitude) * ring_points(32) + np.sin(latitude) * (0.0, 0.0, 1.0)) + center)


def grid_mesh(grid: Array) -> Mesh:
    """From rings of points, (rings, points, 3), that run anticlockwise seen from above and are stacked upwards."""
    index = np.arange(grid.shape[0] * grid.shape[1]).reshape(grid.shape[:2])
    following = np.roll(index, -1, axis=1)
    corners = (index[:-1], following[:-1], following[1:]), (index[:-1], following[1:], index[1:])
    return Mesh(grid.reshape(-1, 3), np.concatenate([np.stack(half, axis=-1).reshape(-1, 3) for half in corners]))


def sphere_points(count: int) -> Array:
    """Evenly spread unit vectors, on a Fibonacci spiral."""
    index = np.arange(count)
    z = 1.0 - (2.0 * index + 1.0) / count
    angle, flat = index * math.pi * (3.0 - math.sqrt(5.0)), np.sqrt(1.0 - z * z)
    return np.column_stack([flat * np.cos(angle), flat * np.sin(angle), z])


def ring_points(count: int) -> Array:
    angle = np.arange(count) * math.tau / count
    return np.column_stack([np.cos(angle), np.sin(angle), np.zeros(count)])


def line_distances(starts: Array, spans: Array) -> Array:
    """The distance from the origin to each straight line from `start` to `start + span`, along the last axis."""
    share = -_dots(starts, spans) / (_dots(spans, spans) + 1e-30)
    misses = starts + np.minimum(np.maximum(share, 0.0), 1.0)[..., None] * spans
    return np.sqrt(_dots(misses, misses))


def _dots(one: Array, other: Array) -> Array:
    """Along the last axis, which is too short for `sum` to be quick."""
    products = one * other
    return np.asarray(sum((products[..., axis] for axis in range(1, products.shape[-1])), products[..., 0]))


SHELL = np.concatenate([ring_points(12), sphere_points(40)])  # directions in which ways lead round a ball
