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
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, cast

from cfsafe.firmware_bridge.guard.relay import Fetch, Offer, Relay, Write, offer_of
from cfsafe.flight.errors import CfsafeError, RefusedError
from cfsafe.flight.estimation.estimator import compiled_step
from cfsafe.flight.log import FlightLogWriter
from cfsafe.flight.loop import DroneIO, run_loop
from cfsafe.flight.processes.channel import Closed, connect_parent, wait_for
from cfsafe.flight.records import ControllerOutput, OffboardSetpoint, Outcome, Requests, Tick
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.coordinator import joint_outcome
from cfsafe.flight.timing import now
from cfsafe.flight.user_code.hosts import Host, in_process
from cfsafe.flight.user_code.user_controller import UserController
from cfsafe.flight.user_code.user_function import Reply
from cfsafe.flight.vectors import ZERO
from cfsafe.runtime.scheduling import favour_the_loop
from cfsafe.viewer.frames import Framer
from cfsafe.viewer.page import Page

_SILENCE = 2.0  # s beyond a controller's time-out; nobody can press the emergency stop of a program that hangs
_STALE_STEERING = 0.3  # s
_LAST_WORD = 0.05  # s in which a controller that died with its program is named as the cause


class Order(NamedTuple):
    scenario: Scenario
    uris: Sequence[str]
    hosted: tuple[str, ...]  # the drones whose questions the starting program answers itself
    view: bool


class Ready(NamedTuple):
    offers: list[Offer]  # each drone's, for a guarded flight


class Answered(NamedTuple):
    drone: str
    reply: Reply


class Seen(NamedTuple):
    """Each tick of a guarded flight. It is answered with `Wished`, so no program can send the loop more than that."""

    drones: list[tuple[Tick, dict[str, float]]]  # each with the variables that were fetched from it


class Wished(NamedTuple):
    drones: list[tuple[Requests, list[Fetch | Write]]]


class Go(NamedTuple):
    log: Path
    check_again: bool  # a person was asked, and may have moved the drone meanwhile


class Landed(NamedTuple):
    outcomes: dict[str, Outcome]  # by drone
    warnings: list[str]  # about the flight as a whole
    log_failure: str

    @property
    def outcome(self) -> Outcome:
        return joint_outcome(self.outcomes, self.warnings)


class _Seat:
    """One drone's Operator."""

    def __init__(self, station: "_Station", name: str) -> None:
        self._station, self.framer = station, Framer(name)
        self.replies: queue.SimpleQueue[Reply] = queue.SimpleQueue()
        self.relay: Relay | None = None
        self.program, self.notes = Requests(), deque[str]()  # a guarded program's requests

    def requests(self) -> Requests:
        shared, notes = self._station.requests(), tuple(self.notes.popleft() for _ in range(len(self.notes)))
        return Requests(shared.land, shared.stop or self.program.stop, shared.pilot, self.program.wish, notes)

    def show(self, tick: Tick) -> None:
        self._station.show(self, tick)


