"""The direction from which a flight's least clearance is seen at its true size.

From most directions a path that passes an obstacle closely seems to cut it. In a parallel projection at right
angles to the gap, the gap to a convex obstacle is neither hidden nor shortened. Of those directions this takes the
one in which the rest of the path crosses the fewest outlines, and is most spread out. An obstacle that is not convex
is shown as a cut through the closest approach.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from cfsafe.api.examined import VerifiedFlight
from cfsafe.flight.geometry import Arena, Obstacle, Shape
from cfsafe.flight.geometry.drawing import room_edges
from cfsafe.flight.geometry.primitives import Bounds, Mesh, ring_points
from cfsafe.flight.vectors import Array
from cfsafe.reports.series import FARTHEST, clearance_and_h, drawn_bounds, nearest_first, seen_samples

_AROUND = ring_points(72)[:, :2]  # directions in the picture, along which outlines are measured
_PLAIN = np.array([(0.0, 0.0, 1.0), (0.0, -1.0, 0.0), (1.0, 0.0, 0.0)])  # from above, and from two sides
_SQUARE = 0.1  # cosine up to which a plain direction counts as square to the gap
_OVERHEAD = 0.9  # sine of the elevation
_CANDIDATES = 12
_JUDGED = 8  # obstacles, the nearest, whose outlines the choice weighs
_SAMPLES = 400  # of the path, likewise
_BORDER = 0.2  # m
_CUT_BEYOND, _CUT_NODES = 1.2, 160  # m beyond the path, and points along a side


@dataclass(frozen=True)
class Meshed:
    """An obstacle, meshed where it was at the closest approach."""

    name: str
    shape: Obstacle
    margin: Mesh  # the surface h = 0
    solid: Mesh
    meshed_at: float

    def shifts(self, times: Array) -> Array:
        """From its meshes to where it is at each time, shape (N, 3)."""
        if not self.shape.moves:
            return np.zeros((len(times), 3))
        return np.array([self.shape.displacement(t) for t in times.tolist()]) - self.shape.displacement(self.meshed_at)


class Viewpoint:
    """Of the first flight's closest approach. The others only have a say in the direction."""

    def __init__(self, flights: Sequence[VerifiedFlight]) -> None:
        flight = flights[0]
        track, names = flight.track, nearest_first(flight)
        self.name, self._barriers = names[0], flight.barriers
        own = clearance_and_h(flight, names[:1])[0]
        seen = seen_samples(flight)
        index = seen[np.nan_to_num(own[seen], nan=np.inf).argmin()]
        self.t, self.position, self.clearance = float(track.t[index]), track.positions[index], float(own[index])
        self.outward = normal = _normal(flight.barriers[self.name], self.t, self.position)
        self.touch = self.position - np.nan_to_num(self.clearance) * normal  # the nearest point with h = 0

        self.start = track.positions[seen[0]]
        self.bodies = self._bodies(names, drawn_bounds(flight))
        arena = cast(Arena | None, flight.barriers.get("arena"))
        self.room = np.array(room_edges(arena) if arena else [], dtype=float).reshape(-1, 2, 3)

        few = np.vstack([_few_samples(each) for each in flights])
        self._cuts: dict[str, tuple[Array, Array, Array]] = {}
        self._times, self._points = few[:, 0], few[:, 1:]
        self._shifts = {body.name: body.shifts(self._times) for body in self.bodies}
        self.axes = self.clearest(_directions(normal))
        self.crossed = {body.name for body in self.bodies if self._crossings(body, self.axes).any()}
        # What the drone came nearest to, or hit, is never played down.
        hit = {result.name for each in flights for result in each.verification.barriers if result.violations}
        self.faint = self.crossed - hit - {self.name}

    def clearest(self, eyes: Sequence[Array]) -> Array:
        """Of these directions towards the eye, the best; as rows that point right, up and to the eye."""
        return max(map(_picture_axes, eyes), key=self._merit)

    def flat(self, points: Array) -> Array:
        """World points in the picture, in metres."""
        return points @ self.axes[:2].T

    def outline(self, vertices: Array) -> Array:
        """The closed edge of a convex body in the picture."""
        flat = self.flat(vertices)
        corners = flat[(flat @ _AROUND.T).argmax(axis=0)]
        return np.vstack([corners, corners[:1]])

    def area(self, body: Meshed, with_margin: bool) -> Array:
        """What an obstacle covers of the picture, as one closed polygon."""
        if body.shape.is_convex:
            return self.outline((body.margin if with_margin else body.solid).vertices)
        from contourpy import FillType, contour_generator

        if body.name not in self._cuts:
            low, high = self.limits([self._points]) + np.array([[-_CUT_BEYOND], [_CUT_BEYOND]])
            x, y = np.meshgrid(*np.linspace(low, high, _CUT_NODES).T)
            points = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, self.position @ self.axes[2])]) @ self.axes
            self._cuts[body.name] = x, y, body.shape.clearance(np.full(x.size, self.t), points).reshape(x.shape)
        level = 0.0 if with_margin else -body.shape.safe_radius
        filled: Any = contour_generator(*self._cuts[body.name], fill_type=FillType.OuterOffset).filled(-1e9, level)
        rings = [ring for points, starts in zip(*filled, strict=True) for ring in np.split(points, starts[1:-1])]
        anchor = rings[0][:1] if rings else self.flat(self.touch[None])
        return np.vstack([anchor, *(part for ring in rings for part in (ring, anchor))])  # joined by slits of no width

    def limits(self, paths: list[Array]) -> Array:
        """Lower left and upper right corner of what matters: the paths, the gap and the nearest obstacle."""
        near = [body.margin.vertices for body in self.bodies if body.name == self.name and body.shape.is_convex]
        flat = self.flat(np.vstack([*paths, self.touch[None], *near]))
        flat = flat[(np.abs(flat) < FARTHEST).all(axis=1)]
        return np.array([flat.min(axis=0) - _BORDER, flat.max(axis=0) + _BORDER])

    def axis_labels(self) -> tuple[str, str]:
        def label(axis: Array) -> str:
            terms = [(round(share, 2), name) for share, name in zip(axis.tolist(), "xyz", strict=True)]
            text = " ".join(f"{share:+g} {name}" for share, name in terms if share).replace("-", "−")
            text = text.replace("+1 ", "+").replace("−1 ", "−")
            return text.removeprefix("+").replace(" +", " + ").replace(" −", " − ") + ", m"

        return label(self.axes[0]), label(self.axes[1])

    def caption(self) -> str:
        return f"{100 * abs(self.clearance):.1f} cm {'into' if self.clearance < 0 else 'from'} {self.name}"

    def seen_from(self) -> str:
        elevation = round(math.degrees(math.asin(min(self.axes[2, 2], 1.0))))
        slanted = f"from {abs(elevation)}° {'above' if elevation > 0 else 'below'}"
        return {0: "from the side", 90: "from above"}.get(elevation, slanted)

    def _bodies(self, names: list[str], bounds: Bounds) -> list[Meshed]:
        bodies = []
        for name in names:
            shape = self._barriers[name]
            margin, solid = shape.mesh(self.t, bounds), shape.mesh(self.t, bounds, with_margin=False)
            if isinstance(shape, Obstacle) and margin:
                bodies.append(Meshed(name, shape, margin, solid or margin, self.t))
        return bodies

    def _crossings(self, body: Meshed, axes: Array) -> Array:
        """Which samples seem to be inside it and are not."""
        if not body.shape.is_convex:
            cut = self._points - np.outer((self._points - self.position) @ axes[2], axes[2])
            seems_inside = body.shape.clearance(np.full(len(cut), self.t), cut) < 0.0
            return np.asarray(seems_inside & (body.shape.clearance(self._times, self._points) > 0.0))
        around = (_AROUND @ axes[:2]).T
        reach = (body.margin.vertices @ around).max(axis=0)
        seems_inside = ((self._points - self._shifts[body.name]) @ around < reach).all(axis=1)
        return np.asarray(seems_inside & (body.shape.clearance(self._times, self._points) > 0.0))

    def _merit(self, axes: Array) -> float:
        crossings = [self._crossings(body, axes).mean() for body in self.bodies[:_JUDGED]]
        hidden = sum(crossings) + 3.0 * sum(crossings[:1])  # the nearest obstacle matters most
        spread = math.hypot(*(self._points @ axes[:2].T).std(axis=0))
        whole = math.hypot(*self._points.std(axis=0)) + 1e-9
        return float(spread / whole + 0.25 * (np.abs(axes[2]).max() == 1.0) - 10.0 * hidden)


