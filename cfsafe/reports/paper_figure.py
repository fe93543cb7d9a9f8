"""The three panels of the paper's Fig. 1."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cfsafe.flight.geometry.primitives import ball_mesh
from cfsafe.reports.colours import COLOURS, OBSTACLE_PALETTE
from cfsafe.reports.export import new_figure
from cfsafe.sim.paper.cases import GOAL, OBSTACLE, RADIUS, PaperRun


def write_paper_figure(path: Path, rigid_body: Mapping[str, PaperRun], point_mass: Mapping[str, PaperRun]) -> None:
    """Writes the figure from the named runs of both models. Those of the point mass are dotted."""
    figure = new_figure(13, 4)
    path_axes: Any = figure.add_subplot(1, 3, 1, projection="3d", title="(a) Paths", xlabel="x, m", ylabel="y, m")
    level_axes = figure.add_subplot(1, 3, 2, title="(b) h (thick) and V (thin)", xlabel="time, s", ylabel="m²")
    force_axes = figure.add_subplot(1, 3, 3, title="(c) Force; dotted: point mass", xlabel="time, s", ylabel="N")
    ball = ball_mesh(tuple(OBSTACLE), RADIUS)
    path_axes.plot_trisurf(
        *ball.vertices.T, triangles=ball.triangles, color=OBSTACLE_PALETTE.solid.rgb, alpha=0.2, linewidth=0
    )
    path_axes.scatter(*GOAL, color="black", marker="*")
    for runs, style in ((rigid_body, "-"), (point_mass, ":")):
        for (name, run), colour in zip(runs.items(), COLOURS, strict=False):
            path_axes.plot(*run.positions.T, style, color=colour)
            level_axes.plot(run.t, run.h, style, color=colour, linewidth=2)
            level_axes.plot(run.t, run.lyapunov, style, color=colour, linewidth=0.7)
            force_axes.plot(run.t, run.forces, style, color=colour, label=name if style == "-" else None)
    path_axes.set_aspect("equal")
    path_axes.locator_params(nbins=4)
    level_axes.axhline(0.0, color="grey", linewidth=0.5)
    force_axes.legend(frameon=False)
    figure.savefig(path)
