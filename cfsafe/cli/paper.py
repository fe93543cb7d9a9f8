from typing import Annotated

import typer

from cfsafe.cli.options import JsonOption, OutOption, print_json
from cfsafe.flight.errors import InputError

EXAMPLE = "cfsafe paper --out paper"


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

    if not 0 <= cross_damping <= 50:
        raise InputError(f"--cross-damping must be from 0 to 50, got {cross_damping}")
    figure = output_folder(out, "paper") / "figure1.png"
    require_replaceable(figure, FIGURE)
    runs = [{name: run_case(name, plant(), cross_damping) for name in PUBLISHED} for plant in (RigidBody, PointMass)]
    with redrawn(figure, FIGURE) as draft:
        write_paper_figure(draft, *runs)
    rigid, point = ({name: run.figures() for name, run in cases.items()} for cases in runs)
    if as_json:
        print_json({"cases": point, "rigid_body": rigid, "figure": str(figure)})
        return
    print(f"{'':21}{'effort, N·s':>12}{'time, s':>9}{'min h, m²':>11}{'solve, ms':>11}")
    for name, (effort, time, solve) in PUBLISHED.items():
        print(f"{name:9}{'published':12}{effort:12.2f}{time:9.2f}{'':11}{solve:11.2f}")
        for plant, ours in (("point mass", point[name]), ("rigid body", rigid[name])):
            arrival = "never" if ours["time"] is None else f"{ours['time']:.2f}"
            solve = 1e3 * (ours["solve_time"] or 0.0)
            print(f"{'':9}{plant:12}{ours['effort']:12.2f}{arrival:>9}{ours['min_h']:11.4f}{solve:11.2f}")
    print(f"Figure: {figure}")
