"""Flights whose loop is killed, or stalls, at a random moment.

    python -m benchmarks.loop_killed [--runs 300] [--seed 0] [--workers N] [--stall SECONDS] [--position-lost]

Each flight draws its twin, its room and its controller as guarantee.py does, hostile ones included. It is flown once
without the fault, to find how long its motors run, and the moment is drawn from that time. The runs are shared between
Lighthouse and a mocap body. A third as many again are flown on one marker, and are counted apart.

The exit code is 1 unless 99 % of the runs touch down under 1.3 m/s, and end upright with their motors stopped.
"""

import argparse
import multiprocessing
import random
import sys
from collections import Counter
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from benchmarks.guarantee import SEEDS_PER_RUN, VEHICLES
from cfsafe.firmware_bridge.handover.report import Way
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.settings.loading import load_scenario, with_overrides
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.settings.twin import Fault
from cfsafe.sim.rehearsal import rehearse
from cfsafe.sim.tuning import trials
from cfsafe.sim.tuning.scenes import SOURCES, draw_anywhere
from tests.support import Ticks

GENTLE = 1.3  # m/s
LEAST_GENTLE_SHARE = 0.99
JUDGED_SOURCES = ("lighthouse", "mocap")
_ON_FLOOR = 0.05  # m
_UPRIGHT = 0.5  # rad
_LOST_BEFORE = 0.3  # s before the loop's end, at which --position-lost gives the position up


class Job(NamedTuple):
    source: str
    seed: int
    stall: float | None  # s; None kills the loop
    is_position_lost: bool = False


class Flown(NamedTuple):
    job: Job
    way: str  # how it came down, or "refused"
    at: float = 0.0  # s after the motors first spun
    touchdown: float = 0.0  # m/s
    clearance: float = 0.0  # m
    is_down: bool = True  # upright on the floor

    @property
    def is_gentle(self) -> bool:
        return self.touchdown < GENTLE and self.is_down


def drawn_scenario(job: Job) -> Scenario:
    vehicle = random.Random(f"vehicle {job.seed}").choice(VEHICLES)
    base = load_scenario("sphere", [*SOURCES[job.source], f"vehicle={vehicle}"])
    return with_overrides(base, trials.overrides(base, draw_anywhere(job.seed)))


def powered_time(scenario: Scenario, seed: int) -> float:
    """The seconds for which the motors run, if nothing goes wrong."""
    ticks = Ticks()
    rehearse(scenario, seed, recorder=ticks)
    powered = [tick.inputs.t for tick in ticks if tick.decision.command.thrust]
    return powered[-1] - powered[0]


def fly(job: Job) -> Flown:
    scenario = drawn_scenario(job)
    try:
        at = round(random.Random(f"fault {job.seed}").uniform(0.0, powered_time(scenario, job.seed)), 3)
    except RefusedError:
        return Flown(job, "refused")
    faults = [Fault("loop_killed", at) if job.stall is None else Fault("loop_stall", at, job.stall)]
    if job.is_position_lost:
        faults.append(Fault("false_alarm", max(at - _LOST_BEFORE, 0.0)))
    flown = rehearse(replace(scenario, fault=tuple(faults)), job.seed)
    way = next((way.name.lower() for way in Way if way in flown.outcome.detail), "loop")
    height, roll, pitch = flown.truth[-1, [3, 7, 8]]
    is_down = height < _ON_FLOOR and max(abs(roll), abs(pitch)) < _UPRIGHT
    return Flown(job, way, at, flown.touchdown_speed or 0.0, flown.min_clearance, bool(is_down))


def print_source(source: str, flights: list[Flown]) -> None:
    ways = ", ".join(f"{count} {way}" for way, count in Counter(each.way for each in flights).most_common())
    flown = [each for each in flights if each.way != "refused"]
    speeds = np.array([each.touchdown for each in flown])
    clearances = np.array([each.clearance for each in flown])
    print(f"{source}: {ways}")
    print(
        f"  {sum(each.is_gentle for each in flown)} of {len(flown)} are gentle; touch-down at a median of"
        f" {np.median(speeds):.2f} m/s, {(speeds > 1.0).sum()} over 1 m/s, at most {speeds.max():.2f} m/s"
    )
    print(f"  {(clearances <= 0).sum()} violate; the least clearance is {100 * clearances.min():.0f} cm")
    for each in flown:
        if not each.is_gentle:
            ending = "" if each.is_down else ", and not upright on the floor"
            print(f"  seed {each.job.seed}, at {each.at} s: {each.way}, {each.touchdown:.2f} m/s{ending}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=300, help="on Lighthouse and a mocap body together")
    parser.add_argument("--seed", type=int, default=0, help="picks another set of flights")
    parser.add_argument("--workers", type=int, help="processes; one for each core if left out")
    parser.add_argument("--stall", type=float, metavar="SECONDS", help="the loop comes back after so long")
    parser.add_argument("--position-lost", action="store_true", help="the position is given up just before")
    arguments = parser.parse_args()
    if arguments.runs < 3:
        parser.error("--runs must be at least 3")
    sources = [JUDGED_SOURCES[index % 2] for index in range(arguments.runs)] + ["marker"] * (arguments.runs // 3)
    first = SEEDS_PER_RUN * (arguments.seed + 1)
    jobs = [
        Job(source, first + index, arguments.stall, arguments.position_lost) for index, source in enumerate(sources)
    ]
    with multiprocessing.get_context("spawn").Pool(arguments.workers) as pool:
        flights = pool.map(fly, jobs, 4)
    for source in dict.fromkeys(sources):
        print_source(source, [each for each in flights if each.job.source == source])
    judged = [each for each in flights if each.job.source in JUDGED_SOURCES and each.way != "refused"]
    gentle = sum(each.is_gentle for each in judged)
    print(f"On Lighthouse and a mocap body, {gentle} of {len(judged)} touch down under {GENTLE} m/s")
    return int(gentle < LEAST_GENTLE_SHARE * len(judged))


if __name__ == "__main__":
    sys.exit(main())
