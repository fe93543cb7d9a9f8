"""A real flight, from the side of the program that asks for it. The loop itself runs in another process."""

import contextlib
import functools
import queue
import signal
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from cfsafe.api.addresses import Uris, uris_for
from cfsafe.api.criteria import Criteria
from cfsafe.api.examined import VerifiedFlight
from cfsafe.api.folders import output_folder
from cfsafe.api.passed_rehearsals import has_passed
from cfsafe.api.results import Table, as_html, logged_table
from cfsafe.api.verification import examine, verify
from cfsafe.firmware_bridge.importers import Choice
from cfsafe.flight.analysis.verification.verdict import Verdict
from cfsafe.flight.errors import InputError, RefusedError
from cfsafe.flight.log.format import LOG_NAME
from cfsafe.flight.planning.mission_checks import check_mission
from cfsafe.flight.planning.mission_warnings import size_warnings
from cfsafe.flight.processes.channel import Child, Closed, Printed, echo, wait_for
from cfsafe.flight.records import Outcome, Requests
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.flight.settings.overrides import Overrides
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.user_code.context import ControllerInput
from cfsafe.flight.user_code.hosts import Functions, Host, functions_by_drone, on_thread, with_python_nominal
from cfsafe.flight.user_code.user_function import Reply
from cfsafe.runtime import loop_process
from cfsafe.runtime.cockpit import Cockpit
from cfsafe.runtime.loop_process import Answered, Go, Landed, Order, Ready, Seen
from cfsafe.viewer.frames import Frame

if TYPE_CHECKING:
    from cfsafe.runtime.guard_host import GuardHost

_CLOSING_TIME = 15.0  # s for the loop's process to put the drone's parameters back and close the link
# Once a person has ended a flight, a script that flies in a loop must not take off again by itself.
_was_interrupted = threading.Event()


@dataclass(frozen=True)
class Flight:
    outcome: Outcome
    min_clearance: float | None  # m from the measured path to h = 0; None if the log holds no path
    verdict: Verdict  # on the barriers alone
    folder: Path  # holds flight.mcap and report.html
    log_failure: str = ""
    drones: Mapping[str, Outcome] = field(default_factory=dict)  # how each of several ended, by name

    @property
    def succeeded(self) -> bool:
        """Completed with no crash, logged whole and verified safe: what the command's exit code 0 means."""
        return self.outcome.completed and not self.log_failure and self.verdict is Verdict.SAFE

    def table(self, drone: str | None = None) -> Table:
        """The estimate on each tick, column by column: t, x, y, z, vx, vy, vz, roll, pitch, yaw and clearance.

        With several drones, name one.
        """
        return logged_table(self.folder / LOG_NAME, drone)

    def examined(self) -> VerifiedFlight:
        return examine(self.folder, Criteria(), Choice())

    def _repr_html_(self) -> str | None:
        with contextlib.suppress(InputError):  # a log without a path; the notebook then shows the fields
            return as_html(self.examined(), self.outcome)
        return None


class Flown(NamedTuple):
    outcome: Outcome
    outcomes: dict[str, Outcome]  # by drone
    warnings: list[str]  # about the flight as a whole
    folder: Path
    log_failure: str
    ending_signal: int | None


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
    from cfsafe.api.debrief import debrief

    settings = load_scenario(scenario, overrides)
    out = None if folder is None else Path(folder)
    flown = conduct(settings, uris_for(settings, uri), out, confirm or _was_interrupted.is_set(), view, nominal)
    with contextlib.redirect_stdout(sys.stderr):
        debrief(flown.outcome, flown.folder, False, flown.log_failure)
    if flown.ending_signal is not None:
        signal.raise_signal(flown.ending_signal)
    clearance, verdict = None, Verdict.INCONCLUSIVE
    with contextlib.suppress(InputError):  # the debriefing has said why
        checked = verify(flown.folder / LOG_NAME)
        clearance, verdict = checked.min_clearance, checked.verdict
    drones = flown.outcomes if settings.drone else {}
    return Flight(flown.outcome, clearance, verdict, flown.folder, flown.log_failure, drones)


