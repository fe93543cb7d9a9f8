"""`cfsafe tune`: the smallest safe buffer."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Annotated

import typer

from cfsafe.cli.options import Exit, JsonOption, OutOption, ScenarioArgument, SetOption, print_json

EXAMPLE = "cfsafe tune sphere --quick --out tuned"
_FLIGHTS_PER_LINE = 100  # of progress, where there is no terminal to draw a bar on


def command(
    scenario: ScenarioArgument,
    runs: Annotated[int | None, typer.Option(help="Flights of the validation. Default: 3000.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="A first answer, from about 190 flights.")] = False,
    validate_only: Annotated[bool, typer.Option("--validate-only", help="Test the settings as they are.")] = False,
    seed: Annotated[int, typer.Option(min=0, help="Picks another set of validation flights.")] = 0,
    workers: Annotated[int | None, typer.Option(min=1, max=1024, help="Default: all cores.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on a Dask cluster.")] = None,
    out: OutOption = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the smallest safe buffer in the twin, and validate it. Give the same --out to resume."""
    from cfsafe.api.folders import output_folder
    from cfsafe.api.tuning import require_tunable, tune
    from cfsafe.flight.settings.loading import load_scenario

    require_tunable(load_scenario(scenario, overrides or ()), validate_only)  # so that a mistake leaves no folder
    folder = output_folder(out, "tuning")
    try:
        with _progress_display() as show_progress:
            summary = tune(
                scenario,
                folder,
                overrides=overrides or (),
                runs=runs,
                quick=quick,
                validate_only=validate_only,
                seed=seed,
                workers=workers,
                scheduler=scheduler,
                progress=show_progress,
            )
    except KeyboardInterrupt:
        print(f"\nInterrupted. To resume, repeat the command with --out {folder}", file=sys.stderr)
        raise typer.Exit(Exit.INTERRUPTED) from None
    if as_json:
        print_json(summary)
    else:
        print(f"{summary.headline()}.", *summary.remarks(), summary.evidence(), f"Report:   {summary.report}", sep="\n")
        print(f"Scenario: {summary.scenario}" if summary.scenario else f"Worst flight: {summary.worst_end_reason}")
    if summary.buffer is None:
        raise typer.Exit(Exit.VIOLATED if summary.violations else Exit.INCONCLUSIVE)
    raise typer.Exit(Exit.NOT_COMPLETED if summary.cause else Exit.SAFE)


@contextlib.contextmanager
def _progress_display() -> Iterator[Callable[[str, int, int], None]]:
    """Gives a function of the stage, and its flights done and in all, that shows them on standard error."""
    if not sys.stderr.isatty():
        yield _print_progress
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress

    columns = "{task.description}", BarColumn(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        bar = progress.add_task("", total=None)
        yield lambda stage, done, total: progress.update(bar, description=stage, completed=done, total=total)


def _print_progress(stage: str, done: int, total: int) -> None:
    if done and (done == total or done % _FLIGHTS_PER_LINE == 0):
        print(f"{stage}: {done}/{total}", file=sys.stderr)
