"""A rehearsal: the real loop, flown in lockstep with the twin, and judged on the twin's true path."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from cfsafe.firmware_bridge.fleet_connection import FleetConnection
from cfsafe.firmware_bridge.runner import DroneResult, FlightRunner, RunResult
from cfsafe.flight.log.format import LOG_NAME, truth_name
from cfsafe.flight.planning.mission_checks import check_mission
from cfsafe.flight.ports import ExternalController, Operator, Recorder
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.user_code.hosts import Functions, functions_by_drone, in_process, on_thread, with_python_nominal
from cfsafe.flight.user_code.user_controller import RehearsedController
from cfsafe.flight.user_code.user_function import UserFunction, load_function
from cfsafe.flight.vectors import Array
from cfsafe.sim.contacts import with_collisions, with_true_contacts
from cfsafe.sim.ground_faults import FaultyGround
from cfsafe.sim.lockstep import connect_world
from cfsafe.sim.stopwatch import Stopwatch
from cfsafe.sim.twin import SimWorld, write_truth
from cfsafe.sim.twin.truth import POSITION, TIME


@dataclass(frozen=True, kw_only=True)
class Rehearsal(RunResult):
    """How a flight of the twin ended, with what only the twin knows. Mappings are by the drones' names."""

    truths: Mapping[str, Array]  # rows of `cfsafe.sim.twin.truth.COLUMNS` at the physics rate, in flight time
    min_clearances: Mapping[str, float]  # m from the true path to h = 0, over every barrier and every other drone
    touchdown_speeds: Mapping[str, float | None]  # m/s of the hardest contact with the floor, if there was one
    timing_warning: str = ""  # if ticks would have been late on this computer; unlike the rest, no seed repeats it

    @property
    def truth(self) -> Array:
        """The true path of the first drone."""
        return next(iter(self.truths.values()))

    @property
    def min_clearance(self) -> float:
        """The least of all drones, in m."""
        return min(self.min_clearances.values())

    @property
    def touchdown_speed(self) -> float | None:
        """The highest of all drones, in m/s."""
        return max((speed for speed in self.touchdown_speeds.values() if speed is not None), default=None)

    @property
    def drones(self) -> dict[str, DroneResult]:
        """The result of each `[[drone]]`. It is empty for a lone drone."""
        return {
            name: DroneResult.of(outcome, self.min_clearances[name], self.truths[name], self.touchdown_speeds[name])
            for name, outcome in self.outcomes.items()
            if name
        }


def rehearse(
    scenario: Scenario,
    seed: int = 0,
    folder: Path | None = None,
    gui: bool = False,
    *,
    nominal: Functions | None = None,
    recorder: Recorder | None = None,
    operator: Operator | Sequence[Operator] | None = None,
    own_process: bool = False,
) -> Rehearsal:
    """Flies the scenario in the twin. Raises RefusedError if it cannot start.

    With a `folder`, flight.mcap and the truth are written there; without, every drone's ticks go to `recorder`, if any.
    `nominal(t, position, velocity[, context])` replaces the scenario's nominal controller. One that the scenario
    names gets its `own_process` if asked, as in a real flight. An `operator` sees each tick, and may land.
    """
    functions = functions_by_drone(scenario, nominal)
    scenario = with_python_nominal(scenario, functions)
    check_mission(scenario)
    with ExitStack() as stack:
        # First, so that a controller that cannot be loaded leaves no log behind.
        external_controllers = _start_user_controllers(scenario, functions, own_process, stack)
        world, runner = stack.enter_context(ready_to_fly(scenario, seed, external_controllers, gui))

        operators = operator if isinstance(operator, Sequence) else [operator] * len(world.twins)
        recorders: Sequence[Recorder | None] = [recorder] * len(world.twins)
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)
            recorders = runner.open_log(folder / LOG_NAME, {"seed": str(seed)}, realtime=False)
        stopwatch = Stopwatch(scenario.loop.rate)
        stations = [
            FaultyGround(scenario, world, runner.connection, stopwatch, drone_recorder, drone_operator)
            for drone_recorder, drone_operator in zip(recorders, operators, strict=True)
        ]
        runner.run(operators=stations, recorders=stations, clock=stations[0])

        world.watch_aftermath()
        rehearsal = from_ground_truth(scenario, world, runner.result(), world.take_truths())
        if folder is not None:
            write_truths(folder, rehearsal)
        return runner.close_log(replace(rehearsal, timing_warning=stopwatch.warning))


