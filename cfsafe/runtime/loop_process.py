"""The process that runs the loop and writes the log. It runs nothing that a user wrote and nothing that draws.

Whatever becomes of the program that started it, the drone lands. `messages` has the protocol between the two.
The radio is in a child of this process, which lands the drone if this one stalls or dies.
"""

import _thread
import contextlib
import dataclasses
import math
import os
import queue
import signal
from collections import deque
from collections.abc import Iterable
from typing import Any

from cfsafe.firmware_bridge.guard.relay import DroneDescription
from cfsafe.firmware_bridge.preflight.checklist import Checklist
from cfsafe.firmware_bridge.runner import FlightRunner, RunResult
from cfsafe.flight.errors import CfsafeError, RefusedError
from cfsafe.flight.processes.channel import Closed, connect_parent, wait_for
from cfsafe.flight.records import ControllerOutput, OffboardSetpoint, Requests, Tick
from cfsafe.flight.timing import now
from cfsafe.flight.user_code.hosts import Host, in_process
from cfsafe.flight.user_code.user_controller import UserController
from cfsafe.flight.user_code.user_function import Reply
from cfsafe.flight.vectors import ZERO
from cfsafe.runtime.messages import (
    ControllerReplyMessage,
    GuardReplyMessage,
    GuardTickMessage,
    PrepareMessage,
    ReadyMessage,
    StartMessage,
)
from cfsafe.runtime.radio_client import RadioProcess, RemoteDrone
from cfsafe.runtime.scheduling import favour_the_loop
from cfsafe.viewer.frames import Framer
from cfsafe.viewer.page import LivePage

# s of silence beyond a controller's time-out. Nobody can press the emergency stop of a program that hangs.
_PARENT_TIMEOUT = 2.0
_PILOT_TIMEOUT = 0.3  # s of silence after which the pilot's keys count as released
_PARENT_DEATH_DELAY = 0.05  # s before landing, in which a controller that died with its program is named as the cause


class _DroneOperator:
    """One drone's Operator: the ground station's requests, and those of a guarded program for this drone."""

    def __init__(self, station: "_GroundStation", name: str) -> None:
        self._station = station
        self.framer = Framer(name)
        self.controller_replies: queue.SimpleQueue[Reply] = queue.SimpleQueue()
        # The rest is used only in a guarded flight.
        self.guarded_drone: RemoteDrone | None = None
        self.program_requests = Requests()
        self.notes = deque[str]()  # for the log; other threads add to it

    def requests(self) -> Requests:
        shared = self._station.requests()
        return Requests(
            land=shared.land,
            stop=shared.stop or self.program_requests.stop,
            pilot=shared.pilot,
            wish=self.program_requests.wish,
            notes=tuple(self.notes.popleft() for _ in range(len(self.notes))),
        )

    def show(self, tick: Tick) -> None:
        self._station.show(self, tick)


