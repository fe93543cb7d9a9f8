"""A flight as a short GIF: the room in perspective, above the clearance over time."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.font_manager import findfont
from PIL import Image, ImageDraw, ImageFont

from cfsafe.api.examined import VerifiedFlight
from cfsafe.flight.vectors import Array
from cfsafe.reports.export import draw_clearance, new_figure
from cfsafe.reports.gif_scene import FILTERED, WANTED, GifScene
from cfsafe.reports.resampling import moments
from cfsafe.reports.series import seen_samples
from cfsafe.reports.signals import Signals, read_signals
from cfsafe.reports.viewpoint import Viewpoint

_FRAME = 0.05  # s; GIF counts in hundredths
_LONGEST = 12.0  # s of flight, round the closest approach
_LEAD = 1.5  # s shown of the climb, and of the descent
_HOLD = 1.5  # s for which the closest approach and the last frame stand
_STILL = 0.05  # m from the first or the last position, within which nothing is worth showing
_WIDTH, _ROOM_HEIGHT, _PLOT_HEIGHT = 800, 420, 170  # pixels


def write_animation(path: Path, flights: Sequence[VerifiedFlight]) -> None:
    first, view = flights[0], Viewpoint(flights)
    signals = read_signals(first.own.log) if first.own and len(flights) == 1 else None
    times = _frame_times(flights, view.t)
    room, now = GifScene(view, flights, signals, times, (_WIDTH, _ROOM_HEIGHT)), moments(first, times)
    background, cursors = _clearance_plot(flights, signals, times)
    font = ImageFont.truetype(findfont("DejaVu Sans"), 14)

    def picture(frame: int) -> Image.Image:
        image, clearance = background.copy(), now.clearances[frame]
        image.paste(room.picture(frame))
        pen = ImageDraw.Draw(image)
        pen.line(cursors[frame].ravel().tolist(), "black")
        gap = "no position" if np.isnan(clearance) else f"{100 * clearance:.0f} cm to {now.nearest[frame]}"
        pen.text((12, 10), f"{times[frame]:.1f} s, {gap}", "black", font)
        for row, (text, ink) in enumerate((("wanted", WANTED), ("filtered", FILTERED)) if signals else ()):
            pen.text((12, 32 + 18 * row), f"→ {text} acceleration", ink, font)
        for goal in room.goals[:1]:
            pen.text(tuple(room.camera.pixels(goal) - (0, 22)), "goal", "black", font, "mb")
        return image

    # With one palette and no dithering, a frame stores only the pixels that changed.
    samples = np.vstack([np.asarray(picture(frame)) for frame in (len(times) // 3, len(times) // 2, len(times) - 1)])
    palette = Image.fromarray(samples).quantize(255, Image.Quantize.FASTOCTREE)
    frames = [picture(frame).quantize(palette=palette, dither=Image.Dither.NONE) for frame in range(len(times))]
    durations = [round(1e3 * (_HOLD if t in (view.t, times[-1]) else _FRAME)) for t in times]
    frames[0].save(path, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0)


def _clearance_plot(
    flights: Sequence[VerifiedFlight], signals: Signals | None, times: Array
) -> tuple[Image.Image, Array]:
    """A whole frame with the plot at its foot, and the two ends of the cursor at each time, in pixels."""
    figure = new_figure(_WIDTH / 100, _PLOT_HEIGHT / 100)
    figure.set_dpi(100)
    canvas, axes = FigureCanvasAgg(figure), figure.subplots()
    draw_clearance(axes, flights, signals)
    axes.set(ylabel="clearance, m", xlim=(times[0], max(times[-1], times[0] + _FRAME)))
    canvas.draw()  # type: ignore[no-untyped-call]
    image = Image.new("RGB", (_WIDTH, _ROOM_HEIGHT + _PLOT_HEIGHT))
    image.paste(Image.fromarray(np.asarray(canvas.buffer_rgba())), (0, _ROOM_HEIGHT))  # type: ignore[no-untyped-call]
    ends = np.array([axes.get_xaxis_transform().transform([(t, 0.0), (t, 1.0)]) for t in times])
    return image, ends * (1, -1) + (0, image.height)


def _frame_times(flights: Sequence[VerifiedFlight], closest: float) -> Array:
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
