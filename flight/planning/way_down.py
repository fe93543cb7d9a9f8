"""Finds out before take-off whether moving obstacles will cut the drone off from the floor for long."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from cfsafe.flight.geometry import Obstacle
from cfsafe.flight.planning.free_space import FreeSpace
from cfsafe.flight.vectors import Array

LONGEST_CLOSURE = 20.0  # s for which a landing can wait for its way to open
_COARSE_STEP = 2.0  # s between the moments of a flight at which the way down is looked at
_FINE_STEP = 1.0  # s, once it has been found closed
_SPACING = 0.1  # m between the nodes of the grid, and between the points of the straight way down
_MAX_NODES = (40, 40, 32)  # along each axis
_LOOKED_WITHIN = 0.05  # m; only the sign of a clearance matters


class WayDown:
    """The ways from a place to the floor that keep out of every margin. They may use up the buffer."""

    def __init__(self, space: FreeSpace, moving: Sequence[Obstacle], floor: float, buffer: float) -> None:
        self._space = space
        self._moving = moving
        self._buffer = buffer
        self._low = np.array([*(space.low[:2] - buffer), floor])
        self._high = space.high + buffer

    def first_closure(self, times: Array, positions: Array, until: float) -> float | None:
        """The first time, up to `until`, from which a flight has no way down for LONGEST_CLOSURE. None if never."""

        def is_closed(t: float) -> bool:
            return self._is_closed(t, positions[min(int(np.searchsorted(times, t)), len(times) - 1)])

        open_at = -np.inf
        for t in (*np.arange(times[0], until, _COARSE_STEP).tolist(), until):
            if t > open_at and is_closed(t):
                waiting = np.arange(t + _FINE_STEP, t + LONGEST_CLOSURE, _FINE_STEP).tolist()
                open_at = next((later for later in waiting if not is_closed(later)), np.inf)
                if open_at == np.inf:
                    return float(t)
        return None

    def _is_closed(self, t: float, position: Array) -> bool:
        """Whether what moves bars every way down from there at that time."""
        heights = np.arange(self._low[2], position[2], _SPACING)
        straight_down = np.column_stack([np.tile(position[:2], (len(heights), 1)), heights])
        if (self._is_clear_of_still(straight_down) & self._is_clear_of_moving(t, straight_down)).all():
            return False
        is_free = self._is_node_clear_of_still & self._is_clear_of_moving(t, self._nodes)
        # The grid may be too coarse for a gap between still obstacles, and the drone has come through that.
        return not self._reaches_floor(is_free, position) and self._reaches_floor(
            self._is_node_clear_of_still, position
        )

    def _reaches_floor(self, is_free: NDArray[np.bool_], position: Array) -> bool:
        """Whether free nodes connect the floor with the free node that is nearest to the position."""
        if not is_free.any():
            return False
        parts, _ = ndimage.label(is_free.reshape(self._shape))
        nearest = np.linalg.norm(self._nodes[is_free] - position, axis=1).argmin()
        return bool((parts[:, :, 0] == parts.ravel()[is_free][nearest]).any())

    def _is_clear_of_moving(self, t: float, points: Array) -> NDArray[np.bool_]:
        is_clear = np.ones(len(points), dtype=bool)
        for shape in self._moving:
            is_clear &= shape.rough_clearance(np.full(len(points), t), points, _LOOKED_WITHIN) > 0.0
        return is_clear

    def _is_clear_of_still(self, points: Array) -> NDArray[np.bool_]:
        return np.asarray(self._space.distances(points).min(axis=1, initial=np.inf) > -self._buffer)

    @functools.cached_property
    def _shape(self) -> list[int]:
        counts = np.minimum((self._high - self._low) // _SPACING + 2, _MAX_NODES)
        return [int(count) for count in counts]

    @functools.cached_property
    def _nodes(self) -> Array:
        axes = map(np.linspace, self._low, self._high, self._shape)
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)

    @functools.cached_property
    def _is_node_clear_of_still(self) -> NDArray[np.bool_]:
        return np.concatenate([self._is_clear_of_still(slab) for slab in np.split(self._nodes, self._shape[0])])
