"""A formula's distances on a grid. They are good to a millimetre or so, which serves routes and pictures."""

import functools
import math

import numpy as np
from scipy import ndimage

from cfsafe.flight.geometry.formula.columns import NORMAL, SPEED
from cfsafe.flight.geometry.formula.solid import FAR, solid_for
from cfsafe.flight.geometry.primitives import SHELL, Mesh
from cfsafe.flight.vectors import Array, Vec3

_STRIDE = 0.05  # m between the samples of a line
_WAY_SPACING = 0.3  # m between the points of a route's map
_FORESIGHT = np.arange(0.0, 30.0, 0.25)  # s at which a moving surface is looked for under a landing


class Field:
    """Without `t`, it is of every place that the solid will cover."""

    def __init__(self, formula: str, low: Vec3, high: Vec3, nodes: int, t: float | None) -> None:
        solid, size = solid_for(formula), np.subtract(high, low)
        self._spacing = spacing = max(float(size.prod() / nodes) ** (1 / 3), 0.03)
        shape = np.maximum(np.ceil(size / spacing - 1e-9).astype(int), 1) + 1
        self._low, self._steps = np.array(low), size / (shape - 1)
        points = np.ascontiguousarray(self._low + self._steps * np.indices(shape.tolist()).reshape(3, -1).T)
        if t is None:
            is_free = np.ones(len(points), dtype=bool)
            for when in _FORESIGHT.tolist():
                is_free[is_free] = solid.values(points[is_free], when)[:, 0] > 0.0
            apart = ndimage.distance_transform_edt(is_free.reshape(shape), self._steps)
            self._grid = np.full(shape, FAR) if is_free.all() else apart - spacing
            return
        self.seeds = solid.cloud(low, high, t, spacing)[0]
        if not len(self.seeds):
            self._grid = np.where(solid.values(points, t)[:, 0] > 0.0, FAR, -FAR).reshape(shape)
            return
        owners = np.full(shape, -1)
        nearest = np.clip(np.round((self.seeds[:, :3] - low) / self._steps).astype(int), 0, shape - 1)
        owners[tuple(nearest.T)] = np.arange(len(self.seeds))
        indices = ndimage.distance_transform_edt(owners < 0, self._steps, return_distances=False, return_indices=True)
        starts = np.ascontiguousarray(self.seeds[owners[tuple(indices)].ravel(), :3])
        self._grid = grid = solid.distances_from(starts, points, t).reshape(shape)
        grid[(grid < 0.6 * spacing) & (ndimage.minimum_filter(grid, 3) > 0.0)] = -0.1 * spacing  # too thin for the grid

    @functools.cached_property
    def _spline(self) -> Array:
        return np.asarray(ndimage.spline_filter(self._grid, mode="nearest"))

    def at(self, points: Array, is_rough: bool = False) -> Array:
        """Of any shape (..., 3). Outside the grid it is that at the edge. The rough one is eight times as quick."""
        places = np.moveaxis((points - self._low) / self._steps, -1, 0)
        grid, order = (self._grid, 1) if is_rough else (self._spline, 3)
        return np.asarray(ndimage.map_coordinates(grid, places, order=order, mode="nearest", prefilter=False))

    def along(self, starts: Array, ends: Array) -> Array:
        """The least on each line, by a parabola through the lowest of its samples."""
        spans = ends - starts
        count = min(math.ceil(np.linalg.norm(spans, axis=1).max(initial=0.0) / _STRIDE), 200) + 3
        marks = np.linspace(0.0, 1.0, count)
        lowest = self.at(starts[:, None] + spans[:, None] * marks[:, None], is_rough=True).argmin(axis=1)
        around = marks[np.clip(lowest, 1, count - 2)[:, None] + (-1, 0, 1)]
        before, middle, after = self.at(starts[:, None] + spans[:, None] * around[..., None]).T
        slope, bend = (after - before) / 2, np.maximum(before - 2.0 * middle + after, 1e-12)
        shift = np.clip(-slope / bend, -1.0, 1.0)
        return np.asarray(np.minimum(middle + shift * (slope + 0.5 * bend * shift), np.minimum(before, after)))

    def mesh(self, level: float) -> Mesh | None:
        from skimage.measure import marching_cubes

        if not self._grid.min() < level < self._grid.max():
            return None
        vertices, triangles, _, _ = marching_cubes(self._grid, level, spacing=tuple(self._steps))  # type: ignore[no-untyped-call]
        return Mesh(vertices + self._low, triangles.astype(np.intp))

    def spread_seeds(self) -> Array:
        return _one_a_cube(self.seeds)

    def points_around(self, reach: float) -> Array:
        """At that distance from the surface, and in the middle of each opening that is too narrow for it."""
        seeds, marks = self.seeds, np.linspace(0.1, 1.0, 19) * reach
        rays = seeds[:, None, :3] + seeds[:, None, NORMAL:SPEED] * marks[:, None]
        rooms = self.at(rays, is_rough=True)
        best = rooms.argmax(axis=1)
        points, room = rays[np.arange(len(rays)), best], rooms.max(axis=1)
        shells = [np.empty((0, 3))]
        for center, radius, shell in self._shells(reach):
            shells.append(shell)
            is_covered = (room > 0.9 * reach) & (np.abs(np.linalg.norm(points - center, axis=1) - radius) < 0.05)
            points, room = points[~is_covered], room[~is_covered]
        return np.concatenate([*shells, _one_a_cube(points[np.argsort(-room, kind="stable")])])

    def _shells(self, reach: float) -> list[tuple[Array, float, Array]]:
        """A few evenly spread points do for each part that is a ball. With its centre and their radius."""
        labels, count = ndimage.label(ndimage.minimum_filter(self._grid, 3) < 0.0)
        owners = ndimage.map_coordinates(labels, ((self.seeds[:, :3] - self._low) / self._steps).T, order=0)
        shells = []
        for label in range(1, min(count, 50) + 1):
            if len(own := self.seeds[owners == label]) >= 4:  # each is the centre plus the radius times its normal
                terms = np.column_stack([np.tile(np.eye(3), (len(own), 1)), own[:, NORMAL:SPEED].ravel()])
                fit = np.linalg.lstsq(terms, own[:, :3].ravel())[0]
                fits = np.abs(terms @ fit - own[:, :3].ravel()).max() < 0.01
                is_curved = own[:, NORMAL:SPEED].std(0).min() > 0.01  # any ball fits a flat wall
                if fits and is_curved and 0.0 < fit[3] < 5.0:
                    shells.append((fit[:3], fit[3] + reach, fit[:3] + (fit[3] + reach) * SHELL))
        return shells


def _one_a_cube(rows: Array) -> Array:
    """The first of the rows that fall in each cube of a coarse grid."""
    return np.asarray(rows[np.sort(np.unique(rows[:, :3] // _WAY_SPACING, axis=0, return_index=True)[1])])


field_for = functools.lru_cache(maxsize=32)(Field)
