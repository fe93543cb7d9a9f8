"""Fault-free flights with the default settings, on every shipped vehicle, position source and barrier, in drawn rooms.

    python benchmarks/guarantee.py [--flights 5000] [--seed 0] [--scheduler ADDRESS] [--journal FILE]

Each flight draws its twin and its room from the vehicle's ranges, and its scene, loop rate, speed and controller as
sim/tuning/scenes.py describes. The exit code is 1 if any is unsafe, or too few missions complete.
"""

import argparse
import collections
import random
import sys
from pathlib import Path

from cfsafe.flight.settings.loading import load_scenario
from cfsafe.sim.tuning.runner import Runner
from cfsafe.sim.tuning.scenes import SOURCES, draw_anywhere, scene_name
from cfsafe.sim.tuning.statistics import LEAST_COMPLETED, tally, violation_bound

VEHICLES = ("cf21plus", "cf21", "cf21upgrade", "cf21brushless")
BARRIERS = ("hocbf2", "hocbf1", "zeroing")
SEEDS_PER_RUN = 1_000_000  # the first million are for tests and development


def barrier_of(seed: int) -> str:
    return random.Random(f"barrier {seed}").choice(BARRIERS)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--flights", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=0, help="picks another set of flights")
    parser.add_argument("--scheduler", help="address of a Dask cluster")
    parser.add_argument("--journal", type=Path, help="file that remembers each flight, so that a run can resume")
    given, everything = parser.parse_args(), []
    cases = [(source, vehicle) for source in SOURCES for vehicle in VEHICLES]
    each = -(-given.flights // len(cases))
    for index, (source, vehicle) in enumerate(cases):
        scenario = load_scenario("sphere", [*SOURCES[source], f"vehicle={vehicle}"])
        first = SEEDS_PER_RUN * (given.seed + 1) + index * each
        trials = [draw_anywhere(seed, f"filter.barrier={barrier_of(seed)}") for seed in range(first, first + each)]
        with Runner(scenario, given.journal, scheduler=given.scheduler) as runner:
            flights = list(zip(trials, runner.run("", trials), strict=True))
        found, everything = tally(flights), [*everything, *flights]
        print(
            f"{source:11}{vehicle:14} buffer {100 * scenario.filter.buffer:g} cm: {found.violations} violations and"
            f" {found.unfinished} crashed or refused in {found.runs}, least clearance {100 * found.min_clearance:.1f}"
            f" cm, {found.completed:.1%} of missions completed",
            flush=True,
        )
        for trial, result in flights:
            if not result.is_safe or result.end_reason != "completed":
                print(
                    f"  {trial.kind}, {scene_name(trial.seed)}, {barrier_of(trial.seed)}, seed {trial.seed}: {result}"
                )
    found = tally(everything)
    failures = found.violations + found.unfinished
    ends = collections.Counter(result.end_reason.split(":")[0] for _, result in everything)
    print("how they ended:", ", ".join(f"{count} {reason}" for reason, count in ends.most_common()))
    print(f"{failures} of {found.runs} failed, so under {violation_bound(failures, found.runs):.3%} do (95 %)")
    sys.exit(failures > 0 or found.completed < LEAST_COMPLETED)