@contextmanager
def ready_to_fly(
    scenario: Scenario, seed: int, external_controllers: Mapping[str, ExternalController], gui: bool = False
) -> Iterator[tuple[SimWorld, FlightRunner[FleetConnection]]]:
    """Gives the twins and a runner whose drones have passed pre-flight, at flight time 0."""
    with (
        SimWorld(scenario, seed, gui) as world,
        FlightRunner(scenario, lambda: connect_world(world, scenario), external_controllers) as runner,
    ):
        runner.preflight()
        world.start_flight(world.time)
        yield world, runner


def from_ground_truth(
    scenario: Scenario, world: SimWorld, result: RunResult, truths_since_power_on: Mapping[str, Array]
) -> Rehearsal:
    """Adds to the ground station's result what the twins know: their paths, and any crash that only they saw."""
    truths = {name: _in_flight_time(rows, world.first.flight_start) for name, rows in truths_since_power_on.items()}
    outcomes = {
        name: with_true_contacts(result.outcomes[name], world.twins[name], drone_scenario)
        for name, drone_scenario in scenario.by_drone().items()
    }
    return Rehearsal(
        outcomes=with_collisions(outcomes, truths, scenario),
        warnings=result.warnings,
        log_failure=result.log_failure,
        truths=truths,
        min_clearances=_min_clearances(scenario, truths),
        touchdown_speeds={name: twin.drone.touchdown_speed for name, twin in world.twins.items()},
    )


def write_truths(folder: Path, rehearsal: Rehearsal) -> None:
    """Writes each drone's true path into the folder, as CSV."""
    for name, rows in rehearsal.truths.items():
        write_truth(folder / truth_name(name), rows)


def _in_flight_time(rows: Array, flight_start: float) -> Array:
    """A copy of the rows from the flight's start on, with their time counted from there."""
    in_flight: Array = rows[rows[:, TIME] >= flight_start]
    in_flight[:, TIME] -= flight_start
    return in_flight


def _min_clearances(scenario: Scenario, truths: Mapping[str, Array]) -> dict[str, float]:
    barriers = scenario.named_barriers().values()
    least = {
        name: min(barrier.least_clearance(rows[:, TIME], rows[:, POSITION]) for barrier in barriers)
        for name, rows in truths.items()
    }
    for first, second in itertools.combinations(truths, 2):
        offsets = truths[first][:, POSITION] - truths[second][:, POSITION]
        separation = float(scenario.separation.clearance(offsets).min())
        least[first] = min(least[first], separation)
        least[second] = min(least[second], separation)
    return least


def _start_user_controllers(
    scenario: Scenario, functions: Mapping[str, UserFunction], own_process: bool, stack: ExitStack
) -> dict[str, RehearsedController]:
    """Starts a thread or a process for each drone that a user's function flies. `stack` ends them."""
    controllers = {}
    for name, drone_scenario in scenario.by_drone().items():
        if drone_scenario.nominal.kind != "callable":
            continue
        if name in functions:
            host = on_thread(functions[name], drone_scenario)
        elif own_process:
            host = in_process(drone_scenario)
        else:
            host = on_thread(load_function(drone_scenario.nominal.function), drone_scenario)
        controllers[name] = RehearsedController(stack.enter_context(host), drone_scenario, name)
    return controllers
