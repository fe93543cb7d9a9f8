"""The scene in the animation, frame by frame, with a floor, goals, drones, trails, accelerations and shadows."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.colors import to_rgba
from PIL import Image
from scipy.spatial.transform import Rotation

from cfsafe.api.examined import VerifiedFlight
from cfsafe.flight.geometry.drawing import DEFAULT_PALETTE, Colour, Role, drone_surfaces, shifted
from cfsafe.flight.geometry.primitives import Mesh, ball_mesh, ring_points
from cfsafe.flight.vectors import Array, Vec3
from cfsafe.reports.colours import ACTED, COLOURS
from cfsafe.reports.perspective import Camera, Primitives, on_floor, polyline, shadow
from cfsafe.reports.resampling import positions_at
from cfsafe.reports.signals import Signals
from cfsafe.reports.viewpoint import Viewpoint, margin_vertices

WANTED_COLOUR = "#f08c00"
FILTERED_COLOUR = "#1e8f46"

_PALETTE = DEFAULT_PALETTE._replace(margin=DEFAULT_PALETTE.margin._replace(opacity=0.2))
_GRID_COLOUR = Colour(0.85, 0.86, 0.88)
_SHADOW_COLOUR = Colour(0.87, 0.87, 0.9)
_GOAL_COLOUR = Colour(1.0, 0.75, 0.1)
_GOAL_RADIUS = 0.05  # m
_ELEVATIONS = np.radians([25.0, 32.0, 40.0])  # of the eyes that are tried
_AZIMUTHS = ring_points(24)[13:]  # likewise, as unit vectors: on the side of −y, from which x runs to the right
_MAX_DISTANCE = 1e3  # m from the closest approach; the picture is not made to fit a point beyond
_MAX_OBSTACLES = 16  # the nearest
_TRAIL_POINTS_PER_FRAME = 2
_ARM_LENGTH = 0.11  # m; over twice a Crazyflie's, to be seen across a room
_ARROW_SCALE = 0.2  # m for each m/s²
_MAX_ARROW_LENGTH = 0.7  # m
_GRID_STEP = 0.5  # m, or a multiple of it
_MAX_GRID_CELLS = 20  # along a side of what is shown


class GifScene:
    """Renders the flights at each of `times`, in pictures of `size` pixels. `signals` are of the first flight."""

    def __init__(
        self,
        view: Viewpoint,
        flights: Sequence[VerifiedFlight],
        signals: Signals | None,
        times: Array,
        size: tuple[int, int],
    ) -> None:
        self._times = times
        self._signals = signals
        trail_times = np.linspace(times[0], times[-1], _TRAIL_POINTS_PER_FRAME * (len(times) - 1) + 1)
        self._trails = [positions_at(flight, trail_times) for flight in flights]
        self._trail_colours = [np.tile(to_rgba(colour), (len(trail_times), 1)) for colour in COLOURS[: len(flights)]]
        if signals is not None:
            self._trail_colours[0][signals.acted_at(trail_times)] = to_rgba(ACTED)
        self._shifts = {obstacle: obstacle.shifts(times) for obstacle in view.obstacles[:_MAX_OBSTACLES]}
        self._drone_surfaces = drone_surfaces(_ARM_LENGTH)
        self.goals = [np.array(goal) for goal in map(_goal, flights) if goal is not None]

        nearest = [margin_vertices(obstacle) for obstacle in view.obstacles[:1] if obstacle.is_convex]
        shown = np.vstack([*self._trails, *nearest, view.position, *self.goals])
        shown = shown[(np.abs(shown - view.position) < _MAX_DISTANCE).all(axis=1)]
        self._floor = float(view.arena_edges[..., 2].min() if len(view.arena_edges) else min(shown[:, 2].min(), 0.0))
        shown = np.vstack([shown, on_floor(shown, self._floor)])
        eyes = [math.cos(up) * azimuth + (0, 0, math.sin(up)) for up in _ELEVATIONS for azimuth in _AZIMUTHS]
        self.camera = Camera(view.best_axes(eyes), shown, size)
        self._grid = _grid(shown, self._floor)
        self._goal_markers = [part for goal in self.goals for part in self._goal_marker(goal)]

    def render(self, frame: int) -> Image.Image:
        t = self._times[frame]
        on_the_floor = [self._grid]
        in_the_air = []
        for obstacle, shifts in self._shifts.items():
            for surface in reversed(obstacle.surfaces(_PALETTE)):
                mesh = shifted(surface.mesh, shifts[frame])
                in_the_air.append(self.camera.lit_faces(mesh, surface.colour))
                if surface.role is Role.SOLID:
                    on_the_floor.append(shadow(mesh.vertices[mesh.triangles], self._floor, _SHADOW_COLOUR))
        in_the_air += self._goal_markers
        newest = _TRAIL_POINTS_PER_FRAME * frame
        for points, colours in zip(self._trails, self._trail_colours, strict=True):
            trail = polyline(points[: newest + 1], colours[: newest + 1], width=2.5)
            for part in (trail, *self._drone(points[newest], t)):
                in_the_air.append(part)
                on_the_floor.append(shadow(part.corners, self._floor, _SHADOW_COLOUR, part.line_width))
        in_the_air += self._arrows(self._trails[0][newest], t)
        return self.camera.render(on_the_floor, in_the_air)

    def _goal_marker(self, goal: Array) -> list[Primitives]:
        """A ball on a pole."""
        ball = self.camera.lit_faces(ball_mesh(tuple(goal), _GOAL_RADIUS), _GOAL_COLOUR)
        return [ball, polyline(np.array([goal, on_floor(goal, self._floor)]), _GOAL_COLOUR, width=1.0)]

    def _drone(self, position: Array, t: float) -> list[Primitives]:
        """The drone, opaque; level where its attitude is not known."""
        if not np.isfinite(position).all():
            return []
        angles = np.nan_to_num(self._signals.at(t, "roll", "pitch", "yaw")) if self._signals else np.zeros(3)
        rotation = Rotation.from_euler("xyz", angles).as_matrix()
        return [
            self.camera.lit_faces(Mesh(mesh.vertices @ rotation.T + position, mesh.triangles), Colour(*colour.rgb))
            for mesh, colour, _ in self._drone_surfaces
        ]

    def _arrows(self, position: Array, t: float) -> list[Primitives]:
        """The wanted and the filtered acceleration, while a barrier makes the two differ."""
        if self._signals is None or not self._signals.acted_at(np.array(t)):
            return []
        wanted = self._signals.at(t, "nominal_x", "nominal_y", "nominal_z")
        filtered = self._signals.at(t, "filtered_x", "filtered_y", "filtered_z")
        return [_arrow(position, wanted, WANTED_COLOUR), _arrow(position, filtered, FILTERED_COLOUR)]


def _goal(flight: VerifiedFlight) -> Vec3 | None:
    """The last waypoint of one of our logs that flew to waypoints."""
    if flight.own is None or flight.own.log.scenario.nominal.kind != "hoclf":
        return None
    return flight.own.log.scenario.mission.waypoints[-1]


def _arrow(start: Array, acceleration: Array, colour: str) -> Primitives:
    shaft = acceleration * min(_ARROW_SCALE, _MAX_ARROW_LENGTH / (math.hypot(*acceleration) + 1e-9))
    tip = start + shaft
    neck = tip - 0.2 * shaft
    across = 0.1 * np.cross(shaft, (0.0, 0.0, 1.0))
    return polyline(np.array([start, tip, neck + across, tip, neck - across]), Colour(*to_rgba(colour)), width=3.0)


def _grid(shown: Array, floor: float) -> Primitives:
    """The lines of a grid on the floor, which reaches at least half a cell beyond what is shown."""
    step = _GRID_STEP * math.ceil(np.ptp(shown, axis=0).max() / (_MAX_GRID_CELLS * _GRID_STEP) + 1e-9)
    low = np.floor(shown.min(axis=0) / step - 0.5) * step
    high = np.ceil(shown.max(axis=0) / step + 0.5) * step
    lines = [((x, low[1], floor), (x, high[1], floor)) for x in np.arange(low[0], high[0] + step / 2, step)]
    lines += [((low[0], y, floor), (high[0], y, floor)) for y in np.arange(low[1], high[1] + step / 2, step)]
    return Primitives(np.array(lines), np.tile(_GRID_COLOUR, (len(lines), 1)), line_width=1.0)
