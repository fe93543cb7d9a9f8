"""Finds the narrow ways between obstacles, such as a gate's opening, which a coarse roadmap would miss."""

import numpy as np

from cfsafe.flight.geometry.primitives import Extent
from cfsafe.flight.planning.free_space import FreeSpace
from cfsafe.flight.vectors import Array

_NARROW = 0.6  # m; the roadmap's other points find wider gaps
_CELL = 0.25  # m; the roomiest point in each cube of this size is kept
_SOFTNESS = 0.03  # m; obstacles this much further than the nearest count 1/e as much
_RUN_UP = 0.3  # m before and after an opening


def passage_points(space: FreeSpace, extent: Extent) -> Array:
    """The middles of the narrow gaps, and points from which to fly through each head-on; shape (K, 3)."""
    middles = _gap_middles(space, extent)
    if not len(middles):
        return middles
    crowding = space.by_place(lambda near, points: _nearness(near, points).sum(axis=1), middles, _NARROW)
    middles = middles[np.argsort(crowding, kind="stable")]
    middles = middles[np.unique(np.floor(middles / _CELL), axis=0, return_index=True)[1]]
    run_ups = _RUN_UP * space.by_place(_ways_through, middles, _NARROW)
    return np.concatenate([middles, middles + run_ups, middles - run_ups])


def _gap_middles(space: FreeSpace, extent: Extent) -> Array:
    """Half-way from each anchor of an obstacle to each neighbour that is near."""
    found = [np.empty((0, 3))]
    for shape, radius in zip(space.still, space.radii, strict=True):
        anchors = shape.anchors(extent)
        near = space.near(anchors, radius + _NARROW)
        spans = -near.offsets(anchors)
        apart = np.linalg.norm(spans, axis=2)
        gaps = apart - radius - near.radii
        anchor, other = np.nonzero((gaps > 0) & (gaps < _NARROW))
        share = (radius + gaps[anchor, other] / 2) / apart[anchor, other]
        found.append(anchors[anchor] + spans[anchor, other] * share[:, None])
    middles = np.concatenate(found)
    middles = middles[np.unique(middles.round(2), axis=0, return_index=True)[1]]
    return np.asarray(middles[space.by_place(FreeSpace.room, middles, 0.0) > 0.0])


def _nearness(space: FreeSpace, points: Array) -> Array:
    return np.exp(-space.distances(points) / _SOFTNESS)


def _ways_through(space: FreeSpace, middles: Array) -> Array:
    """At each middle, the direction in which the obstacles near it press least."""
    offsets = space.offsets(middles)
    normals = offsets / np.maximum(np.linalg.norm(offsets, axis=2, keepdims=True), 1e-9)
    weights = _nearness(space, middles)
    pressure = np.einsum("mn,mni,mnj->mij", weights / weights.sum(axis=1, keepdims=True), normals, normals)
    pressure[:, 2, 2] += 0.01  # between two posts, the way through is the level one
    through = np.linalg.eigh(pressure)[1][:, :, 0]
    through *= np.where(through @ (1.0, 0.1, 0.01) < 0.0, -1.0, 1.0)[:, None]  # the same order on every machine
    return np.asarray(through)
