"""The real loop, flown in lockstep with the twin."""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from cfsafe.flight.log import FlightLogWriter
from cfsafe.flight.log.format import LOG_NAME, truth_name
from cfsafe.flight.loop import DroneIO, run_loop
from cfsafe.flight.planning.mission_checks import check_mission
from cfsafe.flight.ports import DronePorts, Operator, Recorder
from cfsafe.flight.records import Outcome
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.coordinator import joint_outcome
from cfsafe.flight.user_code.hosts import (
    Functions,
    functions_by_drone,
    in_process,
    on_thread,
    with_python_nominal,
)
from cfsafe.flight.user_code.user_controller import RehearsedController
from cfsafe.flight.user_code.user_function import UserFunction, load_function
from cfsafe.flight.vectors import Array
from cfsafe.sim.contacts import with_collisions, with_true_contacts
from cfsafe.sim.ground_faults import FaultyGround
from cfsafe.sim.lockstep import connect_world
from cfsafe.sim.stopwatch import Stopwatch
from cfsafe.sim.twin import SimWorld, write_truth


@dataclass(frozen=True)
class Rehearsal:
    """With several drones `truth` is the first one's, and the rest is of all together."""

    outcome: Outcome
    truth: Array  # rows of `cfsafe.sim.twin.truth.COLUMNS` at the physics rate, in flight time
    touchdown_speed: float | None  # m/s, the hardest contact with the floor
    min_clearance: float  # m from the true path to h = 0, over every obstacle, wall, the ceiling and any other drone
    log_failure: str = ""
    drones: Mapping[str, "Rehearsal"] = field(default_factory=dict)  # each of several, by name
    timing_warning: str = ""  # if ticks would have been late on this computer; unlike the rest, no seed repeats it

    @property
    def outcomes(self) -> dict[str, Outcome]:
        return {name: each.outcome for name, each in self.drones.items()} or {"": self.outcome}

    @property
    def truths(self) -> dict[str, Array]:
        """By the drones' names; a lone one's is empty."""
        return {name: each.truth for name, each in self.drones.items()} or {"": self.truth}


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
    """Fly the scenario in the twin. Raises RefusedError if it cannot start.

    With a `folder`, flight.mcap and the truth are written there; without, every drone's ticks go to `recorder`, if any.
    `nominal(t, position, velocity[, context])` replaces the scenario's nominal controller. One that the scenario
    names gets its `own_process` if asked, as in a real flight. An `operator` sees each tick, and may land.
    """
    functions = functions_by_drone(scenario, nominal)
    scenario = with_python_nominal(scenario, functions)
    check_mission(scenario)
    drones = scenario.by_drone()
    with ExitStack() as stack:
        # First, so that a bad one leaves no log behind.
        users = [_user(own, name, functions.get(name), own_process, stack) for name, own in drones.items()]
        hall = stack.enter_context(SimWorld(scenario, seed, gui))
        squadron = stack.enter_context(connect_world(hall, scenario))
        checklist = squadron.preflight()
        checklist.require()
        recorders, writer = [recorder] * len(drones), None
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)
            info = squadron.info | {"seed": str(seed)}
            writer = stack.enter_context(FlightLogWriter(folder / LOG_NAME, scenario, info, realtime=False))
            recorders = list(writer.recorders)
        rigs = [connection.rig for connection in squadron.connections.values()]
        operators = operator if isinstance(operator, Sequence) else [operator] * len(drones)
        stopwatch = Stopwatch(scenario.loop.rate)
        grounds = [
            FaultyGround(scenario, hall, rigs[0].clock, *own, stopwatch)
            for own in zip(recorders, operators, strict=True)
        ]
        hall.start_flight(hall.time)
        worlds = [
            DroneIO(DronePorts(rig.link, rig.poses, ground, rig.bodies), ground, ground, user)
            for rig, ground, user in zip(rigs, grounds, users, strict=True)
        ]

        outcomes = run_loop(scenario, worlds)

        hall.watch_aftermath()
        flown = from_ground_truth(
            scenario, hall, dict(zip(drones, outcomes, strict=True)), hall.take_truths(), checklist.warnings
        )
        if writer is not None and not grounds[0].failure:
            writer.finish(flown.outcome, flown.outcomes)
        if folder is not None:
            write_truths(folder, flown)
        return Rehearsal(**vars(flown) | {"log_failure": grounds[0].failure, "timing_warning": stopwatch.warning})


def from_ground_truth(
    scenario: Scenario,
    hall: SimWorld,
    outcomes: Mapping[str, Outcome],
    truths: Mapping[str, Array],
    warnings: list[str],
) -> Rehearsal:
    """A flight that is over, by the twins' truth since power-on. `warnings` are pre-flight's."""
    start, drones = hall.first.flight_start, scenario.by_drone()
    truths = {name: rows[rows[:, 0] >= start] for name, rows in truths.items()}
    for rows in truths.values():
        rows[:, 0] -= start
    felt = {name: with_true_contacts(outcomes[name], hall.twins[name], own) for name, own in drones.items()}
    felt, barriers = with_collisions(felt, truths, scenario), scenario.named_barriers().values()
    least = {
        name: min(barrier.least_clearance(rows[:, 0], rows[:, 1:4]) for barrier in barriers)
        for name, rows in truths.items()
    }
    for one, other in itertools.combinations(drones, 2):
        apart = float(scenario.separation.clearance(truths[one][:, 1:4] - truths[other][:, 1:4]).min())
        least[one], least[other] = min(least[one], apart), min(least[other], apart)
    each = {
        name: Rehearsal(felt[name], truths[name], hall.twins[name].drone.touchdown_speed, least[name])
        for name in drones
    }
    return Rehearsal(
        joint_outcome(felt, warnings),
        next(iter(truths.values())),
        max((one.touchdown_speed for one in each.values() if one.touchdown_speed is not None), default=None),
        min(least.values()),
        drones=each if scenario.drone else {},
    )


def write_truths(folder: Path, flown: Rehearsal) -> None:
    for name, rows in flown.truths.items():
        write_truth(folder / truth_name(name), rows)


def _user(
    scenario: Scenario, name: str, function: UserFunction | None, own_process: bool, stack: ExitStack
) -> RehearsedController | None:
    if scenario.nominal.kind != "callable":
        return None
    if function is None and not own_process:
        function = load_function(scenario.nominal.function)
    host = in_process(scenario) if function is None else on_thread(function, scenario)
    return RehearsedController(stack.enter_context(host), scenario, name)
