"""The guard, in the command's process: it answers each tick with what the program wants, and watches the program."""

import contextlib
import math
from collections.abc import Callable, Sequence

from msgspec.structs import replace

from cfsafe.api.addresses import uris_for
from cfsafe.cli.options import MAX_PORT
from cfsafe.firmware_bridge.guard.drone import VirtualDrone
from cfsafe.firmware_bridge.guard.launch import plan_launch
from cfsafe.firmware_bridge.guard.program import GuardedProgram
from cfsafe.firmware_bridge.guard.relay import DroneDescription
from cfsafe.firmware_bridge.guard.server import SCANNED_PORTS, VirtualDroneServer
from cfsafe.flight.processes.channel import Printed, echo
from cfsafe.flight.processes.children import cause_of_death
from cfsafe.flight.records import OffboardSetpoint, Phase, Requests
from cfsafe.flight.settings.consistency import about_drone
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.timing import now
from cfsafe.runtime.messages import GuardReplyMessage, GuardTickMessage
from cfsafe.runtime.warden import Warden

_MAX_DURATION = 1800.0  # s of a guarded flight, the time on the floor included
_ANY_PORT = 0


class GuardHost:
    """Serves a virtual drone for each real one, and starts the user's program once their headings are proven."""

    def __init__(
        self,
        scenario: Scenario,
        command: Sequence[str],
        real_uris: Sequence[str],
        first_port: int | None,
        program_keeps_stdout: bool,
    ) -> None:
        """Opens the ports, and holds all radios but `real_uris`. With no `command`, any client is served."""
        self.has_program = bool(command)
        self._scenario = scenario
        self._launch = plan_launch(command) if command else None
        self._program_keeps_stdout = program_keeps_stdout
        if command and len(scenario.drone) > 1:
            uris_for(scenario, None)  # raises unless each has the `uri` by which the program will ask for it
        self._program: GuardedProgram | None = None
        self._started_at = math.inf
        self._operator_ended_flight = False
        self._failure = ""  # what has gone wrong with the program or the guard
        with contextlib.ExitStack() as on_refusal:
            self._servers = {
                name: on_refusal.enter_context(
                    contextlib.closing(VirtualDroneServer(self._ports_to_try(first_port, rank)))
                )
                for rank, name in enumerate(scenario.by_drone())
            }
            self._warden = Warden(real_uris)
            on_refusal.pop_all()

    @property
    def notes(self) -> list[str]:
        """What the guard has ignored or refused."""
        return [about_drone(name, note) for name, server in self._servers.items() for note in server.drone.notes.all]

    def prepare(self, offers: Sequence[DroneDescription]) -> None:
        """Starts the virtual drones, with the variables and parameters that the real ones offer."""
        scenarios = self._scenario.by_drone().values()
        for server, drone_scenario, offer in zip(self._servers.values(), scenarios, offers, strict=True):
            server.serve(VirtualDrone(drone_scenario, offer))

    def intercept_requests(self, send: Callable[[Requests], None]) -> Callable[[Requests], None]:
        """Wraps the sending of the operator's requests. Without a program, a landing is a flight's normal end."""

        def send_without_landing(requests: Requests) -> None:
            if requests.land:
                self._operator_ended_flight = True
            send(replace(requests, land=False))

        return send if self.has_program else send_without_landing

    def answer(self, message: GuardTickMessage) -> GuardReplyMessage:
        """Shows a tick to the virtual drones, and returns what their clients want. An error here lands the drones."""
        try:
            answers = [
                server.observe(tick, variables)
                for server, (tick, variables) in zip(self._servers.values(), message.drones, strict=True)
            ]
            ticks = [tick for tick, _ in message.drones]
            if self._started_at == math.inf and all(tick.decision.phase is Phase.WAITING for tick in ticks):
                self._start()
            is_over = self._watch_program(ticks[0].inputs.t)
        except Exception as error:
            answers = [(Requests(), [])] * len(self._servers)
            is_over = True
            self._failure = self._failure or f"the guard could not serve it: {type(error).__name__}: {error}"
        return GuardReplyMessage(
            [(self._with_ending(requests, is_over), relay_requests) for requests, relay_requests in answers]
        )

    def finish(self, wait_for_program: bool) -> int | None:
        """Ends the program after the flight, and returns its exit code.

        With `wait_for_program`, one that has closed its links is left to finish by itself.
        """
        if self._program is None:
            return None
        self._warden.hold_the_real_radios()
        used_drones = [server.drone for server in self._servers.values() if server.drone.was_reached]
        has_closed_its_links = bool(used_drones) and all(drone.was_left(now()) for drone in used_drones)
        if wait_for_program and has_closed_its_links and self._program.poll() is None:
            echo(Printed("The flight is over. Waiting for the program to end; Ctrl-C ends it.\n"))
            with contextlib.suppress(KeyboardInterrupt):
                self._program.wait()
        if used_drones and self._program.poll() == 0:
            self._warden.spare_the_program()
        self._close_servers()
        return self._program.end()

    def close(self) -> None:
        """Ends the program, and only then lets the radios go."""
        self._close_servers()
        if self._program is not None:
            self._program.end()
        self._warden.close()
        if self._program is not None:
            self._program.close()

    def _ports_to_try(self, first_port: int | None, rank: int) -> list[int]:
        if first_port:
            return [min(first_port + rank, MAX_PORT)]
        if first_port == _ANY_PORT or self.has_program:
            return [_ANY_PORT]
        return [*SCANNED_PORTS, _ANY_PORT]  # a client that we do not start may scan for the drone

    def _close_servers(self) -> None:
        for server in self._servers.values():
            server.close()

    def _with_ending(self, requests: Requests, is_over: bool) -> Requests:
        """Adds whether the program is over or has failed."""
        setpoint = requests.wish or OffboardSetpoint(now())
        return replace(requests, wish=replace(setpoint, is_over=is_over, failure=self._failure or setpoint.failure))

    def _start(self) -> None:
        """Starts the program, or tells where a client can connect."""
        self._started_at = now()
        if self._warden.failure:
            return
        if self._launch is not None:
            echo(Printed("The heading is proven. Starting the program.\n"))
            uris = [drone.uri for drone in self._scenario.drone] or [""]
            servers = dict(zip(uris, self._servers.values(), strict=True))
            self._program = GuardedProgram(self._launch, servers, keeps_stdout=self._program_keeps_stdout)
            self._warden.watch(self._program.pid, str(self._program.folder))
        else:
            uris = [f"{server.uri} for {name}" if name else server.uri for name, server in self._servers.items()]
            echo(Printed(f"The heading is proven. Connect a client to {', '.join(uris)} (Ctrl-C ends the flight)\n"))

    def _watch_program(self, t: float) -> bool:
        """Notes any failure by flight time `t`. Returns whether the program or the operator has ended the flight."""
        exit_code = None if self._program is None else self._program.poll()
        self._failure = self._failure or self._warden.failure
        if t > _MAX_DURATION:
            self._failure = f"a guarded flight may last {_MAX_DURATION / 60:g} minutes"
        elif self._program is not None and not self._failure:
            self._failure = self._program_failure(self._program, exit_code)
        return exit_code is not None or self._operator_ended_flight

    def _program_failure(self, program: GuardedProgram, exit_code: int | None) -> str:
        """What has gone wrong with the program, if anything. `exit_code` is None while it runs."""
        death = f"it {cause_of_death(exit_code)}" if exit_code else ""
        if any(server.drone.was_reached for server in self._servers.values()):
            return death
        timeout = self._scenario.guard.connect_timeout
        if death:
            failure = f"{death}, and it never connected to the guard"
        elif exit_code is not None:
            failure = "it never connected to the guard"
        elif now() - self._started_at > timeout:
            failure = f"it never connected to the guard within guard.connect_timeout, which is {timeout:g} s"
        else:
            return ""
        cause = program.why_not_captured()
        return f"{failure}. {cause}" if cause else failure
