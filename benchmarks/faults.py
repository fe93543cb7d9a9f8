"""Every kind of fault, in every phase, on every position source and vehicle, in drawn rooms.

    python -m benchmarks.faults

The cases and their rules are those of tests/sim/sweep.py. The exit code is 1 if a flight breaks a rule, if too many
touch down hard, or if `verify` passes one that violated or crashed although its positions were as good as it assumed.
"""

import sys
from collections import Counter

from cfsafe.flight.supervisor.floor import HARD_LANDING
from tests.sim import sweep

LEAST_GENTLE = 0.995

if __name__ == "__main__":
    flights = sweep.fly_all(sweep.fly, sweep.singles() + sweep.pairs(sweep.PAIRS))
    judged = [flown for flown in flights if not flown.case.is_excused and flown.reason != "refused"]
    untrue = sum("tells the truth" in flown.broken for flown in flights)
    print(f"{len(flights)} cases; {untrue} report a crash as a success")
    verdicts = Counter(flown.verified for flown in flights if flown.verified)
    print(f"{verdicts.total()} violate or crash. `verify` calls their logs:", dict(verdicts))
    print(*(f"  {flown}\n" for flown in flights if flown.verified.startswith("safe")), sep="", end="")
    for source in sweep.SOURCES:
        own = [flown for flown in judged if flown.case.source == source]
        failed = [flown for flown in own if flown.broken or flown.touchdown >= HARD_LANDING]
        broken, hard = sum(bool(flown.broken) for flown in own), sum(flown.touchdown >= HARD_LANDING for flown in own)
        print(f"{source:11}{len(own)} judged, {broken} break a rule, {hard} touch down at {HARD_LANDING:g} m/s or more")
        print(*(f"  {flown}\n" for flown in failed), sep="", end="")
    gentle = sum(flown.touchdown < HARD_LANDING for flown in judged)
    is_misleading = untrue > 0 or verdicts["safe"] > 0
    sys.exit(is_misleading or any(flown.broken for flown in judged) or gentle < LEAST_GENTLE * len(judged))
