"""What the animation shows of the room at each moment: floor, obstacles, goals, drones, trails and accelerations."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.colors import to_rgba
from PIL import Image
from scipy.spatial.transform import Rotation

from cfsafe.api.examined import VerifiedFlight
from cfsafe.flight.geometry.drawing import MARGIN, OBSTACLE, Colour, drone_parts
from cfsafe.flight.geometry.primitives import Mesh, ball_mesh, ring_points
from cfsafe.flight.vectors import Array
from cfsafe.reports.page import ACTED, COLOURS
from cfsafe.reports.perspective import Camera, Strokes, path, shadow
from cfsafe.reports.resampling import positions_at
from cfsafe.reports.signals import Signals
from cfsafe.reports.viewpoint import Viewpoint

WANTED, FILTERED = "#f08c00", "#1e8f46"
_GRID, _SHADOW, _GOAL = (0.85, 0.86, 0.88, 1.0), (0.87, 0.87, 0.9, 1.0), (1.0, 0.75, 0.1, 1.0)
_ELEVATIONS = np.radians([25.0, 32.0, 40.0])
_MOST_BODIES = 16  # the nearest
_TRAIL_STEPS = 2  # points a frame
_ARM_LENGTH = 0.11  # m; over twice a Crazyflie's, to be seen across a room
_ARROW_SCALE, _LONGEST_ARROW = 0.2, 0.7  # m for each m/s², and m


class GifScene:
    def __init__(
        self,
        view: Viewpoint,
        flights: Sequence[VerifiedFlight],
        signals: Signals | None,
        times: Array,
        size: tuple[int, int],
    ) -> None:
        self._times, self._signals, self._view = times, signals, view
        fine = np.linspace(times[0], times[-1], _TRAIL_STEPS * (len(times) - 1) + 1)
        self._paths = [positions_at(flight, fine) for flight in flights]
        self._inks = [np.tile(to_rgba(colour), (len(fine), 1)) for colour in COLOURS[: len(flights)]]
        if signals is not None:
            self._inks[0][signals.acted_at(fine) > 0] = to_rgba(ACTED)
        self._bodies = [(body, body.shifts(times)) for body in view.bodies[:_MOST_BODIES]]
        self.goals = [np.array(goal) for flight in flights if (goal := _goal_of(flight))]
        near = [body.margin.vertices for body in view.bodies[:1] if body.shape.is_convex]
        shown = np.vstack([*self._paths, *near, view.position, *self.goals])
        shown = shown[(np.abs(shown - view.position) < 1e3).all(axis=1)]
        self._floor = float(view.room[..., 2].min() if len(view.room) else min(shown[:, 2].min(), 0.0))
        shown = np.vstack([shown, shown * (1, 1, 0) + (0, 0, self._floor)])
        eyes = [math.cos(up) * way + (0, 0, math.sin(up)) for up in _ELEVATIONS for way in ring_points(24)[13:]]
        self.camera, self._grid = Camera(view.clearest(eyes), shown, size), _grid(shown, self._floor)

    def picture(self, frame: int) -> Image.Image:
        camera, things, casting = self.camera, list[Strokes](), list[Strokes]()
        for body, shifts in self._bodies:
            solid, margin = (Mesh(mesh.vertices + shifts[frame], mesh.triangles) for mesh in (body.solid, body.margin))
            things.append(camera.solid(margin, (*MARGIN[:3], 0.2)))
            if body.shape.is_convex:  # any other could hide the flight
                things.append(camera.solid(solid, OBSTACLE))
                casting.append(Strokes(solid.vertices[solid.triangles], np.empty(0)))
        for goal in self.goals:
            things.append(camera.solid(ball_mesh(tuple(goal), 0.05), _GOAL))
            things.append(path(np.array([goal, (*goal[:2], self._floor)]), _GOAL, 1.0))
        for points, inks in zip(self._paths, self._inks, strict=True):
            flown = slice(_TRAIL_STEPS * frame + 1)
            own = [path(points[flown], inks[flown], 2.5), *self._drone(points[flown][-1], self._times[frame])]
            things, casting = things + own, casting + own
        floor = [self._grid, *(shadow(strokes, self._floor, _SHADOW) for strokes in casting)]
        return camera.picture(floor, things + self._arrows(self._paths[0][_TRAIL_STEPS * frame], self._times[frame]))

    def _drone(self, position: Array, t: float) -> list[Strokes]:
        if not np.isfinite(position).all():
            return []
        angles = np.nan_to_num(self._signal(t, "roll", "pitch", "yaw"))
        turn = Rotation.from_euler("xyz", angles).as_matrix().T
        parts = drone_parts(_ARM_LENGTH)
        return [self.camera.solid(Mesh(m.vertices @ turn + position, m.triangles), (*c[:3], 1.0)) for m, c in parts]

    def _arrows(self, position: Array, t: float) -> list[Strokes]:
        """Only while a barrier makes the two differ."""
        if not self._signal(t, "acted")[0] > 0:
            return []
        spans = (self._signal(t, *(f"{kind}_{axis}" for axis in "xyz")) for kind in ("nominal", "filtered"))
        return [_arrow(position, span, to_rgba(ink)) for span, ink in zip(spans, (WANTED, FILTERED), strict=True)]

    def _signal(self, t: float, *names: str) -> Array:
        if self._signals is None:
            return np.full(len(names), math.nan)
        index = min(int(np.searchsorted(self._signals.t, t)), len(self._signals.t) - 1)
        return np.array([self._signals.values[name][index] for name in names], dtype=float)


def _goal_of(flight: VerifiedFlight) -> tuple[float, float, float] | None:
    scenario = flight.own.log.scenario if flight.own else None
    return scenario.mission.waypoints[-1] if scenario and scenario.nominal.kind == "hoclf" else None


def _arrow(start: Array, acceleration: Array, colour: Colour) -> Strokes:
    span = acceleration * min(_ARROW_SCALE, _LONGEST_ARROW / (math.hypot(*acceleration) + 1e-9))
    tip, across = start + span, 0.1 * np.cross(span, (0.0, 0.0, 1.0))
    return path(np.array([start, tip, tip - 0.2 * span + across, tip, tip - 0.2 * span - across]), colour, 3.0)


def _grid(shown: Array, floor: float) -> Strokes:
    step = 0.5 * math.ceil(np.ptp(shown, axis=0).max() / 10 + 1e-9)  # m
    low, high = np.floor(shown.min(axis=0) / step - 0.5) * step, np.ceil(shown.max(axis=0) / step + 0.5) * step
    lines = [((x, low[1], floor), (x, high[1], floor)) for x in np.arange(low[0], high[0] + step / 2, step)]
    lines += [((low[0], y, floor), (high[0], y, floor)) for y in np.arange(low[1], high[1] + step / 2, step)]
    return Strokes(np.array(lines), np.tile(_GRID, (len(lines), 1)), 1.0)
