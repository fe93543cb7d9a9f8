"""The guard, in the command's process: it answers each tick with the program's wish, and watches the program."""

import contextlib
import math
from collections.abc import Callable, Sequence

from msgspec.structs import replace

from cfsafe.addresses import uris_for
from cfsafe.firmware_bridge.guard.drone import VirtualDrone
from cfsafe.firmware_bridge.guard.program import Program, check_command
from cfsafe.firmware_bridge.guard.relay import Offer
from cfsafe.firmware_bridge.guard.server import SCANNED_PORTS, Server
from cfsafe.flight.processes.channel import Printed, echo
from cfsafe.flight.processes.children import cause_of_death
from cfsafe.flight.records import Phase, Requests, Wish
from cfsafe.flight.settings.consistency import about
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.timing import now
from cfsafe.live.loop_process import Seen, Wished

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
        if command and len(scenario.drone) > 1:
            uris_for(scenario, None)  # by which the program will ask for them
        self._servers = {name: Server(self._ports(port, rank)) for rank, name in enumerate(scenario.by_drone())}
        self._program: Program | None = None
        self._started_at, self._is_dismissed, self._failure = math.inf, False, ""

    @property
    def notes(self) -> list[str]:
        return [about(name, note) for name, server in self._servers.items() for note in server.drone.notes.all]

    def prepare(self, offers: Sequence[Offer]) -> None:
        for server, own, offer in zip(self._servers.values(), self._scenario.by_drone().values(), offers, strict=True):
            server.serve(VirtualDrone(own, offer))

    def steering(self, send: Callable[[Requests], None]) -> Callable[[Requests], None]:
        """Without a program, a landing is how a flight normally ends."""

        def dismiss(requests: Requests) -> None:
            self._is_dismissed |= requests.land
            send(replace(requests, land=False))

        return send if self.has_program else dismiss

    def answer(self, seen: Seen) -> Wished:
        """Never raises: an error here lands the drones."""
        try:
            answers = [server.observe(*own) for server, own in zip(self._servers.values(), seen.drones, strict=True)]
            if self._started_at == math.inf and all(tick.decision.phase is Phase.WAITING for tick, _ in seen.drones):
                self._start()
            is_over = self._is_over(seen.drones[0][0].inputs.t)
        except Exception as error:
            answers, is_over = [(Requests(), [])] * len(self._servers), True
            self._failure = self._failure or f"the guard could not serve it: {type(error).__name__}: {error}"
        return Wished([(self._with_verdict(requests, is_over), errands) for requests, errands in answers])

    def close(self) -> None:
        self._close_servers()
        if self._program is not None:
            self._program.end()

    def finish(self, waits: bool) -> int | None:
        """The program's exit code. One that has closed its link is left to finish, if this `waits`."""
        if self._program is None:
            return None
        reached = [server.drone for server in self._servers.values() if server.drone.was_reached]
        if waits and self._program.poll() is None and reached and all(drone.was_left(now()) for drone in reached):
            echo(Printed("The flight is over. Waiting for the program to end; Ctrl-C ends it.\n"))
            with contextlib.suppress(KeyboardInterrupt):
                self._program.wait()
        self._close_servers()
        return self._program.end()

    def _ports(self, first: int | None, rank: int) -> list[int]:
        """Those to try for one drone; 0 stands for any. A client that we do not start may scan for it."""
        if first:
            return [min(first + rank, 65535)]
        return [0] if first == 0 or self.has_program else [*SCANNED_PORTS, 0]

    def _close_servers(self) -> None:
        for server in self._servers.values():
            server.close()

    def _with_verdict(self, requests: Requests, is_over: bool) -> Requests:
        wish = requests.wish or Wish(now())
        return replace(requests, wish=replace(wish, is_over=is_over, failure=self._failure or wish.failure))

    def _start(self) -> None:
        self._started_at = now()
        if self.has_program:
            echo(Printed("The heading is proven. Starting the program.\n"))
            uris = [drone.uri for drone in self._scenario.drone] or [""]
            self._program = Program(
                self._command, dict(zip(uris, self._servers.values(), strict=True)), keeps_stdout=not self._as_json
            )
        else:
            uris = [f"{server.uri} for {name}" if name else server.uri for name, server in self._servers.items()]
            echo(Printed(f"The heading is proven. Connect a client to {', '.join(uris)} (Ctrl-C ends the flight)\n"))

    def _is_over(self, t: float) -> bool:
        code, patience = self._program and self._program.poll(), self._scenario.guard.connect_timeout
        was_reached = any(server.drone.was_reached for server in self._servers.values())
        never = "" if was_reached or not self.has_program else "it never connected to the guard"
        if t > LONGEST:
            self._failure = f"a guarded flight may last {LONGEST / 60:g} minutes"
        elif code:
            self._failure = ", and ".join(filter(None, (f"it {cause_of_death(code)}", never)))
        elif never and code == 0:
            self._failure = f"{never}. {_NOT_CAPTURED}"
        elif never and now() - self._started_at > patience:
            self._failure = f"{never} within guard.connect_timeout, which is {patience:g} s. {_NOT_CAPTURED}"
        return code is not None or self._is_dismissed
