"""A guarded flight, from the scenario to the exit code."""

import contextlib
import sys
from collections.abc import Sequence
from pathlib import Path

from msgspec.structs import replace

from cfsafe.api.debrief import debrief, flight_files
from cfsafe.api.flying import conduct
from cfsafe.api.folders import output_folder
from cfsafe.cli.options import Exit
from cfsafe.firmware_bridge.crtp.services import LOOPBACK
from cfsafe.flight.settings.control import MissionSettings
from cfsafe.flight.settings.nominal import NominalSettings
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.runtime.guard_host import GuardHost
from cfsafe.runtime.twin_process import TwinProcess


def guard(
    written: Scenario,
    command: Sequence[str],
    uris: Sequence[str] | None,
    out: Path | None,
    *,
    confirm: bool,
    view: bool,
    as_json: bool,
    seed: int,
    port: int | None,
) -> Exit:
    """Without `uris` it flies the twin."""
    scenario = flown_as = as_guarded(written)
    with contextlib.ExitStack() as stack:
        host = stack.enter_context(contextlib.closing(GuardHost(scenario, command, uris or (), port, as_json)))
        twin = truth = None
        if uris is None:
            if out is not None:
                output_folder(out, "flight", keep=flight_files(scenario))
            print(f"No {'--real' if scenario.drone else '--uri'} was given, so this flies the twin.", file=sys.stderr)
            twin = stack.enter_context(contextlib.closing(TwinProcess()))
            uris, natnet_port = twin.start(replace(scenario, position=replace(scenario.position, port=None)), seed)
            confirm, flown_as = False, _on_loopback(scenario, natnet_port)
        flown = conduct(flown_as, uris, out, confirm, view, guard=host)
        if twin is not None:
            truth = twin.finish(flown.outcomes, flown.warnings)
        is_unwanted = flown.ending_signal is not None or flown.outcome.end_reason in ("interrupted", "program_failed")
        program_exit = host.finish(waits=not is_unwanted)
    extra = {"program_exit": program_exit, "ignored": host.notes}
    if truth is None:
        return debrief(flown.outcome, flown.folder, as_json, flown.log_failure, extra=extra)
    from cfsafe.sim.rehearsal import write_truths

    write_truths(flown.folder, truth)
    return debrief(truth.outcome, flown.folder, as_json, flown.log_failure, truth, extra)


def as_guarded(scenario: Scenario) -> Scenario:
    """The program takes the place of the scenario's own waypoints and controller."""
    mission, nominal = scenario.mission, scenario.nominal
    return replace(
        scenario,
        mission=MissionSettings(mission.start, (), mission.speed, mission.landing_speed),
        nominal=NominalSettings("guard", nominal.lambdas, nominal.cross_damping, detour=nominal.detour),
        drone=tuple(replace(drone, waypoints=None, nominal=None) for drone in scenario.drone),
    )


def _on_loopback(scenario: Scenario, natnet_port: int | None) -> Scenario:
    """The twin plays the mocap server too, whichever the room has."""
    if natnet_port is None:
        return scenario
    return replace(scenario, position=replace(scenario.position, system="optitrack", host=LOOPBACK, port=natnet_port))
