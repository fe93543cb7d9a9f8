"""The three panels of the paper's Fig. 1."""

from pathlib import Path
from typing import Any

from cfsafe.report.export import new_figure
from cfsafe.report.page import COLOURS
from flight.shapes import Sphere
from sim.paper.cases import GOAL, OBSTACLE, RADIUS, Run


def write_paper_figure(path: Path, rigid_body: dict[str, Run], point_mass: dict[str, Run]) -> None:
    figure = new_figure(13, 4)
    space: Any = figure.add_subplot(1, 3, 1, projection="3d", title="(a) Paths", xlabel="x, m", ylabel="y, m")
    levels = figure.add_subplot(1, 3, 2, title="(b) h (thick) and V (thin)", xlabel="time, s", ylabel="m²")
    force = figure.add_subplot(1, 3, 3, title="(c) Force; dotted: point mass", xlabel="time, s", ylabel="N")
    mesh = Sphere(tuple(OBSTACLE), RADIUS).mesh(0.0, (0.0, 0.0))
    space.plot_trisurf(*mesh.vertices.T, triangles=mesh.triangles, color="#d9534f", alpha=0.2, linewidth=0)
    space.scatter(*GOAL, color="black", marker="*")
    for runs, style in ((rigid_body, "-"), (point_mass, ":")):
        for (name, run), colour in zip(runs.items(), COLOURS, strict=False):
            space.plot(*run.positions.T, style, color=colour)
            levels.plot(run.t, run.h, style, color=colour, linewidth=2)
            levels.plot(run.t, run.lyapunov, style, color=colour, linewidth=0.7)
            force.plot(run.t, run.forces, style, color=colour, label=name if style == "-" else None)
    space.set_aspect("equal")
    levels.axhline(0.0, color="grey", linewidth=0.5)
    force.legend(frameon=False)
    figure.savefig(path)
