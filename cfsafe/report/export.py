"""A flight as a figure for a paper, and as CSV."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cfsafe.report.page import COLOURS
from cfsafe.report.series import clearance_and_h, extremes, marked_spans, surfaces
from cfsafe.verification import Examined
from flight.analysis.verification.own_log import SIGNALS
from flight.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure  # slow to import

    return Figure(figsize=(width, height), dpi=130, layout="constrained")


def write_figure(path: Path, flights: Sequence[Examined]) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path}: a figure's name must end in .png, .pdf or .svg")
    figure = new_figure(10, 3.4)
    grid = figure.add_gridspec(1, 2, wspace=0.18)
    space: Any = figure.add_subplot(grid[0], projection="3d")
    time = figure.add_subplot(grid[1], xlabel="time, s", ylabel="clearance to h = 0, m")
    for mesh in surfaces(flights[0]):
        space.plot_trisurf(*mesh.vertices.T, triangles=mesh.triangles, color="#d9534f", alpha=0.35, linewidth=0)
    for flight, colour in zip(flights, COLOURS, strict=False):
        clearance = clearance_and_h(flight)[0]
        kept = extremes(clearance)
        space.plot(*flight.track.positions[kept].T, color=colour, linewidth=2)
        time.plot(flight.track.t[kept], clearance[kept], color=colour, label=flight.track.source.replace("$", r"\$"))
    for start, end, colour in marked_spans(flights[0]):
        time.axvspan(start, end, color=colour, alpha=0.3)
    space.set(xlabel="x, m", ylabel="y, m", zlabel="z, m")
    space.set_box_aspect(np.ptp([space.get_xlim(), space.get_ylim(), space.get_zlim()], axis=1), zoom=1.15)
    space.locator_params(nbins=4)
    time.axhline(0.0, color="#b3261e")
    if len(flights) > 1:
        time.legend(fontsize="small", frameon=False, loc="lower left", bbox_to_anchor=(0, 1))
    time.spines[["top", "right"]].set_visible(False)
    figure.savefig(path)


def write_csv(path: Path, flight: Examined) -> None:
    """A row a position sample, with the signals of the tick that received it. Numbers only."""
    if path.exists():
        raise InputError(f"{path} exists and is never overwritten")
    track, names = flight.track, ["t", "x", "y", "z", "clearance", "h"]
    columns = [track.t, track.positions, *clearance_and_h(flight)]
    if flight.own is not None and len(signals := flight.own.signals):
        columns.append(signals[np.minimum(np.searchsorted(signals[:, 0], track.t), len(signals) - 1), 1:])
        names += [*SIGNALS[1:4], *(f"{kind}_a{axis}" for kind in ("nominal", "filtered") for axis in "xyz")]
    np.savetxt(path, np.column_stack(columns), fmt="%.6f", delimiter=",", header=",".join(names), comments="")
