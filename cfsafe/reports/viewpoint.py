"""The direction from which a flight's least clearance is seen at its true size.

From most directions a path that passes an obstacle closely seems to cut it. In a parallel projection at right
angles to the gap, the gap to a convex obstacle is neither hidden nor shortened. Of those directions this takes the
one in which the rest of the path crosses the fewest outlines, and is most spread out. An obstacle that is not convex
is shown as a cut through the closest approach.

A picture's `axes` are a rotation matrix whose rows point right, up, and towards the eye, in the world frame.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cfsafe.api.examined import VerifiedFlight
from cfsafe.flight.geometry import Shape
from cfsafe.flight.geometry.drawing import Colour, Role, SceneObstacle, describe_scene
from cfsafe.flight.geometry.primitives import ring_points
from cfsafe.flight.vectors import Array
from cfsafe.reports.colours import OBSTACLE_PALETTE
from cfsafe.reports.series import MAX_COORDINATE, drawn_bounds, least_clearance, nearest_first, valid_samples

_OUTLINE_DIRECTIONS = ring_points(72)[:, :2]  # in the picture, along which outlines are measured
_UP = np.array([0.0, 0.0, 1.0])
_AXIS_ALIGNED_EYES = np.array([_UP, (0.0, -1.0, 0.0), (1.0, 0.0, 0.0)])  # from above, and from two sides
_MAX_COSINE = 0.1  # up to which one of those counts as at right angles to the gap
_OVERHEAD_SINE = 0.9  # of the elevation, above which a view counts as from overhead
_CANDIDATE_EYES = 12
_SCORED_OBSTACLES = 8  # the nearest, whose outlines the choice weighs
_SCORED_SAMPLES = 400  # of each path, which the choice weighs
_AXIS_ALIGNED_BONUS = 0.25  # in the score of a view, in which the share of the path's spread that is seen counts 1
_CROSSING_PENALTY = 10.0  # in that score, for a path that seems to lie wholly inside one obstacle
_NEAREST_EXTRA_WEIGHT = 3.0  # of crossing the nearest obstacle
_BORDER = 0.2  # m round what matters
_CUT_BORDER = 1.2  # m further, to which a cut is worked out
_CUT_NODES = 160  # along each side of a cut
_FILL_OPACITY = 0.7  # of an area, as a share of its surface's
_FAINT_FILL_OPACITY = 0.15  # of a faint area, likewise


class Silhouette(NamedTuple):
    """What one surface of an obstacle covers of the flat picture."""

    polygon: Array  # (N, 2) m, closed
    fill: Colour
    has_edge: bool
    is_faint: bool  # the path only passes in front of it or behind it, so its edge is dotted


class Viewpoint:
    """The first flight's closest approach, and the flat view of it. The others only have a say in the direction."""

    def __init__(self, flights: Sequence[VerifiedFlight]) -> None:
        flight = flights[0]
        names = nearest_first(flight)
        self.nearest = names[0]  # the barrier's name
        clearances = least_clearance(flight, [self.nearest])
        valid = valid_samples(flight)
        closest = valid[np.nan_to_num(clearances[valid], nan=np.inf).argmin()]
        self.t = float(flight.track.t[closest])
        self.position = flight.track.positions[closest]
        self.clearance = float(clearances[closest])
        self.normal = _outward_normal(flight.barriers[self.nearest], self.t, self.position)
        self.surface_point = self.position - np.nan_to_num(self.clearance) * self.normal  # the nearest with h = 0
        self.start = flight.track.positions[valid[0]]

        scene = describe_scene({name: flight.barriers[name] for name in names}, drawn_bounds(flight), self.t)
        self.arena_edges = scene.arena_edges
        self.obstacles = [obstacle for obstacle in scene.obstacles if obstacle.margin is not None]  # nearest first

        samples = np.vstack([_scored_samples(other) for other in flights])
        self._times = samples[:, 0]
        self._points = samples[:, 1:]
        self._shifts = {obstacle: obstacle.shifts(self._times) for obstacle in self.obstacles}
        self._is_clear = {
            obstacle: obstacle.shape.clearance(self._times, self._points) > 0.0 for obstacle in self.obstacles
        }
        self.axes = self.best_axes(_candidate_eyes(self.normal))

        # The names of the obstacles that a path only seems to enter.
        self.crossed = {obstacle.name for obstacle in self.obstacles if self._false_hits(obstacle, self.axes).any()}
        violated = {barrier.name for other in flights for barrier in other.verification.barriers if barrier.violations}
        # What the drone came nearest to, or hit, is never played down.
        self.faint = self.crossed - violated - {self.nearest}

    def best_axes(self, eyes: Sequence[Array]) -> Array:
        """The picture's axes for the best of these unit vectors towards the eye."""
        return max(map(_picture_axes, eyes), key=self._score)

    def project(self, points: Array) -> Array:
        """World points in the picture, in metres."""
        return points @ self.axes[:2].T

    def outline(self, vertices: Array) -> Array:
        """The closed edge of a convex body in the picture."""
        projected = self.project(vertices)
        corners = projected[(projected @ _OUTLINE_DIRECTIONS.T).argmax(axis=0)]
        return np.vstack([corners, corners[:1]])

    def arena_outline(self) -> Array:
        """The arena's closed edge in the picture, which has no points if there is no arena."""
        return self.outline(self.arena_edges.reshape(-1, 3)) if len(self.arena_edges) else np.empty((0, 2))

    def gap(self) -> Array:
        """The two ends of the least clearance in the picture."""
        return self.project(np.array([self.surface_point, self.position]))

    def silhouettes(self, obstacle: SceneObstacle, with_solid: bool = True) -> list[Silhouette]:
        """The areas of an obstacle's margin and of itself, in the order in which they are drawn."""
        if obstacle.is_convex:
            polygons = {surface.role: self.outline(surface.mesh.vertices) for surface in obstacle.surfaces()}
        else:
            polygons = self._cut(obstacle)
        colours = {Role.MARGIN: OBSTACLE_PALETTE.margin}
        if with_solid:
            colours[Role.SOLID] = OBSTACLE_PALETTE.solid
        is_faint = obstacle.name in self.faint
        opacity = _FAINT_FILL_OPACITY if is_faint else _FILL_OPACITY
        return [
            Silhouette(
                polygon=polygons[role],
                fill=colour._replace(opacity=colour.opacity * opacity),
                has_edge=role is Role.MARGIN and obstacle.is_convex,
                is_faint=is_faint,
            )
            for role, colour in colours.items()
        ]

    def limits(self, paths: list[Array]) -> Array:
        """The lower left and upper right corner of what matters: the paths, the gap and the nearest obstacle."""
        points = [*paths, self.surface_point[None]]
        for obstacle in self.obstacles:
            if obstacle.name == self.nearest and obstacle.is_convex:
                points.append(margin_vertices(obstacle))
        projected = self.project(np.vstack(points))
        projected = projected[(np.abs(projected) < MAX_COORDINATE).all(axis=1)]
        return np.array([projected.min(axis=0) - _BORDER, projected.max(axis=0) + _BORDER])

    def axis_labels(self) -> tuple[str, str]:
        return _axis_label(self.axes[0]), _axis_label(self.axes[1])

    def caption(self) -> str:
        """The least clearance in words."""
        return f"{100 * abs(self.clearance):.1f} cm {'into' if self.clearance < 0 else 'from'} {self.nearest}"

    def caption_alignment(self) -> str:
        """Which side of the caption points at the gap, so that it stands clear of the obstacle."""
        rightwards = self.project(self.normal)[0]
        if abs(rightwards) < 0.5:
            return "center"
        return "left" if rightwards > 0 else "right"

    def seen_from(self) -> str:
        """The eye's elevation in words."""
        elevation = round(math.degrees(math.asin(min(self.axes[2, 2], 1.0))))
        if elevation == 0:
            return "from the side"
        if elevation == 90:
            return "from above"
        return f"from {abs(elevation)}° {'above' if elevation > 0 else 'below'}"

    def _cut(self, obstacle: SceneObstacle) -> dict[Role, Array]:
        """The polygons in which the picture's plane, laid through the closest approach, cuts an obstacle."""
        from contourpy import FillType, contour_generator

        low, high = self.limits([self._points])
        x, y = np.meshgrid(*np.linspace(low - _CUT_BORDER, high + _CUT_BORDER, _CUT_NODES).T)
        depth = np.full(x.size, self.position @ self.axes[2])
        points = np.column_stack([x.ravel(), y.ravel(), depth]) @ self.axes
        clearances = obstacle.shape.clearance(np.full(x.size, self.t), points).reshape(x.shape)
        contours = contour_generator(x, y, clearances, fill_type=FillType.OuterOffset)
        levels = {Role.MARGIN: 0.0, Role.SOLID: -obstacle.shape.safe_radius}
        return {role: self._one_polygon(contours.filled(-1e9, level)) for role, level in levels.items()}

    def _one_polygon(self, filled: Any) -> Array:
        """The rings of contourpy's filled areas, holes included, joined by slits of no width."""
        rings = [ring for points, offsets in zip(*filled, strict=True) for ring in np.split(points, offsets[1:-1])]
        anchor = rings[0][:1] if rings else self.project(self.surface_point[None])
        return np.vstack([anchor, *(part for ring in rings for part in (ring, anchor))])

    def _false_hits(self, obstacle: SceneObstacle, axes: Array) -> Array:
        """Which samples seem to be inside an obstacle, in a picture with these axes, and are not."""
        if obstacle.is_convex:
            directions = (_OUTLINE_DIRECTIONS @ axes[:2]).T
            support = (margin_vertices(obstacle) @ directions).max(axis=0)
            seems_inside = ((self._points - self._shifts[obstacle]) @ directions < support).all(axis=1)
        else:
            in_plane = self._points - np.outer((self._points - self.position) @ axes[2], axes[2])
            seems_inside = obstacle.shape.clearance(np.full(len(in_plane), self.t), in_plane) < 0.0
        return np.asarray(seems_inside & self._is_clear[obstacle])

    def _score(self, axes: Array) -> float:
        """How good a picture with these axes is."""
        shares = [self._false_hits(obstacle, axes).mean() for obstacle in self.obstacles[:_SCORED_OBSTACLES]]
        crossing = sum(shares) + _NEAREST_EXTRA_WEIGHT * sum(shares[:1])
        seen_spread = math.hypot(*(self._points @ axes[:2].T).std(axis=0))
        whole_spread = math.hypot(*self._points.std(axis=0)) + 1e-9
        bonus = _AXIS_ALIGNED_BONUS if np.abs(axes[2]).max() == 1.0 else 0.0
        return float(seen_spread / whole_spread + bonus - _CROSSING_PENALTY * crossing)


