"""`cfsafe paper`: the paper's example."""

from typing import Annotated

import typer

from cfsafe.cli.options import JsonOption, OutOption, print_json
from cfsafe.flight.errors import InputError

EXAMPLE = "cfsafe paper --out paper"
_MAX_CROSS_DAMPING = 50  # 1/s


def command(
    cross_damping: Annotated[float, typer.Option(help="1/s, across the line to the goal; the paper has 0.")] = 2.0,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run the paper's three cases on the point mass and the rigid body, and draw its Fig. 1."""
    from cfsafe.api.folders import output_folder
    from cfsafe.api.own_files import FIGURE, redrawn, require_replaceable
    from cfsafe.reports.paper_figure import write_paper_figure
    from cfsafe.sim.paper.cases import PUBLISHED, run_case
    from cfsafe.sim.paper.plants import PointMass, RigidBody

    if not 0 <= cross_damping <= _MAX_CROSS_DAMPING:
        raise InputError(f"--cross-damping must be from 0 to {_MAX_CROSS_DAMPING}, got {cross_damping}")
    figure = output_folder(out, "paper") / "figure1.png"
    require_replaceable(figure, FIGURE)
    rigid_body_runs = {name: run_case(name, RigidBody(), cross_damping) for name in PUBLISHED}
    point_mass_runs = {name: run_case(name, PointMass(), cross_damping) for name in PUBLISHED}
    with redrawn(figure, FIGURE) as draft:
        write_paper_figure(draft, rigid_body_runs, point_mass_runs)
    rigid_body = {name: run.figures() for name, run in rigid_body_runs.items()}
    point_mass = {name: run.figures() for name, run in point_mass_runs.items()}
    if as_json:
        print_json({"cases": point_mass, "rigid_body": rigid_body, "figure": str(figure)})
        return
    print(f"{'':21}{'effort, N·s':>12}{'time, s':>9}{'min h, m²':>11}{'solve, ms':>11}")
    for name, (effort, time, published_solve_ms) in PUBLISHED.items():
        print(f"{name:9}{'published':12}{effort:12.2f}{time:9.2f}{'':11}{published_solve_ms:11.2f}")
        for plant, ours in (("point mass", point_mass[name]), ("rigid body", rigid_body[name])):
            arrival = "never" if ours["time"] is None else f"{ours['time']:.2f}"
            solve_ms = 1e3 * (ours["solve_time"] or 0.0)
            print(f"{'':9}{plant:12}{ours['effort']:12.2f}{arrival:>9}{ours['min_h']:11.4f}{solve_ms:11.2f}")
    print(f"Figure: {figure}")
