"""Starts the loop's process and talks to it, in the program that asks for a flight. `messages` has the protocol."""

import contextlib
import functools
import queue
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from cfsafe.firmware_bridge.guard.relay import DroneDescription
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
from cfsafe.viewer.frames import ViewFrame

if TYPE_CHECKING:
    from cfsafe.runtime.guard_host import GuardHost

_CLOSING_TIME = 15.0  # s for the loop's process to put the drone's parameters back and close the link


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
                case ReadyMessage(offers):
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
        while True:
            match wait_for(self._inbox):
                case RunResult() as result:
                    self._may_be_flying = False
                    return result
                case ViewFrame() as frame:
                    cockpit.show(frame)
                case Printed(text):
                    cockpit.say(text)
                case Closed():
                    return self._result_of_its_death()
                case error:
                    raise error

    def send_requests(self, requests: Requests) -> None:
        self._process.send(requests)

    def _result_of_its_death(self) -> RunResult:
        cause = f"the loop's process {self._process.cause_of_exit()}"
        outcome = Outcome(
            completed=False, end_reason="error", detail=cause, crash=f"{cause}, and could not land the drone"
        )
        return RunResult(outcomes=dict.fromkeys(self._scenario.by_drone(), outcome), log_failure=cause)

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
