"""Values on a regular grid, and the cubic spline through them, at points and along lines."""

import math

import numpy as np
from scipy import ndimage

from cfsafe.flight.compiled import entry_point, kernel
from cfsafe.flight.vectors import ZERO, Array, Vec3, add, clamped, length, subtract, vector_of

_LINE_STEP = 0.05  # m between the samples of a line
_MAX_LINE_STEPS = 200

_CUBE = np.zeros((1, 1, 1))
_MATRIX = np.zeros((1, 1))
_VECTOR = np.zeros(1)


class Grid:
    """`values` at nodes that begin at `low`, and are `steps` apart along the axes. Outside, the edge's values hold."""

    def __init__(self, values: Array, low: Array, steps: Array) -> None:
        self._values = np.ascontiguousarray(values)
        self._coefficients = ndimage.spline_filter(self._values, mode="nearest")
        self._frame = vector_of(low), vector_of(steps)
        self._at_points = entry_point(_at_points, _CUBE, ZERO, ZERO, _MATRIX, _VECTOR)
        self._least_on_lines = entry_point(_least_on_lines, _CUBE, _CUBE, ZERO, ZERO, _MATRIX, _MATRIX, _VECTOR)

    def at(self, points: Array) -> Array:
        """The value at points of any shape (..., 3)."""
        rows = np.array(points, float, order="C").reshape(-1, 3)
        out = np.empty(len(rows))
        self._at_points(self._coefficients, *self._frame, rows, out)
        return out.reshape(points.shape[:-1])

    def least_along(self, starts: Array, ends: Array) -> Array:
        """The least value on each line. One start may serve many ends."""
        out = np.empty(len(ends))
        lines = np.array(starts, float, order="C"), np.array(ends, float, order="C")
        self._least_on_lines(self._values, self._coefficients, *self._frame, *lines, out)
        return out


@kernel
def _at_points(coefficients: Array, low: Vec3, steps: Vec3, points: Array, out: Array) -> None:
    for index in range(len(points)):
        out[index] = _cubic(coefficients, _place(vector_of(points[index]), low, steps))


@kernel
def _least_on_lines(
    values: Array, coefficients: Array, low: Vec3, steps: Vec3, starts: Array, ends: Array, out: Array
) -> None:
    """Finds each line's lowest sample by linear interpolation, and lays a parabola through the spline round it."""
    for index in range(len(ends)):
        start = vector_of(starts[index % len(starts)])
        end = vector_of(ends[index])
        needed = length(subtract(end, start)) / _LINE_STEP
        count = 2 + (math.ceil(needed) if needed < _MAX_LINE_STEPS else _MAX_LINE_STEPS)
        first = _place(start, low, steps)
        span = subtract(_place(end, low, steps), first)
        lowest = 0
        least = math.inf
        for sample in range(count + 1):
            value = _linear(values, add(first, span, sample / count))
            if value < least:
                lowest = sample
                least = value
        lowest = min(max(lowest, 1), count - 1)
        before = _cubic(coefficients, add(first, span, (lowest - 1) / count))
        middle = _cubic(coefficients, add(first, span, lowest / count))
        after = _cubic(coefficients, add(first, span, (lowest + 1) / count))
        slope = (after - before) / 2
        curvature = max(before - 2.0 * middle + after, 1e-12)
        vertex = clamped(-slope / curvature, -1.0, 1.0)
        out[index] = min(middle + vertex * (slope + 0.5 * curvature * vertex), before, after)


@kernel
def _place(point: Vec3, low: Vec3, steps: Vec3) -> Vec3:
    """A point in the grid's coordinates, in which the nodes lie at whole numbers."""
    x, y, z = subtract(point, low)
    return x / steps[0], y / steps[1], z / steps[2]


@kernel
def _cell(coordinate: float, node_count: int) -> tuple[int, float]:
    """The node before a coordinate, and the share of the way from there to the next. NaN counts as 0."""
    inside = min(coordinate, node_count - 1.0) if coordinate > 0.0 else 0.0
    node = min(int(inside), node_count - 2)
    return node, inside - node


@kernel
def _linear(values: Array, place: Vec3) -> float:
    i, u = _cell(place[0], values.shape[0])
    j, v = _cell(place[1], values.shape[1])
    k, w = _cell(place[2], values.shape[2])
    total = 0.0
    for a, weight_x in enumerate((1.0 - u, u)):
        for b, weight_y in enumerate((1.0 - v, v)):
            total += weight_x * weight_y * ((1.0 - w) * values[i + a, j + b, k] + w * values[i + a, j + b, k + 1])
    return total


@kernel
def _cubic(coefficients: Array, place: Vec3) -> float:
    nodes_x, weights_x = _spline_weights(place[0], coefficients.shape[0])
    nodes_y, weights_y = _spline_weights(place[1], coefficients.shape[1])
    nodes_z, weights_z = _spline_weights(place[2], coefficients.shape[2])
    total = 0.0
    for a in range(4):
        for b in range(4):
            for c in range(4):
                total += weights_x[a] * weights_y[b] * weights_z[c] * coefficients[nodes_x[a], nodes_y[b], nodes_z[c]]
    return total


@kernel
def _spline_weights(coordinate: float, node_count: int) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """The four nodes round a coordinate, and their weights in a cubic B-spline."""
    node, u = _cell(coordinate, node_count)
    v = 1.0 - u
    nodes = max(node - 1, 0), node, node + 1, min(node + 2, node_count - 1)
    return nodes, (v * v * v / 6, 2 / 3 - u * u * (1.0 - u / 2), 2 / 3 - v * v * (1.0 - v / 2), u * u * u / 6)