def _few_samples(flight: VerifiedFlight) -> Array:
    seen = seen_samples(flight)
    few = seen[np.linspace(0, len(seen) - 1, min(len(seen), _SAMPLES)).astype(int)]
    return np.column_stack([flight.track.t[few], flight.track.positions[few]])


def _normal(barrier: Shape, t: float, point: Array) -> Array:
    """The direction in which the clearance grows; up, where it has none."""
    steps = 1e-4 * np.vstack([np.eye(3), -np.eye(3)])
    with np.errstate(all="ignore"):
        slope = np.subtract(*barrier.clearance(np.full(6, t), point + steps).reshape(2, 3))
    size = np.linalg.norm(slope)
    return np.asarray(slope / size if 1e-9 < size < np.inf else _PLAIN[0])


def _directions(normal: Array) -> list[Array]:
    """Towards the eye, square to the normal. Of two opposite ones, that in which x runs to the right."""
    first, second = np.linalg.svd(normal[None])[2][1:]
    turned = [cos * first + sin * second for cos, sin, _ in ring_points(2 * _CANDIDATES)[:_CANDIDATES]]
    eyes = (-eye if (eye[2] < 0 if abs(eye[2]) > _OVERHEAD else eye[1] > 0) else eye for eye in turned)
    return [*_PLAIN[np.abs(_PLAIN @ normal) < _SQUARE], *eyes]


def _picture_axes(eye: Array) -> Array:
    """Up is up, except from nearly overhead, where the picture lies like a map."""
    right = np.cross((0.0, 1.0, 0.0) if eye[2] > _OVERHEAD else (0.0, 0.0, 1.0), eye)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(eye, right), eye])