def conduct(
    scenario: Scenario,
    uris: Sequence[str],
    out: Path | None,
    confirm: bool,
    view: bool,
    nominal: Functions | None = None,
    rehearsed: Scenario | None = None,
    guard: "GuardHost | None" = None,
) -> Flown:
    """All of a flight but its debriefing. `rehearsed` is the scenario whose rehearsal counts, if not this one."""
    from cfsafe.api.debrief import flight_files

    if not scenario.filter.enabled:
        raise InputError("filter.enabled: the filter can only be switched off in a rehearsal")
    warnings = check_mission(scenario) + size_warnings(scenario)
    rehearsal = f"have {'passed' if has_passed(rehearsed or scenario) else 'NOT passed'} a rehearsal here"
    if functions := functions_by_drone(scenario, nominal):
        scenario = with_python_nominal(scenario, functions)
        rehearsal = "may not have been rehearsed with this controller"
    if guard is None and scenario.nominal.kind == "guard":
        raise InputError('nominal.kind: "guard" is only for `cfsafe guard`, which sets it by itself')
    if out is not None:
        output_folder(out, "flight", keep=flight_files(scenario))

    with contextlib.ExitStack() as stack:
        loop = stack.enter_context(contextlib.closing(_Loop()))
        for name, function in functions.items():
            deliver = functools.partial(loop.deliver, name)
            loop.hosts[name] = stack.enter_context(on_thread(function, scenario.by_drone()[name], deliver))
        ready = loop.prepare(Order(scenario, uris, tuple(functions), view))
        steer: Callable[[Requests], None] = loop.process.send
        for warning in warnings:  # next to the question, where they are read
            print(f"warning, before take-off: {warning}", file=sys.stderr)
        if guard is not None:
            guard.prepare(ready.offers)
            loop.guard, steer = guard, guard.steering(steer)
            print(
                f"{'Each' if scenario.drone else 'The'} drone will first hop to 25 cm, to prove its heading.",
                file=sys.stderr,
            )
        else:
            print(f"This scenario and vehicle {rehearsal}.", file=sys.stderr)
        if confirm:
            _ask_to_arm()
        _was_interrupted.clear()
        folder = out or output_folder(None, "flight")
        is_piloted = any(own.nominal.kind == "pilot" for own in scenario.by_drone().values())
        with Cockpit(is_piloted, steer, guard is not None and guard.has_program) as cockpit:
            try:
                landed = loop.fly(Go((folder / LOG_NAME).absolute(), confirm), cockpit)
            finally:
                if cockpit.has_intervened:
                    _was_interrupted.set()
                if out is None and not any(folder.iterdir()):
                    folder.rmdir()
    if landed.outcome.end_reason == "interrupted":  # from the page, too
        _was_interrupted.set()
    return Flown(landed.outcome, landed.outcomes, landed.warnings, folder, landed.log_failure, cockpit.ending_signal)


class _Loop:
    """The loop's process, as its parent sees it."""

    def __init__(self) -> None:
        self.hosts: dict[str, Host] = {}
        self.guard: GuardHost | None = None
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._may_be_flying = False
        self.process = Child(loop_process.__name__, self._receive)

    def deliver(self, drone: str, reply: Reply) -> None:
        self.process.send_now(Answered(drone, reply))

    def prepare(self, order: Order) -> Ready:
        self._drones = list(order.scenario.by_drone())
        self.process.send(order)
        while not isinstance(message := wait_for(self._inbox), Ready):
            if isinstance(message, Printed):
                echo(message)
            elif isinstance(message, Closed):
                raise RefusedError(f"not armed: the loop's process {self.process.fate()}")
            else:
                raise message
        return message

    def fly(self, go: Go, cockpit: Cockpit) -> Landed:
        self._may_be_flying = True
        self.process.send(go)
        while not isinstance(message := wait_for(self._inbox), Landed):
            if isinstance(message, Frame):
                cockpit.show(message)
            elif isinstance(message, Printed):
                cockpit.say(message.text)
            elif isinstance(message, Closed):
                cause = f"the loop's process {self.process.fate()}"
                lost = Outcome(False, "error", cause, crash=f"{cause}, and could not land the drone")
                return Landed(dict.fromkeys(self._drones, lost), [], cause)
            else:
                raise message
        self._may_be_flying = False
        return message

    def close(self) -> None:
        """Closing the channel lands a drone that still flies, so its process is then left all the time it needs."""
        self.process.end(None if self._may_be_flying else _CLOSING_TIME)
        while not self._inbox.empty():
            if isinstance(message := self._inbox.get(), Printed):
                echo(message)

    def _receive(self, message: Any) -> None:
        if isinstance(message, ControllerInput):
            self.hosts[message.drone].ask(message)  # not through the inbox, which a paused terminal holds up
        elif self.guard is not None and isinstance(message, Seen):
            self.process.send_now(self.guard.answer(message))
        else:
            self._inbox.put(message)


def _ask_to_arm() -> None:
    print("Arm and take off? [y/N] ", end="", file=sys.stderr, flush=True)
    try:
        answer = input()  # a notebook has no other way to ask
    except (KeyboardInterrupt, EOFError):
        answer = ""
    if answer.strip().lower() not in ("y", "yes"):
        if _was_interrupted.is_set():
            raise RefusedError("not armed: the last flight was interrupted, so this one needs the answer y")
        raise RefusedError("not armed: answer y, or pass --yes (in Python, confirm=False)")
