"""The set in which a formula is not positive. Distances are from its surface, in metres, and negative inside."""

import functools
import math
from typing import Any

import numpy as np

from cfsafe.flight.compiled import entry_point, kernel
from cfsafe.flight.geometry.formula import certificates, contacts, surface
from cfsafe.flight.geometry.formula import tape as op
from cfsafe.flight.geometry.formula.columns import CONTACT_WIDTH, DISTANCE, EARLY, HALF, MIDDLE, SEED_WIDTH, triple
from cfsafe.flight.geometry.formula.parser import parse
from cfsafe.flight.geometry.formula.surface import approach, is_safe, norm, settle, subtract
from cfsafe.flight.records import FilterInput
from cfsafe.flight.vectors import ZERO, Array, Vec3

REACH = 4.0  # m within which the filter sees a surface
FAR = 64.0  # m; no distance is given as more
_CELL, _SLOT = 0.25, 0.1  # m and s, for which one set of seeds serves
_SCALES = (1.0, 4.0, 16.0)  # of the cell and the reach, where nothing nearer is found
_SPREAD = 0.5  # the seeds' spacing over their distance
_MOST_CELLS = 4000
_ROUGH, _FINE, _MOST_FINE = 0.2, 0.02, 2000  # shares of a distance that a proof may lose; lines that get the second
_LONGEST_LINE, _MOST_PIECES = 0.03, 32  # s, if the surface moves

_ROWS, _LIST = np.zeros((1, 1)), np.zeros(1)  # examples of the kernels' types


@kernel
def _distances_from(tape: Array, points: Array, starts: Array, t: float, out: Array) -> None:
    for row in range(len(points)):
        point = triple(points, row, 0)
        place = triple(starts, row, 0)
        spot = settle(tape, place, t, 0.1)
        if spot.slope > 0.0:
            place = approach(tape, spot, point, t, math.inf)[0].place
        out[row] = norm(subtract(point, place)) * (1.0 if is_safe(tape, point, t) else -1.0)