def margin_vertices(obstacle: SceneObstacle) -> Array:
    """The vertices of the margin of one of a viewpoint's obstacles, all of which have one."""
    assert obstacle.margin is not None
    return obstacle.margin.vertices


def _scored_samples(flight: VerifiedFlight) -> Array:
    """Evenly spread samples of a flight, as rows of t, x, y and z."""
    valid = valid_samples(flight)
    chosen = valid[np.linspace(0, len(valid) - 1, min(len(valid), _SCORED_SAMPLES)).astype(int)]
    return np.column_stack([flight.track.t[chosen], flight.track.positions[chosen]])


def _outward_normal(barrier: Shape, t: float, point: Array) -> Array:
    """The direction in which the clearance grows, by central differences; up, where it has none."""
    steps = 1e-4 * np.vstack([np.eye(3), -np.eye(3)])
    with np.errstate(all="ignore"):
        ahead, behind = barrier.clearance(np.full(6, t), point + steps).reshape(2, 3)
        slope = ahead - behind
    size = np.linalg.norm(slope)
    return np.asarray(slope / size if 1e-9 < size < np.inf else _UP)


def _candidate_eyes(normal: Array) -> list[Array]:
    """Unit vectors towards the eye, at right angles to the normal. Of two opposite ones, that with x to the right."""
    eyes = list(_AXIS_ALIGNED_EYES[np.abs(_AXIS_ALIGNED_EYES @ normal) < _MAX_COSINE])
    first, second = np.linalg.svd(normal[None]).Vh[1:]  # they span the plane at right angles to the normal
    for cos, sin, _ in ring_points(2 * _CANDIDATE_EYES)[:_CANDIDATE_EYES]:
        eye = cos * first + sin * second
        is_reversed = eye[2] < 0 if abs(eye[2]) > _OVERHEAD_SINE else eye[1] > 0
        eyes.append(-eye if is_reversed else eye)
    return eyes


def _picture_axes(eye: Array) -> Array:
    """The axes of the picture from that direction. Up is up, except from nearly overhead, where it lies like a map."""
    top = (0.0, 1.0, 0.0) if eye[2] > _OVERHEAD_SINE else _UP
    right = np.cross(top, eye)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(eye, right), eye])


def _axis_label(axis: Array) -> str:
    """A direction as a sum of the world's axes, such as "0.6 x − 0.8 y, m"."""
    terms = [(round(share, 2), name) for share, name in zip(axis.tolist(), "xyz", strict=True)]
    text = " ".join(f"{share:+g} {name}" for share, name in terms if share).replace("-", "−")
    text = text.replace("+1 ", "+").replace("−1 ", "−")
    return text.removeprefix("+").replace(" +", " + ").replace(" −", " − ") + ", m"
