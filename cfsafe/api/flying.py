"""A real flight, from the side of the program that asks for it. The loop itself runs in another process."""

import contextlib
import dataclasses
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from cfsafe.api.addresses import Uris, uris_for
from cfsafe.api.debrief import debrief
from cfsafe.api.folders import output_folder, results_folder
from cfsafe.api.passed_rehearsals import has_passed
from cfsafe.api.results import Flight, flight_files
from cfsafe.flight.errors import InputError, RefusedError
from cfsafe.flight.log.format import LOG_NAME
from cfsafe.flight.planning.mission_checks import check_mission
from cfsafe.flight.planning.mission_warnings import size_warnings
from cfsafe.flight.records import Requests
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.flight.settings.overrides import Overrides
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.user_code.hosts import Functions, functions_by_drone, with_python_nominal
from cfsafe.runtime.cockpit import Cockpit
from cfsafe.runtime.loop_client import LoopProcess

if TYPE_CHECKING:
    from cfsafe.runtime.guard_host import GuardHost

# Once a person has ended a flight, a script that flies in a loop must not take off again by itself.
_was_interrupted = threading.Event()


def fly(
    scenario: Scenario | str | Path,
    uri: Uris = None,
    nominal: Functions | None = None,
    folder: Path | str | None = None,
    confirm: bool = True,
    view: bool = False,
    *,
    overrides: Overrides = (),
) -> Flight:
    """Pre-flight, fly, land, verify and write the report. Raises RefusedError if the flight cannot start.

    `nominal(t, position, velocity[, context])` replaces the scenario's nominal controller, and runs on a thread
    of this program. If it fails, or if this program hangs or dies, the drone lands and the log is finished.
    With several drones, `uri` and `nominal` may be dicts by name, and `uri` may be left to the scenario.
    """
    settings = load_scenario(scenario, overrides)
    flight, ending_signal = run_flight(
        settings,
        uris_for(settings, uri),
        None if folder is None else Path(folder),
        confirm=confirm or _was_interrupted.is_set(),
        view=view,
        nominal=nominal,
    )
    with contextlib.redirect_stdout(sys.stderr):
        debriefing = debrief(flight)
        debriefing.show()
    if ending_signal is not None:
        signal.raise_signal(ending_signal)
    return dataclasses.replace(flight, log_verification=debriefing.verification)


def run_flight(
    scenario: Scenario,
    uris: Sequence[str],
    out: Path | None,
    *,
    confirm: bool,
    view: bool,
    nominal: Functions | None = None,
    rehearsed_as: Scenario | None = None,
    guard: "GuardHost | None" = None,
) -> tuple[Flight, int | None]:
    """Flies on the wall clock, from pre-flight to the closing of the links. The flight is not yet verified.

    `rehearsed_as` is the scenario whose rehearsal counts, if not this one. Also returns the number of any signal that
    asked this program to end, and was put off in order to land.
    """
    if not scenario.filter.enabled:
        raise InputError("filter.enabled: the filter can only be switched off in a rehearsal")
    warnings = check_mission(scenario) + size_warnings(scenario)
    functions = functions_by_drone(scenario, nominal)
    if guard is not None:
        briefing = f"{'Each' if scenario.drone else 'The'} drone will first hop to 25 cm, to prove its heading."
    elif functions:
        briefing = "This scenario and vehicle may not have been rehearsed with this controller."
        scenario = with_python_nominal(scenario, functions)
    else:
        passed = "passed" if has_passed(rehearsed_as or scenario) else "NOT passed"
        briefing = f"This scenario and vehicle have {passed} a rehearsal here."
    if guard is None and scenario.nominal.kind == "guard":
        raise InputError('nominal.kind: "guard" is only for `cfsafe guard`, which sets it by itself')
    if out is not None:
        output_folder(out, "flight", keep=flight_files(scenario))

    with LoopProcess(scenario, functions, guard) as loop:
        offers = loop.prepare(uris, view)
        for warning in warnings:  # next to the question, where they are read
            print(f"warning, before take-off: {warning}", file=sys.stderr)
        send_requests: Callable[[Requests], None] = loop.send_requests
        if guard is not None:
            guard.prepare(offers)
            send_requests = guard.intercept_requests(send_requests)
        print(briefing, file=sys.stderr)
        if confirm:
            _ask_to_arm()
        _was_interrupted.clear()

        cockpit = Cockpit(
            send_requests,
            is_piloted=any(drone.nominal.kind == "pilot" for drone in scenario.by_drone().values()),
            shares_terminal=guard is not None and guard.has_program,
        )
        with results_folder(out, "flight") as folder, cockpit:
            try:
                run = loop.fly(folder / LOG_NAME, cockpit, repeat_preflight=confirm)
            finally:
                if cockpit.has_intervened:
                    _was_interrupted.set()
    if run.outcome.end_reason == "interrupted":  # from the page, too
        _was_interrupted.set()
    return Flight(scenario, folder, run), cockpit.ending_signal


def _ask_to_arm() -> None:
    """Raises RefusedError unless the person answers yes."""
    print("Arm and take off? [y/N] ", end="", file=sys.stderr, flush=True)
    try:
        answer = input()  # a notebook has no other way to ask
    except (KeyboardInterrupt, EOFError):
        answer = ""
    if answer.strip().lower() not in ("y", "yes"):
        if _was_interrupted.is_set():
            raise RefusedError("not armed: the last flight was interrupted, so this one needs the answer y")
        raise RefusedError("not armed: answer y, or pass --yes (in Python, confirm=False)")