class _GroundStation:
    """Runs one flight for the parent process, and lands it if that process dies or hangs."""

    def __init__(self) -> None:
        self.may_abort = False  # whether a signal ends the process at once, which it may only before arming
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._operators: dict[str, _DroneOperator] = {}
        self._page: LivePage | None = None
        self._guard_ticks: list[tuple[Tick, dict[str, float]]] = []  # of the drones that have finished this tick
        self._must_land = False

        self._parent_requests = Requests()
        self._parent_heard_at = now()
        self._parent_closed_at = math.inf
        self._parent_timeout = _PARENT_TIMEOUT
        self._parent_failure = ""  # why the drones were left to themselves, if they were

        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._on_signal)
        self.parent = connect_parent(self._receive)

    def run(self) -> None:
        """Serves the parent from its first message to the end of the flight."""
        prepare: PrepareMessage = self._next_message()
        self.may_abort = True
        if self._parent_closed_at < math.inf:  # while this process was starting, and could not yet be aborted
            raise RefusedError("not armed: interrupted")
        scenario = prepare.scenario
        drones = scenario.by_drone()
        self._operators = {name: _DroneOperator(self, name) for name in drones}
        with contextlib.ExitStack() as stack:
            hosts = self._start_controller_hosts(prepare, stack)  # before a drone is touched
            controllers = {name: UserController(host, drones[name], name, len(hosts)) for name, host in hosts.items()}
            self._parent_timeout += max((drones[name].nominal.answer_timeout for name in hosts), default=0.0)
            if prepare.view:
                self._page = stack.enter_context(LivePage(scenario, "flight"))

            with FlightRunner(scenario, lambda: RadioProcess(scenario, prepare.uris), controllers) as runner:
                radio = runner.connection
                runner.preflight(show=_print_checks)
                self.parent.send(ReadyMessage(self._start_relays(runner), radio.line))
                start: StartMessage = self._next_message()
                if start.repeat_preflight:
                    runner.preflight()
                favour_the_loop()
                self.may_abort = False
                self._require_clear_to_arm(hosts.values())
                recorders = runner.open_log(start.log)
                radio.start_readings()
                runner.run(list(self._operators.values()), recorders)
                result = _with_warnings(runner.result(), self._parent_failure, radio.failure)
                self.parent.send(runner.close_log(result))

            if self._page is not None:
                self._page.conclude_from(start.log)
        if self._parent_failure:
            with contextlib.suppress(OSError):  # past the parent, which shows nothing any more
                os.write(2, f"\ncfsafe: {self._parent_failure}. The flight is over; its log is {start.log}\n".encode())

    def requests(self) -> Requests:
        """The requests that hold for all drones. Once a landing has been asked for, it stays asked for."""
        requests = self._parent_requests
        silence = now() - self._parent_heard_at
        if now() > self._parent_closed_at + _PARENT_DEATH_DELAY:
            self._parent_failure = "the program that started the flight ended before it"
        elif silence > self._parent_timeout:
            self._parent_failure = "the program that started the flight stopped responding"
        if requests.land or self._parent_failure or (self._page is not None and self._page.wants_landing):
            self._must_land = True
        pilot = requests.pilot if silence < _PILOT_TIMEOUT else ZERO
        return Requests(land=self._must_land, stop=requests.stop, pilot=pilot)

    def show(self, operator: _DroneOperator, tick: Tick) -> None:
        """Passes one drone's tick on to the guard, the terminal and the page."""
        if operator.guarded_drone is not None:
            self._guard_ticks.append((tick, operator.guarded_drone.relayed))
            if len(self._guard_ticks) == len(self._operators):
                message = GuardTickMessage(self._guard_ticks)
                self._guard_ticks = []
                self.parent.send(message, expendable=True)
        if frame := operator.framer.add(tick):
            self.parent.send(frame, expendable=not frame.events)
            if self._page is not None:
                self._page.show(frame)

    def _start_controller_hosts(self, prepare: PrepareMessage, stack: contextlib.ExitStack) -> dict[str, Host]:
        """The hosts of the user's controllers, by drone: the parent, or a process that `stack` ends."""
        hosts = {}
        for name, drone_scenario in prepare.scenario.by_drone().items():
            if name in prepare.hosted_drones:
                hosts[name] = Host(self.parent.send, self._operators[name].controller_replies)
            elif drone_scenario.nominal.kind == "callable":
                hosts[name] = stack.enter_context(in_process(drone_scenario))
        return hosts

    def _start_relays(self, runner: FlightRunner[RadioProcess]) -> list[DroneDescription]:
        """In a guarded flight, lets the program reach each drone's variables and parameters. Returns their lists."""
        if runner.scenario.nominal.kind != "guard":
            return []
        for name, operator in self._operators.items():
            operator.guarded_drone = runner.connection.drones[name]
            operator.notes = operator.guarded_drone.notes
            operator.program_requests = Requests(wish=OffboardSetpoint(now()))
        return runner.connection.describe_drones()

    def _require_clear_to_arm(self, hosts: Iterable[Host]) -> None:
        requests = self.requests()
        if requests.land or requests.stop:
            raise RefusedError("not armed: a landing was asked for before take-off")
        for host in hosts:
            if not host.replies.empty():  # nothing has been asked yet, so a reply is a failure
                raise RefusedError(f"not armed: the controller failed: {host.replies.get().answer.failure}")

    def _next_message(self) -> Any:
        message = wait_for(self._inbox)
        if isinstance(message, Closed):
            raise RefusedError("not armed: interrupted")
        return message

    def _receive(self, message: Any) -> None:
        """Takes a message from the parent, on the channel's thread."""
        if isinstance(message, Closed):
            self._parent_closed_at = now()
            for operator in self._operators.values():
                operator.controller_replies.put(Reply(ControllerOutput(None, "the program that it ran in has ended")))
            self._inbox.put(message)
            _thread.interrupt_main(signal.SIGINT)  # out of compiling, connecting, or a controller that is slow to load
            return
        self._parent_heard_at = now()
        if isinstance(message, Requests):
            self._parent_requests = message
        elif isinstance(message, GuardReplyMessage):
            self._take_guard_reply(message)
        elif isinstance(message, ControllerReplyMessage):
            self._operators[message.drone].controller_replies.put(message.reply)
        else:
            self._inbox.put(message)

    def _take_guard_reply(self, message: GuardReplyMessage) -> None:
        for operator, (requests, relay_requests) in zip(self._operators.values(), message.drones, strict=True):
            operator.program_requests = requests
            operator.notes += requests.notes
            if operator.guarded_drone is not None:
                for request in relay_requests:
                    operator.guarded_drone.relay(request)

    def _on_signal(self, *_: object) -> None:
        """Before the flight, leaves the drone as it was found. During it, lands."""
        if self._parent_closed_at == math.inf:  # else `requests` lands, after its delay
            self._must_land = True  # which also prevents arming, should a library swallow the exception
        if self.may_abort:
            self.may_abort = False
            raise RefusedError("not armed: interrupted")


def _with_warnings(result: RunResult, *warnings: str) -> RunResult:
    """The result, with those of the warnings that are not empty."""
    return dataclasses.replace(result, warnings=[*result.warnings, *filter(None, warnings)])


def _print_checks(checklist: Checklist) -> None:
    print(*checklist.checks, sep="\n")


def main() -> None:
    station = _GroundStation()
    try:
        station.run()
    except (CfsafeError, OSError) as error:
        station.may_abort = False
        station.parent.send(error)
