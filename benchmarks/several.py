"""Several drones at once: random crowds, crowds in which one drone loses its position, and the swap's time.

    python benchmarks/several.py [--flights 500] [--losses 200] [--seed 0] [--scheduler ADDRESS]

sim/tuning/crowds.py describes the draws. The exit code is 1 if a crowd violates or crashes, if too few complete, if two
drones touch after a loss, or if the swap takes over 2.5 times one drone's crossing.
"""

import argparse
import collections
import statistics
import sys

from cfsafe.flight.settings.loading import load_scenario
from cfsafe.sim.tuning.crowds import draw_crowd, draw_loss
from cfsafe.sim.tuning.runner import Runner
from cfsafe.sim.tuning.statistics import LEAST_COMPLETED
from cfsafe.sim.tuning.trials import Result, Trial, draw

SEEDS_PER_RUN = 1_000_000  # the first million are for tests and development
SWAPS, LONGEST_SWAP = 20, 2.5
ALONE = "drone=[{name='cf1', start=[1.6, 0, 0], waypoints=[[1.6, 0, 1], [-1.6, 0, 1]]}]"


def flown(runner: Runner, what: str, trials: list[Trial], usual: str) -> list[Result]:
    results = runner.run("", trials)
    least = min(result.clearance for result in results if result.clearance is not None)
    ends = collections.Counter(result.end_reason.split(":")[0] for result in results)
    unsafe = sum(not result.is_safe for result in results)
    print(f"{what}: {unsafe} of {len(results)} violate or crash, least clearance {100 * least:.1f} cm; {dict(ends)}")
    for trial, result in zip(trials, results, strict=True):
        if not result.is_safe or result.end_reason != usual:
            print(f"  {trial.kind}, seed {trial.seed}: {result}", flush=True)
    return results


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--flights", type=int, default=500)
    parser.add_argument("--losses", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0, help="picks another set of flights")
    parser.add_argument("--scheduler", help="address of a Dask cluster")
    given = parser.parse_args()
    first = SEEDS_PER_RUN * (given.seed + 1)
    with Runner(load_scenario("swap"), scheduler=given.scheduler) as runner:
        times = []
        for what, settings in (("one drone", (ALONE,)), ("the swap", ())):
            trials = [draw("mission", seed, settings) for seed in range(first, first + SWAPS)]
            times.append([result.mission_time or float("inf") for result in flown(runner, what, trials, "completed")])
        alone, usual, worst = statistics.median(times[0]), statistics.median(times[1]), max(times[1])
        print(f"one crossing {alone:.2f} s; the swap {usual / alone:.2f} times that, and at worst {worst / alone:.2f}")
        crowds = flown(runner, "crowds", [draw_crowd(first + index) for index in range(given.flights)], "completed")
        trials = [draw_loss(first + given.flights + index) for index in range(given.losses)]
        touches = sum("touched" in result.end_reason for result in flown(runner, "losses", trials, "position_lost"))
    completed = sum(result.end_reason == "completed" for result in crowds) / len(crowds)
    print(f"{completed:.1%} of the crowds completed, and after {touches} of the losses two drones touched")
    is_safe = all(result.is_safe for result in crowds) and not touches
    sys.exit(not is_safe or completed < LEAST_COMPLETED or worst > LONGEST_SWAP * alone)