class _Station:
    """Flies one order."""

    def __init__(self) -> None:
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._wishes, self._heard_at, self._closed_at = Requests(), now(), math.inf
        self._longest_silence = _SILENCE
        self.may_abort, self._land, self._abandoned = False, False, ""
        self._seats: dict[str, _Seat] = {}
        self._seen: list[tuple[Tick, dict[str, float]]] = []  # so far on this tick
        self._page: Page | None = None
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._on_signal)
        self.parent = connect_parent(self._receive)

    def run(self) -> None:
        # The starting program imports this file, and needs no cflib.
        from cfsafe.firmware_bridge.hardware import connect

        order: Order = self._next_message()
        compiled_step()  # before a drone is touched, since nothing tends it meanwhile
        scenario, self.may_abort = order.scenario, True
        drones = scenario.by_drone()
        self._seats = seats = {name: _Seat(self, name) for name in drones}
        with contextlib.ExitStack() as stack:
            hosts = {  # loaded before a drone is touched
                name: Host(self.parent.send, seats[name].replies)
                if name in order.hosted
                else stack.enter_context(in_process(own))
                for name, own in drones.items()
                if own.nominal.kind == "callable"
            }
            users = {name: UserController(host, drones[name], name, len(hosts)) for name, host in hosts.items()}
            self._longest_silence += max((drones[name].nominal.patience for name in hosts), default=0.0)
            if order.view:
                self._page = stack.enter_context(Page(scenario, "flight"))
            links = stack.enter_context(contextlib.ExitStack())
            squadron = links.enter_context(connect(scenario, order.uris))
            checklist = squadron.preflight()
            print(*checklist.checks, sep="\n")
            checklist.require()
            guarded = squadron.connections if scenario.nominal.kind == "guard" else {}
            for name, connection in guarded.items():
                seats[name].relay = Relay(connection.session, seats[name].notes.append)
                seats[name].program = Requests(wish=OffboardSetpoint(now()))
            self.parent.send(Ready([offer_of(connection.session) for connection in guarded.values()]))
            go: Go = self._next_message()
            if go.check_again:
                checklist = squadron.preflight()
                checklist.require()
            favour_the_loop()
            self.may_abort = False
            self._require_willing(hosts.values())
            with FlightLogWriter(go.log, scenario, squadron.info) as log:
                worlds = [
                    DroneIO(connection.rig, recorder, seats[name], users.get(name))
                    for (name, connection), recorder in zip(squadron.connections.items(), log.recorders, strict=True)
                ]
                outcomes = dict(zip(drones, run_loop(scenario, worlds), strict=True))
                landed = Landed(outcomes, [*checklist.warnings, *filter(None, [self._abandoned])], "")
                log.finish(landed.outcome, outcomes)
            self.parent.send(landed._replace(log_failure=log.failure))
            links.close()
            if self._page is not None:
                self._page.conclude_from(go.log)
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
        return Requests(self._land, wishes.stop, wishes.pilot if silence < _STALE_STEERING else ZERO)

    def show(self, seat: _Seat, tick: Tick) -> None:
        if seat.relay is not None:
            self._seen.append((tick, seat.relay.values))
            if len(self._seen) == len(self._seats):
                seen, self._seen = Seen(self._seen), []
                self.parent.send(seen, expendable=True)
        if frame := seat.framer.add(tick):
            self.parent.send(frame, expendable=not frame.events)
            if self._page is not None:
                self._page.show(frame)

    def _require_willing(self, hosts: Iterable[Host]) -> None:
        if (wishes := self.requests()).land or wishes.stop:
            raise RefusedError("not armed: a landing was asked for before take-off")
        for host in hosts:
            if not host.replies.empty():
                raise RefusedError(f"not armed: the controller failed: {host.replies.get().answer.failure}")

    def _next_message(self) -> Any:
        if isinstance(message := wait_for(self._inbox), Closed):
            raise RefusedError("not armed: interrupted")
        return message

    def _receive(self, message: Any) -> None:
        if isinstance(message, Closed):
            self._closed_at = now()
            for seat in self._seats.values():
                seat.replies.put(Reply(ControllerOutput(None, "the program that it ran in has ended")))
            self._inbox.put(message)
            _thread.interrupt_main(signal.SIGINT)  # out of connecting, or of a controller that is slow to load
            return
        self._heard_at = now()
        if isinstance(message, Requests):
            self._wishes = message
        elif isinstance(message, Wished):
            for seat, (requests, errands) in zip(self._seats.values(), message.drones, strict=True):
                seat.program = requests
                seat.notes += requests.notes
                for errand in errands if seat.relay else ():
                    cast(Relay, seat.relay).run(errand)
        elif isinstance(message, Answered):
            self._seats[message.drone].replies.put(message.reply)
        else:
            self._inbox.put(message)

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