class Solid:
    """Seeds are points of the surface round a cell of space. They depend on the cell alone, so replay is exact."""

    def __init__(self, formula: str) -> None:
        self._tape = parse(formula)
        self.moves = bool((self._tape[:, op.OPERATION] == op.T).any())
        self._cells: dict[tuple[float, ...], tuple[Array, float]] = {}
        self._sow = entry_point(surface.sow, _ROWS, ZERO, ZERO, 0.0, 0.0, 0.0, _ROWS, _ROWS)
        self._feet = entry_point(contacts.feet, _ROWS, _ROWS, 0.0, _LIST, _ROWS, _ROWS, _ROWS)
        self._values = entry_point(certificates.values, _ROWS, _ROWS, 0.0, _ROWS)
        self._gaps = entry_point(contacts.gaps, _ROWS, _ROWS, 0.0, 0.0, ZERO, ZERO, ZERO, True, 0.0, 0.0, 0.0, _ROWS)

    def gaps(self, state: FilterInput, radius: float, reach: float, lag: float, found: Array) -> list[list[Any]]:
        """The fields of a Gap for each wall within reach. `found` is room for the contacts."""
        t, point, acceleration = state.t, state.position, state.acceleration
        seeds, sown_at = self._seeds(t, point, 1.0)
        motion = point, state.velocity, acceleration or ZERO, acceleration is not None
        count = self._gaps(self._tape, seeds, sown_at, t, *motion, radius, REACH if self.moves else reach, lag, found)
        rows: list[list[Any]] = found[:count, :6].tolist()
        return rows

    def foot(self, t: float, point: Vec3) -> tuple[float, Vec3, Vec3]:
        """The distance, the nearest point of the surface and the normal there."""
        out = np.full((1, CONTACT_WIDTH), math.nan)
        if math.isfinite(t + sum(point)):
            self._find(np.array([t], dtype=float), np.array([point], dtype=float), out)
        x, y, z, nx, ny, nz, _, _, distance, _ = out[0].tolist()
        return distance, (x, y, z), (nx, ny, nz)

    def feet(self, t: Array, points: Array) -> Array:
        """Rows of a contact's columns, which are NaN for a point that is not finite."""
        out, t = np.full((len(points), CONTACT_WIDTH), math.nan), np.asarray(t, dtype=float)
        rows = np.flatnonzero(np.isfinite(points).all(axis=1) & np.isfinite(t))
        cells = np.column_stack([points[rows] // _CELL, t[rows] // _SLOT * self.moves])
        order = np.lexsort(cells.T)
        for part in np.split(rows[order], np.flatnonzero(np.diff(cells[order], axis=0).any(axis=1)) + 1):
            if len(part):
                out[part] = self._find(t[part], np.array(points[part], dtype=float, order="C"), out[part])
        return out

    def distances(self, t: Array, points: Array) -> Array:
        return self.feet(t, points)[:, DISTANCE]

    def lower_bounds(self, t0: Array, t1: Array, p0: Array, p1: Array) -> Array:
        """On the distance along each line. Unlike all else here they are proven, whatever the formula."""
        pieces = np.clip(np.nan_to_num(np.ceil((t1 - t0) / _LONGEST_LINE)) * self.moves, 1, _MOST_PIECES).astype(int)
        owner = np.repeat(np.arange(len(t0)), pieces)
        number = np.arange(len(owner)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
        start, span = np.column_stack([t0, p0])[owner], np.column_stack([t1 - t0, p1 - p0])[owner]
        first, last = (start + span * ((number + end) / pieces[owner])[:, None] for end in (0, 1))
        estimates, least = self.distances(first[:, 0], first[:, 1:]), np.full(len(t0), math.inf)
        times = np.sort(np.column_stack([first[:, 0], last[:, 0]]), axis=1) * self.moves
        lines = np.column_stack([times, first[:, 1:], last[:, 1:], np.maximum(estimates, 0.0)])
        lines[~np.isfinite(lines).all(axis=1)] = 0.0
        proven = self._certify(lines, _ROUGH)
        near = np.flatnonzero(proven < np.nanmin(np.abs(estimates), initial=math.inf) + 0.05)
        slack = min(_FINE * max(len(near) / _MOST_FINE, 1.0) ** 0.5, _ROUGH)
        proven[near] = np.maximum(proven[near], self._certify(lines[near], slack))
        # A line that may enter is no deeper than its start is, plus its length. A surface that moves has no such limit.
        deepest = np.minimum(estimates, 0.0) - np.linalg.norm(last[:, 1:] - first[:, 1:], axis=1) - 1e-6
        np.fmin.at(
            least, owner, np.where(proven > 0.0, proven, -FAR if self.moves else np.nan_to_num(deepest, nan=-FAR))
        )
        return least

    def cloud(self, low: Vec3, high: Vec3, t: float, spacing: float, most: int = 150_000) -> tuple[Array, bool]:
        """Seeds all over the surface in a box, and whether there was room for all."""
        seeds = np.empty((most, SEED_WIDTH))
        count = self._sow(self._tape, low, high, t, spacing, 0.0, np.empty((8 * most, 4)), seeds)
        return seeds[: abs(count)].copy(), count >= 0

    def distances_from(self, starts: Array, points: Array, t: float) -> Array:
        """Quicker, if a point of the surface near the nearest is known for each."""
        out = np.empty(len(points))
        entry_point(_distances_from, _ROWS, _ROWS, _ROWS, 0.0, _LIST)(self._tape, points, starts, t, out)
        return out

    def values(self, points: Array, t: float) -> Array:
        """Rows of a number with the sign of h, and |∇h|."""
        out = np.empty((len(points), 2))
        self._values(self._tape, np.ascontiguousarray(points), t, out)
        return out

    def undefined_at(self, low: Vec3, high: Vec3, duration: float) -> list[float] | None:
        """x, y, z and t at which h is not finite, if there are any. Empty if that could not be settled."""
        stack, search = np.empty((certificates.STACK, 6)), certificates.find_undefined
        found = entry_point(search, _ROWS, ZERO, ZERO, 0.0, _ROWS)(self._tape, low, high, duration * self.moves, stack)
        if found > 0:
            return [*stack[0, MIDDLE:HALF].tolist(), float(stack[0, EARLY])]
        return [] if found else None

    def _certify(self, lines: Array, slack: float) -> Array:
        out, stack = np.empty(len(lines)), np.empty((certificates.STACK, 4))
        entry_point(certificates.certify, _ROWS, _ROWS, 0.0, _ROWS, _LIST)(self._tape, lines, slack, stack, out)
        return out

    def _find(self, t: Array, points: Array, out: Array) -> Array:
        """For points that share a cell and a slot."""
        (x, y, z), when, found = points[0].tolist(), float(t[0]), np.empty((3, CONTACT_WIDTH))
        for scale in _SCALES:
            seeds, sown_at = self._seeds(when, (x, y, z), scale)
            self._feet(self._tape, seeds, sown_at, t, points, found, out)
            if np.abs(out[:, DISTANCE]).max() < scale * (REACH - _CELL):
                return out
        out[:, DISTANCE] = np.clip(out[:, DISTANCE], -FAR, FAR)
        return out

    def _seeds(self, t: float, point: Vec3, scale: float) -> tuple[Array, float]:
        """With the time for which they were sown."""
        size = scale * _CELL
        cell = point[0] // size, point[1] // size, point[2] // size, t // _SLOT if self.moves else -0.5, scale
        if (known := self._cells.get(cell)) is None:
            if len(self._cells) >= _MOST_CELLS:
                self._cells.clear()
            low, high = (tuple((index + 0.5) * size + side * scale * REACH for index in cell[:3]) for side in (-1, 1))
            sown_at, seeds = (cell[3] + 0.5) * _SLOT, np.empty((1500, SEED_WIDTH))
            count = self._sow(self._tape, low, high, sown_at, 0.5 * size, _SPREAD, np.empty((10_000, 4)), seeds)
            known = self._cells[cell] = seeds[: abs(count)].copy(), sown_at
        return known


solid_for = functools.lru_cache(maxsize=64)(Solid)
