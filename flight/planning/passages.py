"""Finds the narrow passages between obstacles, such as a gate's opening, which a coarse roadmap would miss."""

import numpy as np

from cfsafe.flight.geometry.primitives import Extent
from cfsafe.flight.planning.free_space import FreeSpace
from cfsafe.flight.vectors import Array

_MAX_WIDTH = 0.6  # m; the roadmap's other points find wider gaps
_CELL_SIZE = 0.25  # m; the clearest point in each cube of this size is kept
_SOFTNESS = 0.03  # m; obstacles this much further than the nearest count 1/e as much
_RUN_UP = 0.3  # m before and after an opening
_LEVEL_BIAS = 0.01  # between two posts, it makes the way through the level one
_FORWARD = (1.0, 0.1, 0.01)  # fixes the sign of an eigenvector, so that the order is the same on every machine


def passage_points(space: FreeSpace, extent: Extent) -> Array:
    """The middles of the narrow gaps, and points from which to fly through each head-on; shape (K, 3)."""
    middles = _gap_middles(space, extent)
    if len(middles) == 0:
        return middles
    crowding = space.map_by_cell(_crowding, middles, _MAX_WIDTH)
    clearest_first = middles[np.argsort(crowding, kind="stable")]
    middles = _first_with_each_key(clearest_first, np.floor(clearest_first / _CELL_SIZE))
    run_ups = _RUN_UP * space.map_by_cell(_passage_directions, middles, _MAX_WIDTH)
    return np.concatenate([middles, middles + run_ups, middles - run_ups])


def _gap_middles(space: FreeSpace, extent: Extent) -> Array:
    """The free points half-way from each anchor of an obstacle to each other obstacle that is near."""
    found = [np.empty((0, 3))]
    for shape, radius in zip(space.still, space.radii, strict=True):
        anchors = shape.anchors(extent)
        near = space.near(anchors, radius + _MAX_WIDTH)
        spans = -near.offsets(anchors)  # from each anchor to the core of each neighbour
        lengths = np.linalg.norm(spans, axis=2)
        widths = lengths - radius - near.radii
        anchor, neighbour = np.nonzero((widths > 0) & (widths < _MAX_WIDTH))
        share = (radius + widths[anchor, neighbour] / 2) / lengths[anchor, neighbour]
        found.append(anchors[anchor] + spans[anchor, neighbour] * share[:, None])
    middles = np.concatenate(found)
    middles = _first_with_each_key(middles, middles.round(2))
    return np.asarray(middles[space.map_by_cell(FreeSpace.clearance, middles, 0.0) > 0.0])


def _first_with_each_key(points: Array, keys: Array) -> Array:
    _, first = np.unique(keys, axis=0, return_index=True)
    return np.asarray(points[first])


def _nearness(space: FreeSpace, points: Array) -> Array:
    """A weight for each point and obstacle, shape (M, N), that falls quickly with their distance."""
    return np.exp(-space.distances(points) / _SOFTNESS)


def _crowding(space: FreeSpace, points: Array) -> Array:
    return np.asarray(_nearness(space, points).sum(axis=1))


def _passage_directions(space: FreeSpace, middles: Array) -> Array:
    """At each middle, the unit vector that is most nearly perpendicular to the normals of the obstacles near it."""
    offsets = space.offsets(middles)
    normals = offsets / np.maximum(np.linalg.norm(offsets, axis=2, keepdims=True), 1e-9)
    weights = _nearness(space, middles)
    scatter = np.einsum("mn,mni,mnj->mij", weights / weights.sum(axis=1, keepdims=True), normals, normals)
    scatter[:, 2, 2] += _LEVEL_BIAS
    _, eigenvectors = np.linalg.eigh(scatter)
    directions = eigenvectors[:, :, 0]  # of the least eigenvalue
    directions[directions @ _FORWARD < 0.0] *= -1.0
    return np.asarray(directions)
