"""Least true clearance under hostile nominals, with the full filter and with the textbook row.

The argument is the number of flights for each line; they alternate between ramming and random extremes.
"""

import sys

from cfsafe.flight.settings.loading import load_scenario
from cfsafe.sim.tuning.runner import Runner
from cfsafe.sim.tuning.statistics import tally
from cfsafe.sim.tuning.trials import draw

ROWS = {"full": (), "textbook": ("filter.model_lag=false", "filter.braking=0")}

if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    with Runner(load_scenario("ram")) as runner:
        for barrier in ("zeroing", "hocbf1", "hocbf2"):
            for name, settings in ROWS.items():
                trials = [
                    draw(("ram", "random")[s % 2], s, (f"filter.barrier={barrier}", *settings)) for s in range(count)
                ]
                found = tally(list(zip(trials, runner.run("", trials), strict=True)))
                print(f"{barrier:8}{name:9}least {100 * found.min_clearance:6.1f} cm,", end=" ")
                print(f"{found.violations} violations and {found.unfinished} unfinished in {count}")
