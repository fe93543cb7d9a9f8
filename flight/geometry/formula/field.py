"""A formula's signed distances on a grid. They are good to a millimetre or so, which serves routes and pictures."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from cfsafe.flight.geometry.formula.layouts import SAMPLE, Records
from cfsafe.flight.geometry.formula.solid import FAR, Solid, solid_for
from cfsafe.flight.geometry.primitives import SHELL, Mesh
from cfsafe.flight.vectors import Array, Vec3

_MIN_SPACING = 0.03  # m between nodes
_SWEEP_TIMES = np.arange(0.0, 30.0, 0.25)  # s at which a moving surface is looked for under a landing
_THIN_DISTANCE = 0.6  # spacings; a node this near to the surface, with no node inside beside it, is by something thin
_THIN_DEPTH = 0.1  # spacings by which such a node is counted as inside, so that the grid shows it
_LINE_STEP = 0.05  # m between the samples of a line
_MAX_LINE_STEPS = 200

# The roadmap's points.
_ROADMAP_SPACING = 0.3  # m
_RAY_SHARES = np.linspace(0.1, 1.0, 19)  # of the wanted distance, at which each normal is tried
_OPEN_SHARE = 0.9  # of the wanted distance; a point with less is in an opening
_SHELL_TOLERANCE = 0.05  # m from a ball's shell, within which that stands in for a point

# Parts of the solid that are balls.
_MAX_PARTS = 50  # that are tried
_MIN_BALL_SAMPLES = 4
_BALL_TOLERANCE = 0.01  # m
_MIN_NORMAL_SPREAD = 0.01  # the standard deviation of the normals on each axis; any ball fits a flat wall
_MAX_BALL_RADIUS = 5.0  # m


class _Ball(NamedTuple):
    center: Array
    radius: float


class DistanceField:
    """The distances at about `node_count` nodes in a box, at time `t`.

    Without `t`, they are from every place that the solid will cover.
    """

    def __init__(self, formula: str, low: Vec3, high: Vec3, node_count: int, t: float | None) -> None:
        size = np.subtract(high, low)
        self._spacing = max(float(size.prod() / node_count) ** (1 / 3), _MIN_SPACING)
        self._shape = np.maximum(np.ceil(size / self._spacing - 1e-9).astype(int), 1) + 1
        self._low = np.array(low)
        self._steps = size / (self._shape - 1)  # m between nodes along each axis
        nodes = np.ascontiguousarray(self._low + self._steps * np.indices(self._shape.tolist()).reshape(3, -1).T)
        solid = solid_for(formula)
        if t is None:
            self._samples = np.empty(0, SAMPLE)
            self._grid = self._swept_distances(solid, nodes)
        else:
            self._samples, _ = solid.sample(low, high, t, self._spacing)
            self._grid = self._signed_distances(solid, nodes, t)

    def at(self, points: Array) -> Array:
        """The distance at points of any shape (..., 3). Outside the grid it is that at the edge."""
        return self._interpolate(self._spline, points, order=3)

    def least_along(self, starts: Array, ends: Array) -> Array:
        """The least distance on each line, by a parabola through the lowest of its samples."""
        spans = ends - starts
        longest = np.linalg.norm(spans, axis=1).max(initial=0.0)
        count = min(math.ceil(longest / _LINE_STEP), _MAX_LINE_STEPS) + 3
        shares = np.linspace(0.0, 1.0, count)
        lowest = self._roughly_at(starts[:, None] + spans[:, None] * shares[:, None]).argmin(axis=1)
        around_lowest = shares[np.clip(lowest, 1, count - 2)[:, None] + (-1, 0, 1)]
        before, middle, after = self.at(starts[:, None] + spans[:, None] * around_lowest[..., None]).T
        slope = (after - before) / 2
        curvature = np.maximum(before - 2.0 * middle + after, 1e-12)
        vertex = np.clip(-slope / curvature, -1.0, 1.0)
        at_vertex = middle + vertex * (slope + 0.5 * curvature * vertex)
        return np.asarray(np.minimum(at_vertex, np.minimum(before, after)))

    def mesh(self, level: float) -> Mesh | None:
        """The surface at that distance; None if the box has none of it."""
        from skimage.measure import marching_cubes

        if not self._grid.min() < level < self._grid.max():
            return None
        vertices, triangles, _, _ = marching_cubes(self._grid, level, spacing=tuple(self._steps))  # type: ignore[no-untyped-call]
        return Mesh(vertices + self._low, triangles.astype(np.intp))

    def surface_points(self) -> Array:
        """Points all over the surface, as far apart as the roadmap's."""
        return _thinned(self._samples["position"])

    def points_around(self, reach: float) -> Array:
        """Points at that distance from the surface, and in the middle of each opening that is too narrow for it."""
        positions = self._samples["position"]
        normals = self._samples["normal"]
        rays = positions[:, None] + normals[:, None] * (_RAY_SHARES * reach)[:, None]
        along_rays = self._roughly_at(rays)
        points = rays[np.arange(len(rays)), along_rays.argmax(axis=1)]
        distances = along_rays.max(axis=1)

        # A few evenly spread points do for each part that is a ball.
        shells = []
        for ball in self._balls():
            shell_radius = ball.radius + reach
            shells.append(ball.center + shell_radius * SHELL)
            is_on_shell = np.abs(np.linalg.norm(points - ball.center, axis=1) - shell_radius) < _SHELL_TOLERANCE
            is_covered = is_on_shell & (distances > _OPEN_SHARE * reach)
            points = points[~is_covered]
            distances = distances[~is_covered]
        clearest_first = points[np.argsort(-distances, kind="stable")]
        return np.concatenate([*shells, _thinned(clearest_first)])

    def _swept_distances(self, solid: Solid, nodes: Array) -> Array:
        """The grid of distances from the nodes that the solid covers at any time."""
        is_free = np.ones(len(nodes), dtype=bool)
        for t in _SWEEP_TIMES.tolist():
            is_free[is_free] = solid.is_outside(nodes[is_free], t)
        if is_free.all():
            return np.full(self._shape, FAR)
        return np.asarray(ndimage.distance_transform_edt(is_free.reshape(self._shape), self._steps) - self._spacing)

    def _signed_distances(self, solid: Solid, nodes: Array, t: float) -> Array:
        """The grid of distances at one time. The search for each node's closest point starts from a sample near it."""
        if len(self._samples) == 0:
            return np.where(solid.is_outside(nodes, t), FAR, -FAR).reshape(self._shape)
        positions = self._samples["position"]
        sample_at = np.full(self._shape, -1)  # the index of a sample beside each node, if there is one
        nearest_nodes = np.clip(np.round(self._grid_coordinates(positions)).astype(int), 0, self._shape - 1)
        sample_at[tuple(nearest_nodes.T)] = np.arange(len(positions))
        nearest_sampled = ndimage.distance_transform_edt(
            sample_at < 0, self._steps, return_distances=False, return_indices=True
        )
        starts = np.ascontiguousarray(positions[sample_at[tuple(nearest_sampled)].ravel()])
        grid = solid.distances_from(starts, nodes, t).reshape(self._shape)
        is_by_thin_part = (grid < _THIN_DISTANCE * self._spacing) & (ndimage.minimum_filter(grid, 3) > 0.0)
        grid[is_by_thin_part] = -_THIN_DEPTH * self._spacing
        return grid

    @functools.cached_property
    def _spline(self) -> Array:
        """The coefficients of the cubic spline through the grid."""
        return np.asarray(ndimage.spline_filter(self._grid, mode="nearest"))

    def _grid_coordinates(self, points: Array) -> Array:
        return np.asarray((points - self._low) / self._steps)

    def _roughly_at(self, points: Array) -> Array:
        """Like `at`, but linear between the nodes, which is eight times as quick."""
        return self._interpolate(self._grid, points, order=1)

    def _interpolate(self, coefficients: Array, points: Array, order: int) -> Array:
        coordinates = np.moveaxis(self._grid_coordinates(points), -1, 0)
        return np.asarray(
            ndimage.map_coordinates(coefficients, coordinates, order=order, mode="nearest", prefilter=False)
        )

    def _balls(self) -> list[_Ball]:
        """The connected parts of the solid that are balls."""
        labels, count = ndimage.label(ndimage.minimum_filter(self._grid, 3) < 0.0)
        label_of = ndimage.map_coordinates(labels, self._grid_coordinates(self._samples["position"]).T, order=0)
        fits = (_fit_ball(self._samples[label_of == label]) for label in range(1, min(count, _MAX_PARTS) + 1))
        return [ball for ball in fits if ball is not None]


def _fit_ball(samples: Records) -> _Ball | None:
    """The ball on which these samples lie, if any: by least squares on position = centre + radius·normal."""
    if len(samples) < _MIN_BALL_SAMPLES:
        return None
    matrix = np.column_stack([np.tile(np.eye(3), (len(samples), 1)), samples["normal"].ravel()])
    positions = samples["position"].ravel()
    solution = np.linalg.lstsq(matrix, positions)[0]
    ball = _Ball(center=solution[:3], radius=solution[3])
    fits = np.abs(matrix @ solution - positions).max() < _BALL_TOLERANCE
    is_curved = samples["normal"].std(axis=0).min() > _MIN_NORMAL_SPREAD
    return ball if fits and is_curved and 0.0 < ball.radius < _MAX_BALL_RADIUS else None


def _thinned(points: Array) -> Array:
    """The first of the points in each cube of a coarse grid."""
    _, first = np.unique(points // _ROADMAP_SPACING, axis=0, return_index=True)
    return np.asarray(points[np.sort(first)])


field_for = functools.lru_cache(maxsize=32)(DistanceField)
