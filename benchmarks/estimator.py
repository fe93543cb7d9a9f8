"""The estimator on the twin: how well its tests are calibrated, and what follows an alarm.

    python -m benchmarks.estimator {healthy,no-gaps,false-alarm,stuck-axis} [--flights N] [--seed 0]

The flights are spread evenly over the position sources and the vehicles, and each draws its twin and its room.

healthy      Flights as guarantee.py draws them, with each station missing for up to 40 % of the time.
no-gaps      The same, with stations that are never missing.
false-alarm  The default mission, with the position given up at a random moment although it is sound.
stuck-axis   A hover, in which one axis of the position sticks.

The exit code is 1 if a flight violates or crashes.
"""

import argparse
import math
import random
import sys
from collections import Counter
from typing import NamedTuple

import numpy as np

from benchmarks.guarantee import SEEDS_PER_RUN, VEHICLES, barrier_of
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.estimation.sources import GATE
from cfsafe.flight.records import MeasurementKind, Phase
from cfsafe.flight.settings.loading import load_scenario, with_overrides
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.sim.rehearsal import Rehearsal, rehearse
from cfsafe.sim.tuning import trials
from cfsafe.sim.tuning.scenes import SOURCES, draw_anywhere
from tests.sim.sweep import fly_all
from tests.support import Ticks, fault

FLIGHTS = {"healthy": 2000, "no-gaps": 2000, "false-alarm": 500, "stuck-axis": 200}
_HOVER = "mission.waypoints=[[-1.5,0,1]]", "nominal.kind=pilot", "nominal.duration=15"


class Job(NamedTuple):
    campaign: str
    source: str
    vehicle: str
    seed: int


class Flown(NamedTuple):
    job: Job
    end_reason: str
    clearance: float = math.inf  # m
    crash: str = ""
    poses: int = 0  # that were tested in the air; the next three are of those
    nis_sum: float = 0.0
    over_gate: int = 0
    unused: int = 0
    drift: float = 0.0  # m along a stuck axis, until the landing began


def drawn_scenario(job: Job) -> Scenario:
    chance = random.Random(f"fault {job.seed}")
    base = load_scenario("sphere", [*SOURCES[job.source], f"vehicle={job.vehicle}"])
    if job.campaign == "false-alarm":
        trial = trials.draw("mission", job.seed, (fault("false_alarm", at=round(chance.uniform(0.5, 8.5), 3)),))
    elif job.campaign == "stuck-axis":
        stuck = fault("position_stuck", at=round(chance.uniform(5.0, 8.0), 3), value=chance.randint(1, 3))
        trial = trials.draw("mission", job.seed, (*_HOVER, stuck))
    else:
        trial = draw_anywhere(job.seed, f"filter.barrier={barrier_of(job.seed)}")
    no_gaps = ["twin.station_outage=0"] if job.campaign == "no-gaps" else []
    return with_overrides(base, [*trials.overrides(base, trial), *no_gaps])


def drift_along_stuck_axis(scenario: Scenario, flown: Rehearsal, ticks: Ticks) -> float:
    (stuck,) = scenario.fault
    began = stuck.at + next(tick.inputs.t for tick in ticks if tick.decision.command.thrust)
    ended = next(tick.inputs.t for tick in ticks if tick.decision.phase in (Phase.BRAKING, Phase.CLEARING))
    t, coordinate = flown.truth[:, 0], flown.truth[:, int(stuck.value)]
    return float(np.abs(coordinate[(t >= began) & (t <= ended)] - np.interp(began, t, coordinate)).max(initial=0.0))


def fly(job: Job) -> Flown:
    scenario = drawn_scenario(job)
    ticks = Ticks()
    try:
        flown = rehearse(scenario, job.seed, recorder=ticks)
    except RefusedError:
        return Flown(job, "refused")
    tested = [
        measurement
        for tick in ticks
        for measurement in tick.decision.measurements
        if tick.decision.filtering is not None and measurement.kind is MeasurementKind.POSITION
    ]
    return Flown(
        job,
        flown.outcome.end_reason,
        flown.min_clearance,
        flown.outcome.crash,
        poses=len(tested),
        nis_sum=sum(measurement.nis for measurement in tested),
        over_gate=sum(measurement.nis > GATE for measurement in tested),
        unused=sum(not measurement.fused for measurement in tested),
        drift=drift_along_stuck_axis(scenario, flown, ticks) if job.campaign == "stuck-axis" else 0.0,
    )


def is_unsafe(flown: Flown) -> bool:
    return flown.clearance <= 0.0 or bool(flown.crash)


def print_source(campaign: str, source: str, flights: list[Flown]) -> None:
    ends = ", ".join(f"{count} {end}" for end, count in Counter(each.end_reason for each in flights).most_common())
    least = min(each.clearance for each in flights)
    print(f"{source}: {ends}; {sum(map(is_unsafe, flights))} violate or crash; least clearance {100 * least:.1f} cm")
    if campaign == "stuck-axis":
        drifts = np.array([each.drift for each in flights])
        print(f"  {(drifts < 0.3).sum()} drift under 30 cm before the landing; the most is {100 * drifts.max():.0f} cm")
    elif campaign != "false-alarm":
        poses = sum(each.poses for each in flights)
        print(
            f"  {poses} poses: mean NIS {sum(each.nis_sum for each in flights) / poses:.2f},"
            f" {sum(each.over_gate for each in flights) / poses:.4%} over the gate,"
            f" {sum(each.unused for each in flights) / poses:.4%} not used"
        )
    for each in filter(is_unsafe, flights):
        print(f"  seed {each.job.seed}: {each.end_reason}, {100 * each.clearance:.1f} cm {each.crash}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("campaign", choices=FLIGHTS)
    parser.add_argument("--flights", type=int)
    parser.add_argument("--seed", type=int, default=0, help="picks another set of flights")
    arguments = parser.parse_args()
    count = arguments.flights or FLIGHTS[arguments.campaign]
    first = SEEDS_PER_RUN * (arguments.seed + 1)
    each = -(-count // len(SOURCES))
    jobs = [
        Job(arguments.campaign, source, VEHICLES[index % len(VEHICLES)], first + rank * each + index)
        for rank, source in enumerate(SOURCES)
        for index in range(each)
    ]
    flights = fly_all(fly, jobs)
    for source in SOURCES:
        print_source(arguments.campaign, source, [each for each in flights if each.job.source == source])
    return int(any(map(is_unsafe, flights)))


if __name__ == "__main__":
    sys.exit(main())
