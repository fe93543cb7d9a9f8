"""The real loop, flown in lockstep with the twin."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from flight.guidance.nominals.hosts import in_process, on_thread, with_python_nominal
from flight.guidance.nominals.user_controller import RehearsedController
from flight.guidance.nominals.user_function import UserFunction, load_function
from flight.guidance.stages.forecast import forecast
from flight.log import FlightLogWriter
from flight.loop import run_flight
from flight.ports import Operator, Recorder, Rig
from flight.records import Outcome
from flight.settings.scenario import Scenario
from flight.vectors import Array
from sim.contacts import with_true_contacts
from sim.ground_faults import FaultyGround
from sim.lockstep import connect_lockstep
from sim.twin import Twin, write_truth

_LAST_PACKETS = 0.1  # s for the request to disarm to arrive
_AFTERMATH = 2.0  # s watched after a flight that ends in the air


@dataclass(frozen=True)
class Rehearsal:
    outcome: Outcome
    truth: Array  # rows of `sim.twin.truth.COLUMNS` at the physics rate, in flight time
    touchdown_speed: float | None  # m/s, the hardest contact with the floor
    min_clearance: float  # m from the true path to h = 0, over every obstacle, wall and the ceiling
    log_failure: str = ""


def rehearse(
    scenario: Scenario,
    seed: int = 0,
    folder: Path | None = None,
    gui: bool = False,
    *,
    nominal: UserFunction | None = None,
    recorder: Recorder | None = None,
    operator: Operator | None = None,
    own_process: bool = False,
) -> Rehearsal:
    """Fly the scenario in the twin. Raises RefusedError if it cannot start.

    With a `folder`, flight.mcap and truth.csv are written there; without, ticks go to `recorder`, if any.
    `nominal(t, position, velocity[, context])` replaces the scenario's nominal controller. One that the scenario
    names gets its `own_process` if asked, as in a real flight. An `operator` sees each tick, and may land.
    """
    if nominal is not None:
        scenario = with_python_nominal(scenario)
    forecast(scenario)
    with ExitStack() as stack:
        user = None
        if scenario.nominal.kind == "callable":  # first, so that a bad one leaves no log behind
            if nominal is None and not own_process:
                nominal = load_function(scenario.nominal.function)
            host = in_process(scenario) if nominal is None else on_thread(nominal, scenario)
            user = RehearsedController(stack.enter_context(host), scenario)
        twin = stack.enter_context(Twin(scenario, seed, gui))
        connection = stack.enter_context(connect_lockstep(twin, scenario))
        checklist = connection.preflight()
        checklist.require()
        rig, writer = connection.rig, None
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)
            info = connection.info | {"seed": str(seed)}
            recorder = writer = stack.enter_context(
                FlightLogWriter(folder / "flight.mcap", scenario, info, realtime=False)
            )
        ground = FaultyGround(scenario, twin, rig.clock, recorder, operator)
        start = twin.flight_start = twin.time

        outcome = run_flight(scenario, Rig(rig.link, rig.poses, ground, rig.bodies), ground, ground, user)

        twin.advance(twin.time + (_LAST_PACKETS if twin.drone.on_floor else _AFTERMATH))
        outcome = with_true_contacts(
            replace(outcome, warnings=(*checklist.warnings, *outcome.warnings)), twin, scenario
        )
        if writer is not None and not ground.failure:
            writer.finish(outcome)
        truth = twin.take_truth()
        truth = truth[truth[:, 0] >= start]
        truth[:, 0] -= start
        if folder is not None:
            write_truth(folder / "truth.csv", truth)
        barriers = scenario.named_barriers().values()
        clearance = min(float(barrier.clearance(truth[:, 0], truth[:, 1:4]).min()) for barrier in barriers)
        return Rehearsal(outcome, truth, twin.drone.touchdown_speed, clearance, ground.failure)
