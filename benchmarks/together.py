"""Flights in which the features meet: every shape, moving regions, tracked bodies, several drones, turning, a fault.

    python -m benchmarks.together [--flights 3000] [--seed 0]

tests/sim/together.py draws them, and every other one has a fault. The exit code is 1 if a flight without a fault
violates or crashes; if one with a fault gets over 25 cm into a margin, or over 1 % of those violate; or if a drone
takes over 30 s to land. Faults that leave a drone unable to fly are counted apart.
"""

import argparse
import sys
from collections import Counter

from benchmarks.guarantee import SEEDS_PER_RUN
from tests.sim import together
from tests.sim.sweep import fly_all

DEEPEST = 0.25  # m
MOST_VIOLATING = 0.01
LONGEST_LANDING = 30.0  # s


def report(title: str, flights: list[together.Flown]) -> None:
    violations = sum(flown.clearance <= 0.0 for flown in flights)
    crashes = sum(bool(flown.crash) for flown in flights)
    least = min((flown.clearance for flown in flights), default=0.0)
    longest = max((flown.landing_time for flown in flights), default=0.0)
    print(f"{title}: {len(flights)} flown, {violations} violate, {crashes} crash")
    print(f"  the least clearance is {100 * least:.1f} cm, and the longest landing {longest:.1f} s")
    print("  " + ", ".join(f"{count} {end}" for end, count in Counter(f.end_reason for f in flights).most_common()))


def list_failures(flights: list[together.Flown]) -> None:
    for flown in flights:
        if flown.clearance <= 0.0 or flown.crash or flown.landing_time > LONGEST_LANDING:
            drawn = ", ".join([flown.case.source, *flown.features, *(fault["kind"] for fault in flown.case.faults)])
            result = f"{flown.end_reason}, {100 * flown.clearance:.1f} cm, down in {flown.landing_time:.0f} s"
            print(f"  seed {flown.seed} ({drawn}): {result} {flown.crash}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--flights", type=int, default=3000)
    parser.add_argument("--seed", type=int, default=0, help="picks another set of flights")
    arguments = parser.parse_args()
    first = SEEDS_PER_RUN * (arguments.seed + 1)
    drawn = fly_all(together.fly, range(first, first + arguments.flights))
    flights = [flown for flown in drawn if flown.end_reason != "refused"]
    healthy = [flown for flown in flights if not flown.case.faults]
    faulty = [flown for flown in flights if flown.case.faults and not flown.case.is_excused]

    print(f"{len(drawn) - len(flights)} of {len(drawn)} were refused before take-off")
    report("Without a fault", healthy)
    list_failures(healthy)
    report("With a fault", faulty)
    list_failures(faulty)
    report("Unable to fly", [flown for flown in flights if flown.case.is_excused])
    return int(
        any(flown.clearance <= 0.0 or flown.crash for flown in healthy)
        or any(flown.clearance < -DEEPEST for flown in faulty)
        or sum(flown.clearance <= 0.0 for flown in faulty) > MOST_VIOLATING * len(faulty)
        or any(flown.landing_time > LONGEST_LANDING for flown in healthy + faulty)
    )


if __name__ == "__main__":
    sys.exit(main())
