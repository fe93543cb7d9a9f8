"""`cfsafe replay`: a flight's commands, computed again from its log."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cfsafe.cli.options import Exit, JsonOption, SetOption, ViewOption, print_json

if TYPE_CHECKING:
    from cfsafe.flight.analysis.replay import Replay

EXAMPLE = "cfsafe replay logs/first/flight.mcap --set filter.barrier=zeroing"
_MAX_LISTED_STRETCHES = 20


def command(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A flight.mcap, or its folder.")],
    overrides: SetOption = None,
    gui: Annotated[bool, typer.Option("--gui", help="Play the flight in PyBullet's window.")] = False,
    view: ViewOption = False,
    as_json: JsonOption = False,
) -> None:
    """Recompute a flight's commands from its recorded inputs, and compare them.

    Exits 3 if the log is damaged, or if its commands differ although no setting was changed.
    """
    from cfsafe.flight.analysis.replay import replay
    from cfsafe.flight.log.reader import resolve_log

    log = resolve_log(log)
    result = replay(log, overrides or ())
    if gui:
        _play_in_window(log)
    if view:
        _show_on_page(log)
    if as_json:
        print_json(result)
    else:
        _describe(result)
    if result.damage or (result.differences and not overrides):
        raise typer.Exit(Exit.INCONCLUSIVE)


def _describe(result: "Replay") -> None:
    if result.other_version and result.differences:
        print(f"Another version flew this log ({result.other_version}), and the controller has changed since.")
        print("Differences are expected and say nothing against the flight. That version replays it exactly.")
    print(f"{result.differing_ticks} of {result.ticks} commands differ", end="; ")
    print(f"the largest difference is {result.max_command_difference:.3g} (rad, rad/s or N)")
    for stretch in result.differences[:_MAX_LISTED_STRETCHES]:
        print(
            f"  {stretch.start:7.2f} to {stretch.end:7.2f} s  {stretch.phase:10} "
            f"command by {stretch.max_command_difference:.3g},"
            f" acceleration by {stretch.max_acceleration_difference:.2f} m/s²"
        )
    if len(result.differences) > _MAX_LISTED_STRETCHES:
        print(f"  and {len(result.differences) - _MAX_LISTED_STRETCHES} more stretches; --json lists them all")
    if result.damage:
        print(f"The log is damaged: {result.damage}")


def _show_on_page(path: Path) -> None:
    from cfsafe.flight.log import read_flight_log
    from cfsafe.viewer.replaying import show_replay

    show_replay(read_flight_log(path))


def _play_in_window(path: Path) -> None:
    from cfsafe.api.criteria import Criteria
    from cfsafe.api.verification import examine
    from cfsafe.firmware_bridge.importers import Choice
    from cfsafe.flight.errors import InputError
    from cfsafe.flight.log import read_flight_log
    from cfsafe.sim.twin import play

    log = read_flight_log(path)
    moments = []  # the time and every drone's pose, on each tick on which all have one
    for ticks in log.rounds():
        poses = [(pose.position, pose.attitude) for tick in ticks if (pose := tick.inputs.pose)]
        if len(poses) == len(ticks):
            moments.append((ticks[0].inputs.t, poses))
    if not moments:
        raise InputError(f"{path}: the log holds no position to play")
    barriers = examine(path, Criteria(), Choice()).barriers  # with followed obstacles where they were measured
    play(log.scenario, moments, [barriers[name] for name in log.scenario.named_barriers()])
