"""A guarded flight: an unchanged cflib program flies a virtual drone, whose commands go through the filter."""

import contextlib
import dataclasses
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from cfsafe.api.flying import run_flight
from cfsafe.api.folders import output_folder
from cfsafe.api.results import Flight, flight_files
from cfsafe.firmware_bridge.crtp.services import LOOPBACK
from cfsafe.flight.settings.control import MissionSettings
from cfsafe.flight.settings.nominal import NominalSettings
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.runtime.guard_host import GuardHost
from cfsafe.runtime.twin_process import TwinProcess
from cfsafe.sim.rehearsal import Rehearsal, write_truths


class ProgramResult(NamedTuple):
    """What became of a guarded program. The fields are keys of `guard --json`."""

    program_exit: int | None  # its exit code; None if the guard started none
    ignored: list[str]  # what it asked for in vain


def guard(
    scenario: Scenario,
    command: Sequence[str],
    uris: Sequence[str] | None,
    out: Path | None,
    *,
    confirm: bool,
    view: bool,
    program_keeps_stdout: bool,
    seed: int,
    port: int | None,
) -> tuple[Flight, ProgramResult]:
    """Flies the program that `command` starts, or any client if it is empty. Without `uris` it flies the twin."""
    scenario = as_guarded(scenario)
    with contextlib.ExitStack() as stack:
        host = GuardHost(scenario, command, uris or (), port, program_keeps_stdout)
        stack.callback(host.close)
        twin = None
        if uris is None:
            if out is not None:
                output_folder(out, "flight", keep=flight_files(scenario))
            print(f"No {'--real' if scenario.drone else '--uri'} was given, so this flies the twin.", file=sys.stderr)
            twin = stack.enter_context(contextlib.closing(TwinProcess()))
            uris, natnet_port = twin.start(_with_any_mocap_port(scenario), seed)
            scenario = _with_twins_mocap(scenario, natnet_port)
            confirm = False

        flight, ending_signal = run_flight(scenario, uris, out, confirm=confirm, view=view, guard=host)

        was_cut_short = ending_signal is not None or flight.outcome.end_reason in ("interrupted", "program_failed")
        if twin is not None:
            flight = dataclasses.replace(flight, run=twin.finish(flight.run))
        program_exit = host.finish(wait_for_program=not was_cut_short)
    if isinstance(flight.run, Rehearsal):
        write_truths(flight.log_path.parent, flight.run)
    return flight, ProgramResult(program_exit, host.notes)


def as_guarded(scenario: Scenario) -> Scenario:
    """The scenario in which a guarded program takes the place of the waypoints and the controller."""
    mission = scenario.mission
    nominal = scenario.nominal
    return replace(
        scenario,
        mission=MissionSettings(
            start=mission.start, waypoints=(), speed=mission.speed, landing_speed=mission.landing_speed
        ),
        nominal=NominalSettings(
            kind="guard", lambdas=nominal.lambdas, cross_damping=nominal.cross_damping, detour=nominal.detour
        ),
        drone=tuple(replace(drone, waypoints=None, nominal=None) for drone in scenario.drone),
    )


def _with_any_mocap_port(scenario: Scenario) -> Scenario:
    return replace(scenario, position=replace(scenario.position, port=None))


def _with_twins_mocap(scenario: Scenario, natnet_port: int | None) -> Scenario:
    """The scenario that takes its mocap from the twin, which plays an OptiTrack server whichever the room has."""
    if natnet_port is None:
        return scenario
    return replace(scenario, position=replace(scenario.position, system="optitrack", host=LOOPBACK, port=natnet_port))
