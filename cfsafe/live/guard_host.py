"""The guard, in the command's process: it answers each tick with the program's wish, and watches the program."""

import contextlib
import math
from collections.abc import Callable, Sequence

from msgspec.structs import replace

from cfsafe.live.loop_process import Seen, Wished
from firmware_bridge.guard.drone import VirtualDrone
from firmware_bridge.guard.program import Program, check_command
from firmware_bridge.guard.relay import Offer
from firmware_bridge.guard.server import SCANNED_PORTS, Server
from flight.processes.channel import Printed, echo
from flight.processes.children import cause_of_death
from flight.records import Phase, Requests, Wish
from flight.settings.scenario import Scenario
from flight.timing import now

LONGEST = 1800.0  # s of a guarded flight, the time on the floor included
_NOT_CAPTURED = (
    "Only Python's cflib can be guarded: not cflib2, Crazyswarm2's cpp back end, or Crazyradio used directly"
)


class GuardHost:
    def __init__(self, scenario: Scenario, command: Sequence[str], port: int | None, as_json: bool) -> None:
        if command:
            check_command(command)
        self.has_program = bool(command)
        self._scenario, self._command, self._as_json = scenario, command, as_json
        self._server = Server([port] if port is not None else [0] if command else [*SCANNED_PORTS, 0])
        self._program: Program | None = None
        self._started_at, self._is_dismissed, self._failure = math.inf, False, ""

    @property
    def notes(self) -> list[str]:
        return self._server.drone.notes.all

    def prepare(self, offer: Offer) -> None:
        self._server.serve(VirtualDrone(self._scenario, offer))

    def steering(self, send: Callable[[Requests], None]) -> Callable[[Requests], None]:
        """Without a program, a landing is how a flight normally ends."""

        def dismiss(requests: Requests) -> None:
            self._is_dismissed |= requests.land
            send(replace(requests, land=False))

        return send if self.has_program else dismiss

    def answer(self, seen: Seen) -> Wished:
        """Never raises: an error here lands the drone."""
        try:
            requests, errands = self._server.observe(*seen)
            if self._started_at == math.inf and seen.tick.decision.phase is Phase.WAITING:
                self._start()
            is_over = self._is_over(seen.tick.inputs.t)
        except Exception as error:
            requests, errands, is_over = Requests(), [], True
            self._failure = self._failure or f"the guard could not serve it: {type(error).__name__}: {error}"
        wish = requests.wish or Wish(now())
        wish = replace(wish, is_over=is_over, failure=self._failure or wish.failure)
        return Wished(replace(requests, wish=wish), errands)

    def close(self) -> None:
        self._server.close()
        if self._program is not None:
            self._program.end()

    def finish(self, waits: bool) -> int | None:
        """The program's exit code. One that has closed its link is left to finish, if this `waits`."""
        if self._program is None:
            return None
        if waits and self._program.poll() is None and self._server.drone.was_left(now()):
            echo(Printed("The flight is over. Waiting for the program to end; Ctrl-C ends it.\n"))
            with contextlib.suppress(KeyboardInterrupt):
                self._program.wait()
        self._server.close()
        return self._program.end()

    def _start(self) -> None:
        self._started_at = now()
        if self.has_program:
            echo(Printed("The heading is proven. Starting the program.\n"))
            self._program = Program(self._command, self._server, keeps_stdout=not self._as_json)
        else:
            echo(Printed(f"The heading is proven. Connect a client to {self._server.uri} (Ctrl-C ends the flight)\n"))

    def _is_over(self, t: float) -> bool:
        code, patience = self._program and self._program.poll(), self._scenario.guard.connect_timeout
        never = "" if self._server.drone.was_reached or not self.has_program else "it never connected to the guard"
        if t > LONGEST:
            self._failure = f"a guarded flight may last {LONGEST / 60:g} minutes"
        elif code:
            self._failure = ", and ".join(filter(None, (f"it {cause_of_death(code)}", never)))
        elif never and code == 0:
            self._failure = f"{never}. {_NOT_CAPTURED}"
        elif never and now() - self._started_at > patience:
            self._failure = f"{never} within guard.connect_timeout, which is {patience:g} s. {_NOT_CAPTURED}"
        return code is not None or self._is_dismissed
