"""The one way to run a flight, real or simulated, of one drone or several.

    with FlightRunner(scenario, connect, external_controllers) as runner:
        runner.preflight()
        recorders = runner.open_log(path)
        runner.run(operators, recorders)
        result = runner.close_log(runner.result())

`fly` and `guard` connect to the radio's process, on the wall clock. `rehearse` and the Gymnasium environment connect to
the twin in lockstep.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Generic, Protocol, Self, TypeVar

from msgspec.structs import asdict

from cfsafe.firmware_bridge.handover.report import HandOver
from cfsafe.firmware_bridge.preflight.checklist import Checklist
from cfsafe.flight import loop
from cfsafe.flight.fleet import Fleet
from cfsafe.flight.log import FlightLogWriter
from cfsafe.flight.ports import Clock, DronePorts, ExternalController, Operator, Recorder
from cfsafe.flight.records import Inputs, Outcome
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.coordinator import joint_outcome
from cfsafe.flight.vectors import Array


@dataclass(frozen=True, kw_only=True)
class RunResult:
    """How a flight ended."""

    outcomes: Mapping[str, Outcome]  # by the drones' names; a lone drone's is empty
    warnings: Sequence[str] = ()  # about the flight as a whole, such as pre-flight's
    log_failure: str = ""  # why the log is short; empty if it is whole

    @cached_property
    def outcome(self) -> Outcome:
        """The outcome of all drones together, with the warnings."""
        return joint_outcome(self.outcomes, self.warnings)


class DroneResult(Outcome, frozen=True, kw_only=True):
    """One of several drones after a flight: an Outcome that also has the attributes of a whole flight's result."""

    outcome: Outcome
    min_clearance: float | None  # m
    truth: Array | None = None  # only the twin knows it
    touchdown_speed: float | None = None  # m/s; only the twin knows it

    @classmethod
    def of(
        cls,
        outcome: Outcome,
        min_clearance: float | None,
        truth: Array | None = None,
        touchdown_speed: float | None = None,
    ) -> Self:
        """Copies the fields of `outcome`."""
        return cls(
            **asdict(outcome),
            outcome=outcome,
            min_clearance=min_clearance,
            truth=truth,
            touchdown_speed=touchdown_speed,
        )


class Drones(Protocol):
    """A scenario's connected drones: a FleetConnection, here or in the radio's process."""

    @property
    def clock(self) -> Clock: ...

    @property
    def ports(self) -> Mapping[str, DronePorts]:
        """Each drone's, by its name."""

    @property
    def info(self) -> Mapping[str, str]:
        """What the log's header says of them."""

    def preflight(self) -> Checklist: ...

    def hand_over(self) -> HandOver | None:
        """What became of the drones after the loop had fallen silent; None if it never did."""


_Result = TypeVar("_Result", bound=RunResult)
_Drones = TypeVar("_Drones", bound=Drones)


class FlightRunner(Generic[_Drones]):
    """Takes a scenario's drones through connecting, pre-flight, the log and the loop to an outcome.

    Leaving its `with` block closes the log, and then the links. Sequences are in the order of the scenario's drones.
    """

    def __init__(
        self,
        scenario: Scenario,
        connect: Callable[[], AbstractContextManager[_Drones]],
        external_controllers: Mapping[str, ExternalController],
    ) -> None:
        """Builds the controllers and then calls `connect`. `external_controllers` are by the drones' names."""
        self.scenario = scenario
        self._external_controllers = [external_controllers.get(name) for name in scenario.by_drone()]
        # This loads the compiled code and plans the routes: a second, or a minute after an install. It comes first,
        # since nothing would poll a connected drone meanwhile, and the results of pre-flight would go stale.
        self.fleet = Fleet(scenario, [external.ask if external else None for external in self._external_controllers])
        self._drones: list[loop.DroneIO] = []
        self._warnings: list[str] = []
        self._log: FlightLogWriter | None = None
        self._open_log = ExitStack()
        self._open_links = ExitStack()
        self.connection = self._open_links.enter_context(connect())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._open_links:
            self._open_log.close()

    def preflight(self, show: Callable[[Checklist], None] | None = None) -> None:
        """Runs the checks and gives them to `show`. Raises RefusedError if one fails. It may be repeated."""
        checklist = self.connection.preflight()
        if show is not None:
            show(checklist)
        checklist.require()
        self._warnings = checklist.warnings

    def open_log(
        self, path: Path, extra_info: Mapping[str, str] | None = None, realtime: bool = True
    ) -> list[Recorder]:
        """Creates the flight log, with `extra_info` in its header. Returns a recorder for each drone."""
        info = {**self.connection.info, **(extra_info or {})}
        self._log = self._open_log.enter_context(FlightLogWriter(path, self.scenario, info, realtime=realtime))
        return list(self._log.recorders)

    def ticks(
        self, operators: Sequence[Operator], recorders: Sequence[Recorder | None], clock: Clock | None = None
    ) -> Iterator[list[Inputs]]:
        """The flight, to be stepped: it yields each tick's inputs before it decides. `clock` replaces the links'."""
        self._drones = [
            loop.DroneIO(replace(ports, clock=clock or self.connection.clock), recorder, operator, external)
            for ports, recorder, operator, external in zip(
                self.connection.ports.values(), recorders, operators, self._external_controllers, strict=True
            )
        ]
        return loop.ticks(self.scenario, self.fleet, self._drones)

    def run(
        self, operators: Sequence[Operator], recorders: Sequence[Recorder | None], clock: Clock | None = None
    ) -> None:
        """Arms, takes off, flies, lands and disarms."""
        for _ in self.ticks(operators, recorders, clock):
            pass

    def result(self) -> RunResult:
        """How the flight has ended, as far as the ground station can tell."""
        outcomes = dict(zip(self.connection.ports, loop.outcomes(self.fleet, self._drones), strict=True))
        if hand_over := self.connection.hand_over():
            outcomes = hand_over.applied_to(outcomes)
        return RunResult(outcomes=outcomes, warnings=self._warnings, log_failure=self._drones[0].log_failure)

    def close_log(self, result: _Result) -> _Result:
        """Ends the log, if there is one, with this result. Returns the result, with any failure to write the rest."""
        if self._log is None:
            return result
        if not result.log_failure:
            self._log.finish(result.outcome, result.outcomes)
        self._open_log.close()
        return replace(result, log_failure=result.log_failure or self._log.failure)
