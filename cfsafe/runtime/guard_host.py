"""The guard, in the command's process: it answers each tick with the program's wish, and watches the program."""

import contextlib
import math
from collections.abc import Callable, Sequence

from msgspec.structs import replace

from cfsafe.api.addresses import uris_for
from cfsafe.firmware_bridge.guard.drone import VirtualDrone
from cfsafe.firmware_bridge.guard.launch import plan_launch
from cfsafe.firmware_bridge.guard.program import Program
from cfsafe.firmware_bridge.guard.relay import Offer
from cfsafe.firmware_bridge.guard.server import SCANNED_PORTS, Server
from cfsafe.flight.processes.channel import Printed, echo
from cfsafe.flight.processes.children import cause_of_death
from cfsafe.flight.records import OffboardSetpoint, Phase, Requests
from cfsafe.flight.settings.consistency import about
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.timing import now
from cfsafe.runtime.loop_process import Seen, Wished
from cfsafe.runtime.warden import Warden

LONGEST = 1800.0  # s of a guarded flight, the time on the floor included


class GuardHost:
    def __init__(
        self, scenario: Scenario, command: Sequence[str], flown_uris: Sequence[str], port: int | None, as_json: bool
    ) -> None:
        """`flown_uris` are those of the real drones. All other radios are held from here on."""
        self._launch = plan_launch(command) if command else None
        self.has_program = bool(command)
        self._scenario = scenario
        self._as_json = as_json
        if command and len(scenario.drone) > 1:
            uris_for(scenario, None)  # by which the program will ask for them
        self._program: Program | None = None
        self._started_at, self._is_dismissed, self._failure = math.inf, False, ""
        with contextlib.ExitStack() as on_refusal:
            self._servers = {
                name: on_refusal.enter_context(contextlib.closing(Server(self._ports(port, rank))))
                for rank, name in enumerate(scenario.by_drone())
            }
            self._warden = Warden(flown_uris)
            on_refusal.pop_all()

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
        self._warden.close()
        if self._program is not None:
            self._program.close()

    def finish(self, waits: bool) -> int | None:
        """The program's exit code. One that has closed its link is left to finish, if this `waits`."""
        if self._program is None:
            return None
        self._warden.hold_the_flown_radios()
        reached = [server.drone for server in self._servers.values() if server.drone.was_reached]
        if waits and self._program.poll() is None and reached and all(drone.was_left(now()) for drone in reached):
            echo(Printed("The flight is over. Waiting for the program to end; Ctrl-C ends it.\n"))
            with contextlib.suppress(KeyboardInterrupt):
                self._program.wait()
        if reached and self._program.poll() == 0:
            self._warden.spare_the_program()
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
        wish = requests.wish or OffboardSetpoint(now())
        return replace(requests, wish=replace(wish, is_over=is_over, failure=self._failure or wish.failure))

    def _start(self) -> None:
        self._started_at = now()
        if self._warden.failure:
            return
        if self._launch is not None:
            echo(Printed("The heading is proven. Starting the program.\n"))
            uris = [drone.uri for drone in self._scenario.drone] or [""]
            servers = dict(zip(uris, self._servers.values(), strict=True))
            self._program = Program(self._launch, servers, keeps_stdout=not self._as_json)
            self._warden.watch(self._program.pid, str(self._program.folder))
        else:
            uris = [f"{server.uri} for {name}" if name else server.uri for name, server in self._servers.items()]
            echo(Printed(f"The heading is proven. Connect a client to {', '.join(uris)} (Ctrl-C ends the flight)\n"))

    def _is_over(self, t: float) -> bool:
        code = None if self._program is None else self._program.poll()
        self._failure = self._failure or self._warden.failure
        if t > LONGEST:
            self._failure = f"a guarded flight may last {LONGEST / 60:g} minutes"
        elif self._program is not None and not self._failure:
            self._failure = self._failure_of(self._program, code)
        return code is not None or self._is_dismissed

    def _failure_of(self, program: Program, code: int | None) -> str:
        """What has gone wrong with the program, if anything. `code` is its exit code, or None while it runs."""
        death = f"it {cause_of_death(code)}" if code else ""
        if any(server.drone.was_reached for server in self._servers.values()):
            return death
        patience = self._scenario.guard.connect_timeout
        if code is not None:
            failure = ", and ".join(filter(None, (death, "it never connected to the guard")))
        elif now() - self._started_at > patience:
            failure = f"it never connected to the guard within guard.connect_timeout, which is {patience:g} s"
        else:
            return ""
        return ". ".join(filter(None, (failure, program.why_not_captured())))
