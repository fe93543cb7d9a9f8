"""The solid of a formula: the set in which it is not positive. This is where Python calls the kernels.

Distances are from the solid's surface, in metres, and negative inside.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfsafe.flight.compiled import entry_point, kernel
from cfsafe.flight.geometry.formula.barrier import MAX_CONTACTS, barrier_terms
from cfsafe.flight.geometry.formula.certificates import STACK_SIZE, Finiteness, certify, check_finite, stays_clear
from cfsafe.flight.geometry.formula.contacts import closest_contact
from cfsafe.flight.geometry.formula.intervals import bound
from cfsafe.flight.geometry.formula.layouts import CONTACT, CUBE, SAMPLE, SEGMENT, STEP, Records
from cfsafe.flight.geometry.formula.parser import depends_on_time, parse
from cfsafe.flight.geometry.formula.parts import union_parts
from cfsafe.flight.geometry.formula.sampling import OCTANTS, sample_surface
from cfsafe.flight.geometry.formula.surface import SKIN, closest_point, is_safe, project
from cfsafe.flight.geometry.formula.tape import evaluate
from cfsafe.flight.records import FilterInput
from cfsafe.flight.vectors import UNKNOWN, ZERO, Array, Vec3, add, clamped, length, store, subtract, vector_of

REACH = 4.0  # m within which the filter sees a surface
FAR = 64.0  # m; no distance is given as more
_SAMPLES_PER_BOX = 150_000  # at most

# The samples round a cell of space.
_CELL_SIZE = 0.25  # m, for which one set of samples serves
_CELL_TIME = 0.1  # s for which it serves, if the surface moves
_SCALES = (1.0, 4.0, 16.0)  # of the cell and the reach, where nothing nearer is found
_SURE_REACH = REACH - _CELL_SIZE  # m from any point of a cell, within which its samples miss nothing
_COARSENING = 0.5  # the samples' spacing over their distance
_SAMPLES_PER_PART = 1500  # of a union, at most
_CUBES_PER_CELL = 10_000  # at most
_MAX_CELLS = 4000  # that are remembered
_CONTACTS_COMPARED = 3  # for the closest point
_MAX_START_ERROR = 0.1  # m from the surface, of a start that is given for the closest point

# The proofs of lower bounds.
_ROUGH_SLACK = 0.2  # share of a distance that the first proof may lose
_FINE_SLACK = 0.02  # share that the second may, which only the nearest segments get
_FINE_BAND = 0.05  # m beyond the least distance, within which a segment is among the nearest
_MAX_FINE_SEGMENTS = 2000  # if there are more, the second proof gets coarser
_MAX_SEGMENT_TIME = 0.03  # s, if the surface moves
_MAX_SEGMENTS_PER_LINE = 32

# Examples of the kernels' arguments, which give their types.
_TAPE = np.zeros(1, STEP)
_SAMPLES = np.zeros(1, SAMPLE)
_CONTACTS = np.zeros(1, CONTACT)
_CUBES = np.zeros(1, CUBE)
_SEGMENTS = np.zeros(1, SEGMENT)
_MATRIX = np.zeros((1, 1))
_VECTOR = np.zeros(1)


class ClosestPoint(NamedTuple):
    """The point of the surface that is closest to a given one."""

    distance: float
    position: Vec3
    normal: Vec3


@kernel
def _evaluate_all(tape: Records, points: Array, t: float, values: Array, slopes: Array) -> None:
    for index in range(len(points)):
        value, gradient, _ = evaluate(tape, vector_of(points[index]), t)
        values[index] = value
        slopes[index] = length(gradient)


@kernel
def _closest_contacts(
    tape: Records,
    samples: Records,
    sampled_at: float,
    times: Array,
    points: Array,
    contacts: Records,
    distances: Array,
    normals: Array,
) -> None:
    for index in range(len(points)):
        point = vector_of(points[index])
        distance, _, normal = closest_contact(tape, samples, sampled_at, times[index], point, contacts)
        distances[index] = distance
        store(normals[index], normal)


@kernel
def _first_outside(tape: Records, start: Vec3, direction: Vec3, distances: Array, t: float) -> float:
    for distance in distances:
        if is_safe(tape, add(start, direction, distance), t):
            return float(distance)
    return math.inf


@kernel
def _distances_from(tape: Records, starts: Array, points: Array, t: float, out: Array) -> None:
    for index in range(len(points)):
        point = vector_of(points[index])
        closest = vector_of(starts[index])
        start = project(tape, closest, t, _MAX_START_ERROR)
        if start.slope > 0.0:
            closest = closest_point(tape, start, point, t, math.inf)[0].position
        distance = length(subtract(point, closest))
        out[index] = SKIN + (distance if is_safe(tape, point, t) else -distance)


@kernel
def _rough_distances(tape: Records, times: Array, points: Array, within: float, out: Array) -> None:
    for index in range(len(points)):
        t = times[index]
        point = vector_of(points[index])
        out[index] = within
        if bound(tape, point, within, (t, t), True)[0] > 0.0:
            continue
        found = project(tape, point, t, within)
        distance = min(length(subtract(point, found.position)), within) if found.slope > 0.0 else within
        out[index] = distance if is_safe(tape, point, t) else -distance


@functools.cache
def _compiled_rough_distances() -> Any:
    return entry_point(_rough_distances, _TAPE, _VECTOR, _MATRIX, 0.0, _VECTOR)


@kernel
def _stay_clear(tape: Records, centers: Array, half_edge: float, duration: float, out: Array) -> None:
    for index in range(len(centers)):
        out[index] = stays_clear(tape, vector_of(centers[index]), half_edge, duration)


class Solid:
    """Distances, barrier terms and proofs for one formula.

    A search starts from samples of the surface round a cell of space and time. They depend on the cell alone, and not
    on what was asked before, so replay is exact.
    """

    def __init__(self, formula: str) -> None:
        self._tape = parse(formula)
        self._parts = union_parts(self._tape)
        self.moves = depends_on_time(self._tape)
        self._cells: dict[tuple[float, ...], Records] = {}  # the samples round each
        self._contacts = np.empty(MAX_CONTACTS, CONTACT)
        self._compared_contacts = np.empty(_CONTACTS_COMPARED, CONTACT)
        # What a tick may call is loaded now, so that no tick waits for it.
        self._first_outside = entry_point(_first_outside, _TAPE, ZERO, ZERO, _VECTOR, 0.0)
        if self.moves:
            _compiled_rough_distances()
        self._sample_surface = entry_point(sample_surface, _TAPE, ZERO, ZERO, 0.0, 0.0, 0.0, _CUBES, _SAMPLES)
        self._closest_contact = entry_point(closest_contact, _TAPE, _SAMPLES, 0.0, 0.0, ZERO, _CONTACTS)
        self._barrier_terms = entry_point(
            barrier_terms, _TAPE, _SAMPLES, 0.0, 0.0, ZERO, ZERO, ZERO, True, 0.0, 0.0, 0.0, _CONTACTS, _MATRIX
        )

    def barrier_terms(self, state: FilterInput, radius: float, reach: float, lag: float, terms: Array) -> int:
        """Writes a row of `terms` for each wall within reach, with the first fields of its `BarrierTerms`.

        Returns the number of rows.
        """
        samples, sampled_at = self._samples_near(state.t, state.position, 1.0)
        count: int = self._barrier_terms(
            self._tape,
            samples,
            sampled_at,
            state.t,
            state.position,
            state.velocity,
            state.acceleration or ZERO,
            state.acceleration is not None,
            radius,
            REACH if self.moves else reach,
            lag,
            self._contacts,
            terms,
        )
        return count

    def closest_point(self, t: float, point: Vec3) -> ClosestPoint:
        """The closest point of the surface. All of it is NaN for a point that is not finite."""
        if not math.isfinite(t + sum(point)):
            return ClosestPoint(math.nan, UNKNOWN, UNKNOWN)
        x, y, z = point  # it may be any sequence
        for scale in _SCALES:
            samples, sampled_at = self._samples_near(t, point, scale)
            distance, position, normal = self._closest_contact(
                self._tape, samples, sampled_at, t, (x, y, z), self._compared_contacts
            )
            if abs(distance) < scale * _SURE_REACH:
                break
        return ClosestPoint(clamped(distance, -FAR, FAR), position, normal)

    def distances_and_normals(self, t: Array, points: Array) -> tuple[Array, Array]:
        """The distance and the closest point's normal, at each of the times (N,) and points (N, 3).

        Both are NaN for a point that is not finite, and the normal is NaN if no surface is in reach.
        """
        t = np.asarray(t, dtype=float)
        distances = np.full(len(points), math.nan)
        normals = np.full((len(points), 3), math.nan)
        for rows in self._rows_by_cell(t, points):
            cell_points = np.array(points[rows], dtype=float, order="C")
            distances[rows], normals[rows] = self._search_cell(t[rows], cell_points)
        return distances.clip(-FAR, FAR), normals

    def distances(self, t: Array, points: Array) -> Array:
        """The distance at each of the times (N,) and points (N, 3)."""
        distances, _ = self.distances_and_normals(t, points)
        return distances

    def distances_from(self, starts: Array, points: Array, t: float) -> Array:
        """Like `distances` but quicker, given for each point a point of the surface that is near its closest."""
        out = np.empty(len(points))
        entry_point(_distances_from, _TAPE, _MATRIX, _MATRIX, 0.0, _VECTOR)(self._tape, starts, points, t, out)
        return out

    def rough_distances(self, t: Array, points: Array, within: float) -> Array:
        """The distance along the gradient, up to ±`within`. It needs no samples, so it is quick at any time."""
        out = np.empty(len(points))
        _compiled_rough_distances()(self._tape, np.array(t, float), np.array(points, float, order="C"), within, out)
        return out

    def lower_bounds(self, t0: Array, t1: Array, p0: Array, p1: Array) -> Array:
        """A lower bound on the distance along each line, from p0 at t0 to p1 at t1.

        Unlike all else here these are proven, whatever the formula.
        """
        line_of, starts, ends = self._cut_lines(np.column_stack([t0, p0]), np.column_stack([t1, p1]))
        estimates = self.distances(starts[:, 0], starts[:, 1:])
        bounds = np.full(len(t0), math.inf)
        np.fmin.at(bounds, line_of, self._bound_segments(starts, ends, estimates))
        return bounds

    def lower_bounds_at(self, t: Array, points: Array, estimates: Array) -> Array:
        """A proven lower bound on the distance at each point, given the estimates that `distances` found."""
        rows = np.column_stack([t, points])
        return self._bound_segments(rows, rows, estimates)

    def sample(self, low: Vec3, high: Vec3, t: float, spacing: float) -> tuple[Records, Vec3 | None]:
        """Samples all over the surface in a box; and a place at which some of it may have been missed, if any."""
        samples = np.empty(_SAMPLES_PER_BOX, SAMPLE)
        queue = np.empty(OCTANTS * _SAMPLES_PER_BOX, CUBE)
        count, missed_at = self._sample_surface(self._tape, low, high, t, spacing, 0.0, queue, samples)
        return samples[:count].copy(), None if math.isnan(missed_at[0]) else missed_at

    def stay_clear(self, centers: Array, half_edge: float, duration: float) -> NDArray[np.bool_]:
        """Whether the solid is proven to keep out of the cube round each point, from time 0 to `duration`."""
        out = np.empty(len(centers))
        prove = entry_point(_stay_clear, _TAPE, _MATRIX, 0.0, 0.0, _VECTOR)
        prove(self._tape, np.ascontiguousarray(centers), half_edge, duration, out)
        return out > 0.0

    def evaluate(self, points: Array, t: float) -> tuple[Array, Array]:
        """At each point, a number with the sign of h, and |∇h|."""
        values = np.empty(len(points))
        slopes = np.empty(len(points))
        evaluate_all = entry_point(_evaluate_all, _TAPE, _MATRIX, 0.0, _VECTOR, _VECTOR)
        evaluate_all(self._tape, np.ascontiguousarray(points), t, values, slopes)
        return values, slopes

    def is_outside(self, points: Array, t: float) -> NDArray[np.bool_]:
        """Whether h is positive at each point."""
        values, _ = self.evaluate(points, t)
        return values > 0.0

    def first_outside(self, start: Vec3, direction: Vec3, distances: Array, t: float) -> float:
        """The first of these distances along a ray at which h is positive; infinite if there is none."""
        return float(self._first_outside(self._tape, start, direction, distances, t))

    def check_finite(self, low: Vec3, high: Vec3, duration: float) -> tuple[Finiteness, Vec3, float]:
        """Whether h is finite in a box for that long; and if it is not, where and when."""
        search = entry_point(check_finite, _TAPE, ZERO, ZERO, 0.0, _CUBES)
        finiteness, place, t = search(
            self._tape, low, high, duration if self.moves else 0.0, np.empty(STACK_SIZE, CUBE)
        )
        return finiteness, place, t

    def _cut_lines(self, starts: Array, ends: Array) -> tuple[NDArray[np.intp], Array, Array]:
        """Cuts lines between rows of t, x, y and z into segments in which the surface moves little.

        Returns for each segment the index of its line, its start and its end.
        """
        spans = ends - starts
        counts = np.ones(len(starts), dtype=int)
        if self.moves:
            needed = np.nan_to_num(np.ceil(spans[:, 0] / _MAX_SEGMENT_TIME))
            counts = np.clip(needed, 1, _MAX_SEGMENTS_PER_LINE).astype(int)
        line_of = np.repeat(np.arange(len(starts)), counts)
        number_in_line = np.arange(len(line_of)) - np.repeat(np.cumsum(counts) - counts, counts)

        def cut_at(number: NDArray[np.intp]) -> Array:
            return np.asarray(starts[line_of] + spans[line_of] * (number / counts[line_of])[:, None])

        return line_of, cut_at(number_in_line), cut_at(number_in_line + 1)

    def _bound_segments(self, starts: Array, ends: Array, estimates: Array) -> Array:
        """Lower bounds along segments between rows of t, x, y and z: rough for all, and fine for the nearest."""
        segments = self._segments(starts, ends, estimates)
        proven = self._certify(segments, _ROUGH_SLACK)
        nearest = np.flatnonzero(proven < np.nanmin(np.abs(estimates), initial=math.inf) + _FINE_BAND)
        slack = min(_FINE_SLACK * max(len(nearest) / _MAX_FINE_SEGMENTS, 1.0) ** 0.5, _ROUGH_SLACK)
        proven[nearest] = np.maximum(proven[nearest], self._certify(segments[nearest], slack))

        # One that may enter is no deeper than its start is, plus its length. A surface that moves has no such limit.
        lengths = np.linalg.norm(ends[:, 1:] - starts[:, 1:], axis=1)
        deepest = -FAR if self.moves else np.nan_to_num(np.minimum(estimates, 0.0) - lengths - 1e-6, nan=-FAR)
        return np.where(proven > 0.0, proven, deepest)

    def _segments(self, starts: Array, ends: Array, estimates: Array) -> Records:
        """The records of segments between rows of t, x, y and z. One that is not finite is made all 0."""
        segments = np.zeros(len(starts), SEGMENT)
        segments["start"] = starts[:, 1:]
        segments["end"] = ends[:, 1:]
        segments["estimate"] = np.maximum(estimates, 0.0)
        if self.moves:  # otherwise a proof for one time serves all
            segments["start_time"] = np.minimum(starts[:, 0], ends[:, 0])
            segments["end_time"] = np.maximum(starts[:, 0], ends[:, 0])
        segments[~np.isfinite(np.column_stack([starts, ends, estimates])).all(axis=1)] = 0.0
        return segments

    def _certify(self, segments: Records, slack: float) -> Array:
        out = np.empty(len(segments))
        prove = entry_point(certify, _TAPE, _SEGMENTS, 0.0, _CUBES, _VECTOR)
        prove(self._tape, segments, slack, np.empty(STACK_SIZE, CUBE), out)
        return out

    def _rows_by_cell(self, t: Array, points: Array) -> list[NDArray[np.intp]]:
        """The indices of the finite points, grouped by the cell of space and time in which they lie."""
        finite = np.flatnonzero(np.isfinite(points).all(axis=1) & np.isfinite(t))
        if len(finite) == 0:
            return []
        cells = points[finite] // _CELL_SIZE
        if self.moves:
            cells = np.column_stack([cells, t[finite] // _CELL_TIME])
        order = np.lexsort(cells.T)
        cell_starts = np.flatnonzero(np.diff(cells[order], axis=0).any(axis=1)) + 1
        return np.split(finite[order], cell_starts)

    def _search_cell(self, t: Array, points: Array) -> tuple[Array, Array]:
        """The distances and normals of points that share a cell. It looks further off until each has a surface."""
        distances = np.empty(len(points))
        normals = np.empty((len(points), 3))
        for scale in _SCALES:
            samples, sampled_at = self._samples_near(float(t[0]), points[0].tolist(), scale)
            self._closest_contacts(
                self._tape, samples, sampled_at, t, points, self._compared_contacts, distances, normals
            )
            if np.abs(distances).max() < scale * _SURE_REACH:
                break
        return distances, normals

    @functools.cached_property
    def _closest_contacts(self) -> Any:
        """Loaded at its first use, which is before or after a flight."""
        return entry_point(_closest_contacts, _TAPE, _SAMPLES, 0.0, _VECTOR, _MATRIX, _CONTACTS, _VECTOR, _MATRIX)

    def _samples_near(self, t: float, point: Vec3, scale: float) -> tuple[Records, float]:
        """The samples round the cell that holds this point and time, and the time for which they were taken."""
        size = scale * _CELL_SIZE
        sampled_at = (t // _CELL_TIME + 0.5) * _CELL_TIME if self.moves else 0.0
        cell = point[0] // size, point[1] // size, point[2] // size, sampled_at, scale
        samples = self._cells.get(cell)
        if samples is None:
            if len(self._cells) >= _MAX_CELLS:
                self._cells.clear()
            samples = self._sample_cell(cell[:3], sampled_at, scale)
            self._cells[cell] = samples
        return samples, sampled_at

    def _sample_cell(self, cell: Vec3, t: float, scale: float) -> Records:
        """Samples the surface within reach of a cell, finely near it and more coarsely further off."""
        size = scale * _CELL_SIZE
        center = [(index + 0.5) * size for index in cell]
        low = tuple(value - scale * REACH for value in center)
        high = tuple(value + scale * REACH for value in center)
        samples = np.empty(_SAMPLES_PER_PART * len(self._parts), SAMPLE)
        queue = np.empty(_CUBES_PER_CELL, CUBE)
        count = 0
        for part in self._parts:
            found, _ = self._sample_surface(part, low, high, t, 0.5 * size, _COARSENING, queue, samples[count:])
            count += found
        return samples[:count].copy()


@functools.lru_cache(maxsize=64)
def solid_for(formula: str) -> Solid:
    """The solid of a formula. It is cached, with the samples that it has taken."""
    return Solid(formula)
