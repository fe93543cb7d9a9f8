"""A flight as a short GIF: the scene in perspective, above the clearance over time."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.font_manager import findfont
from PIL import Image, ImageDraw, ImageFont

from cfsafe.api.examined import VerifiedFlight
from cfsafe.flight.vectors import Array
from cfsafe.reports.export import draw_clearance, new_figure
from cfsafe.reports.gif_scene import FILTERED_COLOUR, WANTED_COLOUR, GifScene
from cfsafe.reports.resampling import resample
from cfsafe.reports.series import valid_samples
from cfsafe.reports.signals import Signals, signals_if_alone
from cfsafe.reports.viewpoint import Viewpoint

_FRAME_PERIOD = 0.05  # s; GIF counts in hundredths
_MAX_DURATION = 12.0  # s of flight, round the closest approach
_LEAD_TIME = 1.5  # s shown before the mission, and after it
_HOLD_TIME = 1.5  # s for which the closest approach and the last frame stand
_STANDING_RADIUS = 0.05  # m from the first or the last position, within which nothing is worth showing
_WIDTH = 800  # pixels
_SCENE_HEIGHT = 420  # pixels
_PLOT_HEIGHT = 170  # pixels
_PLOT_DPI = 100


def write_animation(path: Path, flights: Sequence[VerifiedFlight]) -> None:
    """Writes the GIF of flights that share one scene."""
    view = Viewpoint(flights)
    signals = signals_if_alone(flights)
    times = _frame_times(flights, view.t)
    scene = GifScene(view, flights, signals, times, (_WIDTH, _SCENE_HEIGHT))
    resampled = resample(flights[0], times)
    background, cursors = _clearance_plot(flights, signals, times)
    font = ImageFont.truetype(findfont("DejaVu Sans"), 14)

    def render(frame: int) -> Image.Image:
        image = background.copy()
        image.paste(scene.render(frame))
        pen = ImageDraw.Draw(image)
        pen.line(cursors[frame].ravel().tolist(), "black")
        pen.text((12, 10), f"{times[frame]:.1f} s, {resampled.caption(frame, decimals=0)}", "black", font)
        if signals is not None:
            pen.text((12, 32), "→ wanted acceleration", WANTED_COLOUR, font)
            pen.text((12, 50), "→ filtered acceleration", FILTERED_COLOUR, font)
        if scene.goals:
            pen.text(tuple(scene.camera.pixels(scene.goals[0]) - (0, 22)), "goal", "black", font, anchor="mb")
        return image

    # With one palette and no dithering, a frame stores only the pixels that changed.
    samples = [np.asarray(render(frame)) for frame in (len(times) // 3, len(times) // 2, len(times) - 1)]
    palette = Image.fromarray(np.vstack(samples)).quantize(255, Image.Quantize.FASTOCTREE)
    frames = [render(frame).quantize(palette=palette, dither=Image.Dither.NONE) for frame in range(len(times))]
    milliseconds = [round(1e3 * (_HOLD_TIME if t in (view.t, times[-1]) else _FRAME_PERIOD)) for t in times]
    frames[0].save(path, "GIF", save_all=True, append_images=frames[1:], duration=milliseconds, loop=0)


def _clearance_plot(
    flights: Sequence[VerifiedFlight], signals: Signals | None, times: Array
) -> tuple[Image.Image, Array]:
    """A whole frame with the plot at its foot, and the two ends of the cursor at each time, in pixels."""
    figure = new_figure(_WIDTH / _PLOT_DPI, _PLOT_HEIGHT / _PLOT_DPI)
    figure.set_dpi(_PLOT_DPI)
    canvas = FigureCanvasAgg(figure)
    axes = figure.subplots()
    draw_clearance(axes, flights, signals)
    axes.set(ylabel="clearance, m", xlim=(times[0], max(times[-1], times[0] + _FRAME_PERIOD)))
    canvas.draw()  # type: ignore[no-untyped-call]
    plot = Image.fromarray(np.asarray(canvas.buffer_rgba()))  # type: ignore[no-untyped-call]
    image = Image.new("RGB", (_WIDTH, _SCENE_HEIGHT + _PLOT_HEIGHT))
    image.paste(plot, (0, _SCENE_HEIGHT))
    ends = np.array([axes.get_xaxis_transform().transform([(t, 0.0), (t, 1.0)]) for t in times])
    return image, ends * (1, -1) + (0, image.height)  # matplotlib counts rows upwards, and Pillow downwards


def _frame_times(flights: Sequence[VerifiedFlight], closest: float) -> Array:
    """The flight times of the frames: from just before the mission to just after it, and exactly through `closest`."""
    start = end = closest
    for flight in flights:
        valid = valid_samples(flight)
        t = flight.track.t[valid]
        positions = flight.track.positions[valid]
        may_start = np.linalg.norm(positions - positions[0], axis=1) > _STANDING_RADIUS
        may_end = np.linalg.norm(positions - positions[-1], axis=1) > _STANDING_RADIUS
        outcome = flight.own.log.outcome if flight.own else None
        if outcome and outcome.mission_start is not None:
            may_start &= t > outcome.mission_start - _LEAD_TIME
            may_end &= t < outcome.mission_start + (outcome.mission_time or np.inf) + _LEAD_TIME
        start = t[may_start].min(initial=start)
        end = t[may_end].max(initial=end)
    start = max(start, min(closest - _MAX_DURATION / 2, end - _MAX_DURATION))
    end = min(end, start + _MAX_DURATION)
    frames_before = int((closest - start) / _FRAME_PERIOD)
    frames_after = int((end - closest) / _FRAME_PERIOD)
    return closest + _FRAME_PERIOD * np.arange(-frames_before, frames_after + 1, dtype=float)
