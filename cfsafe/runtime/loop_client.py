"""Starts the loop's process and talks to it, in the program that asks for a flight. `messages` has the protocol."""

import contextlib
import functools
import queue
import threading
from collections.abc import Mapping, Sequence
from multiprocessing.connection import Client
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from cfsafe.firmware_bridge.guard.relay import DroneDescription
from cfsafe.firmware_bridge.handover.report import LOOP_KILLED, HandOver
from cfsafe.firmware_bridge.runner import RunResult
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.processes.channel import ChildProcess, Closed, Printed, echo, wait_for
from cfsafe.flight.records import Outcome, Requests
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.user_code.context import ControllerInput
from cfsafe.flight.user_code.hosts import Host, on_thread
from cfsafe.flight.user_code.user_function import Reply, UserFunction
from cfsafe.runtime.cockpit import Cockpit
from cfsafe.runtime.messages import (
    ControllerReplyMessage,
    GuardTickMessage,
    PrepareMessage,
    ReadyMessage,
    StartMessage,
)
from cfsafe.runtime.radio_messages import EmergencyStop, LineAddress, NoneInFlight, TakenOver
from cfsafe.viewer.frames import ViewFrame

if TYPE_CHECKING:
    from cfsafe.runtime.guard_host import GuardHost

_CLOSING_TIME = 15.0  # s for the loop's process to put the drone's parameters back and close the link
_REVIVAL_TIME = 6.0  # s after a landing without the loop, in which its process must have closed the log
_TAKEN_OVER = "The loop has fallen silent, and the landing goes on without it. The emergency stop still works.\n"


class _LineClosed:
    """The radio's process has ended."""


class _RadioLine:
    """This program's own line to the radio's process, which works whatever becomes of the loop."""

    def __init__(self, line: LineAddress, inbox: "queue.SimpleQueue[Any]") -> None:
        try:
            self._connection = Client(line.address, authkey=line.key)
        except (OSError, EOFError) as error:
            raise RefusedError(f"not armed: the radio's process does not answer: {error}") from None
        self._has_sent_stop = False
        threading.Thread(target=self._read_all, args=[inbox], name="radio line", daemon=True).start()

    def emergency_stop(self) -> None:
        if not self._has_sent_stop:
            self._has_sent_stop = True
            with contextlib.suppress(OSError):
                self._connection.send(EmergencyStop())

    def _read_all(self, inbox: "queue.SimpleQueue[Any]") -> None:
        with self._connection, contextlib.suppress(OSError, EOFError):
            while True:
                inbox.put(self._connection.recv())
        inbox.put(_LineClosed())


class LoopProcess:
    """The loop's process, as its parent sees it. It runs for as long as the `with` block.

    `functions` are the user's controllers that run on threads of this program, by the drones' names.
    """

    def __init__(self, scenario: Scenario, functions: Mapping[str, UserFunction], guard: "GuardHost | None") -> None:
        self._scenario = scenario
        self._functions = functions
        self._guard = guard
        self._hosts: dict[str, Host] = {}
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._may_be_flying = False

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._process = ChildProcess("cfsafe.runtime.loop_process", self._receive)
            stack.callback(self._end_process)
            drones = self._scenario.by_drone()
            for name, function in self._functions.items():
                deliver = functools.partial(self._send_reply, name)
                self._hosts[name] = stack.enter_context(on_thread(function, drones[name], deliver))
            self._resources = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def prepare(self, uris: Sequence[str], view: bool) -> list[DroneDescription]:
        """Has it connect and run pre-flight, and returns the drones' offers for a guard.

        It shows what the process prints, and has no time-out, since the first flight after an install compiles first.
        """
        self._process.send(PrepareMessage(self._scenario, uris, tuple(self._functions), view))
        while True:
            match wait_for(self._inbox):
                case ReadyMessage(offers, radio):
                    self._radio = _RadioLine(radio, self._inbox)
                    return offers
                case Printed() as printed:
                    echo(printed)
                case Closed():
                    raise RefusedError(f"not armed: the loop's process {self._process.cause_of_exit()}")
                case error:
                    raise error

    def fly(self, log: Path, cockpit: Cockpit, repeat_preflight: bool) -> RunResult:
        """Has it arm and fly, and shows the flight in the cockpit until it is over."""
        self._may_be_flying = True
        self._process.send(StartMessage(log.absolute(), repeat_preflight))
        radio_ending: HandOver | NoneInFlight | _LineClosed | None = None
        has_loop_ended = False
        while radio_ending is None or not has_loop_ended:
            match wait_for(self._inbox):
                case RunResult() as result:
                    self._may_be_flying = False
                    return result
                case ViewFrame() as frame:
                    cockpit.show(frame)
                case Printed(text):
                    cockpit.say(text)
                case TakenOver():
                    cockpit.say(_TAKEN_OVER)
                case HandOver() as hand_over:
                    radio_ending = hand_over
                    self._end_a_hung_loop()
                case NoneInFlight() | _LineClosed() as ending:
                    radio_ending = radio_ending or ending
                case Closed():
                    has_loop_ended = True
                case error:
                    raise error
        return self._result_without_the_loop(radio_ending)

    def send_requests(self, requests: Requests) -> None:
        self._process.send(requests)
        if requests.stop:
            self._radio.emergency_stop()

    def _end_a_hung_loop(self) -> None:
        """Kills the loop's process, unless it soon ends the flight by itself."""
        timer = threading.Timer(_REVIVAL_TIME, self._process.kill)
        timer.daemon = True
        timer.start()
        self._resources.callback(timer.cancel)

    def _result_without_the_loop(self, radio_ending: HandOver | NoneInFlight | _LineClosed) -> RunResult:
        """The result of a flight whose loop gave none, from the last word of the radio's process."""
        death = f"the loop's process {self._process.cause_of_exit()}"
        crash = ""
        if isinstance(radio_ending, _LineClosed):
            crash = f"{death}, and the radio's process ended too, so they could not land the drone"
        outcome = Outcome(completed=False, end_reason=LOOP_KILLED, detail=death, crash=crash)
        outcomes = dict.fromkeys(self._scenario.by_drone(), outcome)
        if not isinstance(radio_ending, HandOver):
            return RunResult(outcomes=outcomes, log_failure=death)
        log_failure = death if radio_ending.was_killed else "the loop's process did not go on after its stall"
        return RunResult(outcomes=radio_ending.applied_to(outcomes, death), log_failure=log_failure)

    def _send_reply(self, drone: str, reply: Reply) -> None:
        self._process.send_now(ControllerReplyMessage(drone, reply))

    def _end_process(self) -> None:
        # Closing the channel lands a drone that still flies, so its process is then left all the time it needs.
        self._process.end(None if self._may_be_flying else _CLOSING_TIME)
        while not self._inbox.empty():
            message = self._inbox.get()
            if isinstance(message, Printed):
                echo(message)

    def _receive(self, message: Any) -> None:
        """Takes a message on the channel's thread. Questions bypass the inbox, which a paused terminal holds up."""
        if isinstance(message, ControllerInput):
            self._hosts[message.drone].ask(message)
        elif self._guard is not None and isinstance(message, GuardTickMessage):
            self._process.send_now(self._guard.answer(message))
        else:
            self._inbox.put(message)
