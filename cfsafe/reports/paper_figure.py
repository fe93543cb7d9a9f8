"""The three panels of the paper's Fig. 1."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cfsafe.flight.geometry.primitives import ball_mesh
from cfsafe.reports.export import new_figure
from cfsafe.reports.page import COLOURS
from cfsafe.sim.paper.cases import GOAL, OBSTACLE, RADIUS, Run


def write_paper_figure(path: Path, rigid_body: Mapping[str, Run], point_mass: Mapping[str, Run]) -> None:
    figure, ball = new_figure(13, 4), ball_mesh(tuple(OBSTACLE), RADIUS)
    space: Any = figure.add_subplot(1, 3, 1, projection="3d", title="(a) Paths", xlabel="x, m", ylabel="y, m")
    levels = figure.add_subplot(1, 3, 2, title="(b) h (thick) and V (thin)", xlabel="time, s", ylabel="m²")
    forces = figure.add_subplot(1, 3, 3, title="(c) Force; dotted: point mass", xlabel="time, s", ylabel="N")
    space.plot_trisurf(*ball.vertices.T, triangles=ball.triangles, color="#d9534f", alpha=0.2, linewidth=0)
    space.scatter(*GOAL, color="black", marker="*")
    for runs, style in ((rigid_body, "-"), (point_mass, ":")):
        for (name, run), colour in zip(runs.items(), COLOURS, strict=False):
            space.plot(*run.positions.T, style, color=colour)
            levels.plot(run.t, run.h, style, color=colour, linewidth=2)
            levels.plot(run.t, run.lyapunov, style, color=colour, linewidth=0.7)
            forces.plot(run.t, run.forces, style, color=colour, label=name if style == "-" else None)
    space.set_aspect("equal")
    space.locator_params(nbins=4)
    levels.axhline(0.0, color="grey", linewidth=0.5)
    forces.legend(frameon=False)
    figure.savefig(path)
