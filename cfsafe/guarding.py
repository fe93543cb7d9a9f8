"""A guarded flight, from the scenario to the exit code."""

import contextlib
import sys
from collections.abc import Sequence
from pathlib import Path

from msgspec.structs import replace

from cfsafe.commands.options import Exit
from cfsafe.debrief import FLIGHT_FILES, debrief
from cfsafe.flying import conduct
from cfsafe.folders import output_folder
from cfsafe.live.guard_host import GuardHost
from cfsafe.live.twin_process import TwinProcess
from firmware_bridge.crtp.services import LOOPBACK
from flight.settings.control import MissionSettings
from flight.settings.nominal import NominalSettings
from flight.settings.scenario import Scenario


def guard(
    written: Scenario,
    command: Sequence[str],
    uri: str | None,
    out: Path | None,
    *,
    confirm: bool,
    view: bool,
    as_json: bool,
    seed: int,
    port: int | None,
) -> Exit:
    """Without a `uri` it flies the twin."""
    scenario = flown_as = as_guarded(written)
    with contextlib.ExitStack() as stack:
        host = stack.enter_context(contextlib.closing(GuardHost(scenario, command, port, as_json)))
        twin = truth = None
        if uri is None:
            if out is not None:
                output_folder(out, "flight", keep=FLIGHT_FILES)
            print("No --uri was given, so this flies the twin.", file=sys.stderr)
            twin = stack.enter_context(contextlib.closing(TwinProcess()))
            addresses = twin.start(replace(scenario, position=replace(scenario.position, port=None)), seed)
            uri, confirm, flown_as = addresses["uri"], False, _on_loopback(scenario, addresses.get("natnet_port"))
        flown = conduct(flown_as, uri, out, confirm, view, guard=host)
        if twin is not None:
            truth = twin.finish(flown.outcome)
        is_unwanted = flown.ending_signal is not None or flown.outcome.end_reason in ("interrupted", "program_failed")
        program_exit = host.finish(waits=not is_unwanted)
    extra = {"program_exit": program_exit, "ignored": host.notes}
    if truth is None:
        return debrief(flown.outcome, flown.folder, as_json, flown.log_failure, extra=extra)
    from sim.twin.truth import write_truth

    write_truth(flown.folder / "truth.csv", truth.rows)
    return debrief(truth.outcome, flown.folder, as_json, flown.log_failure, truth.rows, truth.touchdown_speed, extra)


def as_guarded(scenario: Scenario) -> Scenario:
    """The program takes the place of the scenario's own waypoints and controller."""
    mission, nominal = scenario.mission, scenario.nominal
    return replace(
        scenario,
        mission=MissionSettings(mission.start, (), mission.speed, mission.landing_speed),
        nominal=NominalSettings("guard", nominal.lambdas, nominal.cross_damping, detour=nominal.detour),
    )


def _on_loopback(scenario: Scenario, natnet_port: int | None) -> Scenario:
    """The twin plays the mocap server too, whichever the room has."""
    if natnet_port is None:
        return scenario
    return replace(scenario, position=replace(scenario.position, system="optitrack", host=LOOPBACK, port=natnet_port))
