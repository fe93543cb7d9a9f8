"""The three panels of the paper's Fig. 1, for its own example and for any flights."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cfsafe.reports.export import new_figure
from cfsafe.reports.page import COLOURS
from flight.shapes.geometry import Mesh, ball_mesh
from flight.vectors import Array

if TYPE_CHECKING:
    from sim.paper.cases import Run


class Curves(NamedTuple):
    """One flight, at N times."""

    name: str
    t: Array  # s
    positions: Array  # (N, 3) m
    barrier: Array
    lyapunov: Array
    inputs: Array


class Captions(NamedTuple):
    levels: str
    levels_unit: str
    inputs: str
    inputs_unit: str


def write_panels(
    path: Path,
    flights: Sequence[Curves],
    surfaces: Sequence[Mesh],
    goals: Array,
    captions: Captions,
    dotted: Sequence[Curves] = (),
) -> None:
    """`goals` is (K, 3). Each of `dotted` takes the colour of the flight with its index."""
    figure = new_figure(13, 4)
    space: Any = figure.add_subplot(1, 3, 1, projection="3d", title="(a) Paths", xlabel="x, m", ylabel="y, m")
    levels = figure.add_subplot(1, 3, 2, title=f"(b) {captions.levels}", xlabel="time, s", ylabel=captions.levels_unit)
    inputs = figure.add_subplot(1, 3, 3, title=f"(c) {captions.inputs}", xlabel="time, s", ylabel=captions.inputs_unit)
    for mesh in surfaces:
        space.plot_trisurf(*mesh.vertices.T, triangles=mesh.triangles, color="#d9534f", alpha=0.2, linewidth=0)
    space.scatter(*np.transpose(goals), color="black", marker="*")
    for group, style in ((flights, "-"), (dotted, ":")):
        for flight, colour in zip(group, COLOURS, strict=False):
            space.plot(*flight.positions.T, style, color=colour)
            levels.plot(flight.t, flight.barrier, style, color=colour, linewidth=2)
            levels.plot(flight.t, flight.lyapunov, style, color=colour, linewidth=0.7)
            inputs.plot(flight.t, flight.inputs, style, color=colour, label=flight.name if style == "-" else None)
    space.set_aspect("equal")
    space.locator_params(nbins=4)
    levels.axhline(0.0, color="grey", linewidth=0.5)
    inputs.legend(frameon=False)
    figure.savefig(path)


def write_paper_figure(path: Path, rigid_body: dict[str, "Run"], point_mass: dict[str, "Run"]) -> None:
    from sim.paper.cases import GOAL, OBSTACLE, RADIUS  # brings in sympy, which a comparison does not need

    solid, dotted = (
        [Curves(name, run.t, run.positions, run.h, run.lyapunov, run.forces) for name, run in runs.items()]
        for runs in (rigid_body, point_mass)
    )
    captions = Captions("h (thick) and V (thin)", "m²", "Force; dotted: point mass", "N")
    write_panels(path, solid, [ball_mesh(tuple(OBSTACLE), RADIUS)], GOAL[None], captions, dotted)
