"""A flight as a short GIF: the figure of `export.py`, set in motion."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from PIL import Image

from cfsafe.examined import Examined
from cfsafe.reports.export import ACTED_STYLE, draw_body, draw_clearance, draw_gap, draw_room, new_figure
from cfsafe.reports.moments import moments, positions_at
from cfsafe.reports.page import COLOURS
from cfsafe.reports.series import seen_samples
from cfsafe.reports.signals import Signals, read_signals
from cfsafe.reports.viewpoint import Viewpoint
from flight.shapes.drawing import drone_parts
from flight.vectors import Array

_FRAME = 0.05  # s; GIF counts in hundredths
_LONGEST = 12.0  # s of flight, round the closest approach
_LEAD = 1.5  # s shown of the climb, and of the descent
_HOLD = 1.5  # s for which the closest approach and the last frame stand
_STILL = 0.05  # m from the first or the last position, within which nothing is worth showing
_ARM_LENGTH = 0.046  # m, a Crazyflie's, for a log that does not tell
_TRAIL_STEPS = 4  # points a frame


def write_animation(path: Path, flights: Sequence[Examined]) -> None:
    first, view = flights[0], Viewpoint(flights)
    signals = read_signals(first.own.log) if first.own and len(flights) == 1 else None
    times = _frame_times(flights, view.t)
    figure = new_figure(8.8, 3.8)
    figure.set_dpi(100)
    canvas = FigureCanvasAgg(figure)
    space, time = figure.subplots(1, 2, width_ratios=(5, 3))
    draw_room(space, view, flights)
    _replace_axes_by_scale(space, view)
    draw_clearance(time, flights, signals)
    if len(times) > 1:
        time.set_xlim(times[0], times[-1])
    scene = _Scene(space, view, flights, signals, times)
    cursor = time.axvline(times[0], color="black", linewidth=0.8, animated=True)
    canvas.draw()  # type: ignore[no-untyped-call]
    background = canvas.copy_from_bbox(figure.bbox)  # type: ignore[no-untyped-call]

    def picture(frame: int) -> Image.Image:
        canvas.restore_region(background)  # type: ignore[no-untyped-call]
        cursor.set_xdata([times[frame]])
        for artist in (*scene.at(frame), cursor):
            figure.draw_artist(artist)
        return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")  # type: ignore[no-untyped-call]

    # With one palette and no dithering, a frame stores only the pixels that changed.
    palette = picture(len(times) - 1).quantize(255, Image.Quantize.FASTOCTREE)
    frames = [picture(frame).quantize(palette=palette, dither=Image.Dither.NONE) for frame in range(len(times))]
    durations = [round(1e3 * (_HOLD if t in (view.t, times[-1]) else _FRAME)) for t in times]
    frames[0].save(path, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0)


def _replace_axes_by_scale(axes: Axes, view: Viewpoint) -> None:
    """At a glance a bar says more than two slanted axes."""
    length = 10.0 ** np.floor(np.log10(np.ptp(axes.get_xlim()) / 3))
    text = f"{length:g} m, seen {view.seen_from()}"
    axes.add_artist(AnchoredSizeBar(axes.transData, length, text, "lower center", frameon=False, sep=4))
    axes.set_title("")
    axes.set_axis_off()


def _frame_times(flights: Sequence[Examined], closest: float) -> Array:
    """Real time, through the closest approach exactly, and from just before the mission to just after it."""
    start = end = closest
    for flight in flights:
        seen = seen_samples(flight)
        t, positions = flight.track.t[seen], flight.track.positions[seen]
        from_first, from_last = (np.linalg.norm(positions - positions[i], axis=1) > _STILL for i in (0, -1))
        outcome = flight.own.log.outcome if flight.own else None
        if outcome and outcome.mission_start is not None:
            from_first &= t > outcome.mission_start - _LEAD
            from_last &= t < outcome.mission_start + (outcome.mission_time or np.inf) + _LEAD
        start, end = t[from_first].min(initial=start), t[from_last].max(initial=end)
    start = max(start, min(closest - _LONGEST / 2, end - _LONGEST))
    end = min(end, start + _LONGEST)
    return closest + _FRAME * np.arange(
        -int((closest - start) / _FRAME), int((end - closest) / _FRAME) + 1, dtype=float
    )


class _Scene:
    """What moves in the flat view."""

    def __init__(
        self, axes: Axes, view: Viewpoint, flights: Sequence[Examined], signals: Signals | None, times: Array
    ) -> None:
        self._view, self._times, self._now = view, times, moments(flights[0], times)
        self._moving = []
        for body in reversed(view.bodies):
            patches = draw_body(axes, view, body)
            if body.shape.moves:
                self._moving += [(patch, patch.get_xy(), view.flat(body.shifts(times))) for patch in patches]
        fine = np.linspace(times[0], times[-1], _TRAIL_STEPS * (len(times) - 1) + 1)
        paths = [view.flat(positions_at(flight, fine)) for flight in flights]
        self._trails = []
        if signals:
            acted = np.where(signals.acted_at(fine)[:, None] > 0, paths[0], np.nan)
            self._trails.append((axes.plot([], [], **ACTED_STYLE)[0], acted))
        self._drones = []
        for flight, path, colour in zip(flights, paths, COLOURS, strict=False):
            self._trails.append((axes.plot([], [], color=colour, linewidth=1.3)[0], path))
            faces, colours = _drone(view, flight)
            drone = PolyCollection([], facecolors=colours, linewidths=0)
            axes.add_collection(drone, autolim=False)
            self._drones.append((drone, faces, path[::_TRAIL_STEPS]))
        self._gap = draw_gap(axes, view)
        self._caption = axes.text(0.02, 0.97, "", transform=axes.transAxes, va="top", family="monospace", size="small")
        self._always: list[Any] = [item[0] for group in (self._moving, self._trails, self._drones) for item in group]
        for artist in (*self._always, *self._gap, self._caption):
            artist.set_animated(True)

    def at(self, frame: int) -> list[Any]:
        """The artists to draw, brought to this frame."""
        for patch, corners, shifts in self._moving:
            patch.set_xy(corners + shifts[frame])
        for trail, points in self._trails:
            trail.set_data(*points[: _TRAIL_STEPS * frame + 1].T)
        for drone, faces, places in self._drones:
            drone.set_verts(faces + places[frame])
        t, clearance = self._times[frame], self._now.clearances[frame]
        gap = "no position" if np.isnan(clearance) else f"{100 * clearance:5.1f} cm to {self._now.nearest[frame]}"
        self._caption.set_text(f"{t:4.1f} s {gap}")
        has_gap = t == self._view.t or (t > self._view.t and not self._moving)
        return [*self._always, *(self._gap if has_gap else ()), self._caption]


def _drone(view: Viewpoint, flight: Examined) -> tuple[Array, Array]:
    """Its triangles in the picture, farthest first, and their colours. It is to scale, and drawn level."""
    parts = drone_parts(flight.own.log.scenario.vehicle.arm_length if flight.own else _ARM_LENGTH)
    corners = np.concatenate([part.mesh.vertices[part.mesh.triangles] for part in parts])
    colours = np.concatenate([np.tile((*part.colour[:3], 1.0), (len(part.mesh.triangles), 1)) for part in parts])
    order = np.argsort(corners.mean(axis=1) @ view.axes[2], kind="stable")
    return view.flat(corners[order]), colours[order]
