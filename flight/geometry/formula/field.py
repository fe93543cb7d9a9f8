"""A formula's signed distances on a grid. They are good to a millimetre or so, which serves routes and pictures."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from cfsafe.flight.geometry.formula.grid import Grid
from cfsafe.flight.geometry.formula.layouts import Records
from cfsafe.flight.geometry.formula.solid import FAR, Solid, solid_for
from cfsafe.flight.geometry.primitives import SHELL, Mesh
from cfsafe.flight.vectors import Array, Vec3

_MIN_SPACING = 0.03  # m between nodes
_THIN_DISTANCE = 0.6  # spacings; a node this near to the surface, with no node inside beside it, is by something thin
_THIN_DEPTH = 0.1  # spacings by which such a node is counted as inside, so that the grid shows it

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


class _Lattice(NamedTuple):
    """Nodes that fill a box."""

    low: Array
    steps: Array  # m between nodes along each axis
    spacing: float  # m, which no step exceeds
    shape: tuple[int, ...]
    nodes: Array  # (N, 3)


def _lattice(low: Vec3, high: Vec3, node_count: int) -> _Lattice:
    size = np.subtract(high, low)
    spacing = max(float(size.prod() / node_count) ** (1 / 3), _MIN_SPACING)
    counts = np.maximum(np.ceil(size / spacing - 1e-9).astype(int), 1) + 1
    steps = size / (counts - 1)
    nodes = np.ascontiguousarray(low + steps * np.indices(counts.tolist()).reshape(3, -1).T)
    return _Lattice(np.array(low), steps, spacing, tuple(counts.tolist()), nodes)


@functools.lru_cache(maxsize=32)
def swept_distances(formula: str, low: Vec3, high: Vec3, node_count: int, duration: float) -> Grid:
    """Lower bounds on the distances in a box from every place that the solid covers from time 0 to `duration`.

    A node is covered unless the whole cube round it is proven to stay clear, so nothing is too thin or too quick.
    """
    lattice = _lattice(low, high, node_count)
    is_clear = solid_for(formula).stay_clear(lattice.nodes, lattice.spacing / 2, duration).reshape(lattice.shape)
    if is_clear.all():
        return Grid(np.full(lattice.shape, FAR), lattice.low, lattice.steps)
    half_diagonal = math.sqrt(3.0) * lattice.spacing / 2
    return Grid(ndimage.distance_transform_edt(is_clear, lattice.steps) - half_diagonal, lattice.low, lattice.steps)


class DistanceField:
    """The distances at about `node_count` nodes in a box, at time `t`."""

    def __init__(self, formula: str, low: Vec3, high: Vec3, node_count: int, t: float) -> None:
        self._low, self._steps, self._spacing, self._shape, nodes = _lattice(low, high, node_count)
        solid = solid_for(formula)
        self._samples, _ = solid.sample(low, high, t, self._spacing)
        self._grid = self._signed_distances(solid, nodes, t)

    @functools.cached_property
    def distances(self) -> Grid:
        return Grid(self._grid, self._low, self._steps)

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
        coordinates = np.moveaxis(self._grid_coordinates(rays), -1, 0)
        along_rays = ndimage.map_coordinates(self._grid, coordinates, order=1, mode="nearest")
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

    def _signed_distances(self, solid: Solid, nodes: Array, t: float) -> Array:
        """The grid of distances at one time. The search for each node's closest point starts from a sample near it."""
        if len(self._samples) == 0:
            return np.where(solid.is_outside(nodes, t), FAR, -FAR).reshape(self._shape)
        positions = self._samples["position"]
        sample_at = np.full(self._shape, -1)  # the index of a sample beside each node, if there is one
        nearest_nodes = np.clip(np.round(self._grid_coordinates(positions)).astype(int), 0, np.subtract(self._shape, 1))
        sample_at[tuple(nearest_nodes.T)] = np.arange(len(positions))
        nearest_sampled = ndimage.distance_transform_edt(
            sample_at < 0, self._steps, return_distances=False, return_indices=True
        )
        starts = np.ascontiguousarray(positions[sample_at[tuple(nearest_sampled)].ravel()])
        grid = solid.distances_from(starts, nodes, t).reshape(self._shape)
        is_by_thin_part = (grid < _THIN_DISTANCE * self._spacing) & (ndimage.minimum_filter(grid, 3) > 0.0)
        grid[is_by_thin_part] = -_THIN_DEPTH * self._spacing
        return grid

    def _grid_coordinates(self, points: Array) -> Array:
        return np.asarray((points - self._low) / self._steps)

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
