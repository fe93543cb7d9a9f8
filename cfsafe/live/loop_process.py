"""The process that owns the radio. It runs nothing that a user wrote and nothing that draws.

The program that starts it sends an `Order`, gets `Ready` after pre-flight, sends `Go` and gets `Landed`.
A CfsafeError comes instead if the flight cannot start. Whatever becomes of that program, the drone lands.
"""

import _thread
import contextlib
import math
import os
import queue
import signal
from collections import deque
from pathlib import Path
from typing import Any, NamedTuple

from msgspec.structs import replace

from cfsafe.live.frames import Framer
from cfsafe.live.page import Page
from cfsafe.live.scheduling import favour_the_loop
from firmware_bridge.guard.relay import Fetch, Offer, Relay, Write, offer_of
from flight.errors import CfsafeError, RefusedError
from flight.guidance.nominals.hosts import Host, in_process
from flight.guidance.nominals.user_controller import UserController
from flight.guidance.nominals.user_function import Reply
from flight.log import FlightLogWriter
from flight.loop import run_flight
from flight.processes.channel import Closed, connect_parent, wait_for
from flight.records import Answer, Outcome, Requests, Tick, Wish
from flight.settings.scenario import Scenario
from flight.timing import now
from flight.vectors import ZERO

_SILENCE = 2.0  # s beyond a controller's time-out; nobody can press the emergency stop of a program that hangs
_STALE_STEERING = 0.3  # s
_LAST_WORD = 0.05  # s in which a controller that died with its program is named as the cause


class Order(NamedTuple):
    scenario: Scenario
    uri: str
    hosts_controller: bool  # the starting program answers the questions itself
    view: bool


class Ready(NamedTuple):
    offer: Offer | None  # for a guarded flight


class Seen(NamedTuple):
    """Each tick of a guarded flight. It is answered with `Wished`, so no program can send the loop more than that."""

    tick: Tick
    fetched: dict[str, float]


class Wished(NamedTuple):
    requests: Requests
    errands: list[Fetch | Write]


class Go(NamedTuple):
    log: Path
    check_again: bool  # a person was asked, and may have moved the drone meanwhile


class Landed(NamedTuple):
    outcome: Outcome
    log_failure: str


class _Station:
    """Flies one order, and is that flight's Operator."""

    def __init__(self) -> None:
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._replies: queue.SimpleQueue[Reply] = queue.SimpleQueue()
        self._wishes, self._heard_at, self._closed_at = Requests(), now(), math.inf
        self._longest_silence = _SILENCE
        self.may_abort, self._land, self._abandoned = False, False, ""
        self._framer = Framer()
        self._page: Page | None = None
        self._relay: Relay | None = None
        self._program, self._notes = Requests(), deque[str]()  # a guarded program's requests
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._on_signal)
        self.parent = connect_parent(self._receive)

    def run(self) -> None:
        from firmware_bridge.hardware import connect  # the starting program imports this file, and needs no cflib

        order: Order = self._next_message()
        scenario, self.may_abort = order.scenario, True
        with contextlib.ExitStack() as stack:
            user = None
            if scenario.nominal.kind == "callable":  # loaded before the drone is touched
                host = Host(self.parent.send, self._replies)
                if not order.hosts_controller:
                    host = stack.enter_context(in_process(scenario))
                user = UserController(host, scenario)
                self._longest_silence += scenario.nominal.patience
            if order.view:
                self._page = stack.enter_context(Page(scenario, "flight"))
            connection = stack.enter_context(connect(scenario, order.uri))
            checklist = connection.preflight()
            print(*checklist.checks, sep="\n")
            checklist.require()
            if scenario.nominal.kind == "guard":
                self._relay, self._program = Relay(connection.session, self._notes.append), Requests(wish=Wish(now()))
            self.parent.send(Ready(offer_of(connection.session) if self._relay else None))
            go: Go = self._next_message()
            if go.check_again:
                checklist = connection.preflight()
                checklist.require()
            favour_the_loop()
            self.may_abort = False
            if (wishes := self.requests()).land or wishes.stop:
                raise RefusedError("not armed: a landing was asked for before take-off")
            if user is not None and not host.replies.empty():
                raise RefusedError(f"not armed: the controller failed: {host.replies.get().answer.failure}")
            with FlightLogWriter(go.log, scenario, connection.info) as log:
                outcome = run_flight(scenario, connection.rig, log, self, user)
                warnings = filter(None, (*checklist.warnings, *outcome.warnings, self._abandoned))
                outcome = replace(outcome, warnings=tuple(warnings))
                log.finish(outcome)
            self.parent.send(Landed(outcome, log.failure))
        if self._abandoned:
            with contextlib.suppress(OSError):  # past the parent, which shows nothing any more
                os.write(2, f"\ncfsafe: {self._abandoned}. The flight is over; its log is {go.log}\n".encode())

    def requests(self) -> Requests:
        wishes, silence = self._wishes, now() - self._heard_at
        if now() > self._closed_at + _LAST_WORD:
            self._abandoned = "the program that started the flight ended before it"
        elif silence > self._longest_silence:
            self._abandoned = "the program that started the flight stopped responding"
        self._land = self._land or wishes.land or bool(self._abandoned) or bool(self._page and self._page.wants_landing)
        pilot, program = wishes.pilot if silence < _STALE_STEERING else ZERO, self._program
        notes = tuple(self._notes.popleft() for _ in range(len(self._notes)))
        return Requests(self._land, wishes.stop or program.stop, pilot, program.wish, notes)

    def show(self, tick: Tick) -> None:
        if self._relay is not None:
            self.parent.send(Seen(tick, self._relay.values), expendable=True)
        if frame := self._framer.add(tick):
            self.parent.send(frame, expendable=not frame.events)
            if self._page is not None:
                self._page.show(frame)

    def _next_message(self) -> Any:
        if isinstance(message := wait_for(self._inbox), Closed):
            raise RefusedError("not armed: interrupted")
        return message

    def _receive(self, message: Any) -> None:
        if isinstance(message, Closed):
            self._closed_at = now()
            self._replies.put(Reply(Answer(None, "the program that it ran in has ended")))
            self._inbox.put(message)
            _thread.interrupt_main(signal.SIGINT)  # out of connecting, or of a controller that is slow to load
            return
        self._heard_at = now()
        if isinstance(message, Requests):
            self._wishes = message
        elif isinstance(message, Wished) and self._relay is not None:
            self._program = message.requests
            self._notes += message.requests.notes
            for errand in message.errands:
                self._relay.run(errand)
        else:
            (self._replies if isinstance(message, Reply) else self._inbox).put(message)

    def _on_signal(self, *_: object) -> None:
        """Before the flight, leave the drone as it was found. During it, land."""
        if self.may_abort:
            self.may_abort = False
            raise RefusedError("not armed: interrupted")
        if self._closed_at == math.inf:
            self._land = True


def main() -> None:
    station = _Station()
    try:
        station.run()
    except (CfsafeError, OSError) as error:
        station.may_abort = False
        station.parent.send(error)
