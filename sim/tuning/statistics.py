"""What a campaign's flights show together."""

import math
import statistics
from collections.abc import Sequence

from msgspec import Struct
from scipy.special import betaincinv

from cfsafe.sim.tuning.trials import FACTORS, Result, Trial

CONFIDENCE = 0.95
LEAST_COMPLETED = 0.99  # share of the missions

Flights = Sequence[tuple[Trial, Result]]


def violation_bound(failures: int, runs: int, risk_share: float = 1.0) -> float:
    """The one-sided Clopper-Pearson bound on the failure rate. One of several tries gets only a share of the risk."""
    confidence = 1.0 - risk_share * (1.0 - CONFIDENCE)
    return 1.0 if failures >= runs else float(betaincinv(failures + 1, runs - failures, confidence))


def clearance_of(flight: tuple[Trial, Result]) -> float:
    """Infinite for a flight that did not finish: it fails, but says nothing about the buffer."""
    return math.inf if flight[1].clearance is None else flight[1].clearance


class Tally(Struct):
    runs: int
    violations: int  # true h reached 0
    unfinished: int  # crashed, refused or lost; never counted as safe
    completed: float  # share of the missions
    min_clearance: float  # m
    pressed_clearance: float  # m, the median when rammed: the room that is given away
    mission_time: float  # s, median
    effort: float  # m/s, median


def tally(flights: Flights) -> Tally:
    def median(values: list[float | None]) -> float:
        return statistics.median([value for value in values if value is not None] or [math.nan])

    missions = [result for trial, result in flights if trial.kind == "mission"]
    unfinished = sum(result.clearance is None for _, result in flights)
    return Tally(
        len(flights),
        sum(not result.is_safe for _, result in flights) - unfinished,
        unfinished,
        sum(result.end_reason == "completed" for result in missions) / max(len(missions), 1),
        min(map(clearance_of, flights)),
        median([result.clearance for trial, result in flights if trial.kind == "ram"]),
        median([result.mission_time for result in missions]),
        median([result.effort for result in missions]),
    )


def completes_too_few(flights: Flights) -> bool:
    """Whether the missions show, at our confidence, that fewer than LEAST_COMPLETED of their kind complete.

    Gaps in the position cut about one mission in a hundred short whatever the settings, so one in a small sample
    says nothing against them.
    """
    ends = [result.end_reason for trial, result in flights if trial.kind == "mission"]
    most_that_complete = violation_bound(ends.count("completed"), len(ends))  # the bound holds for any event
    return most_that_complete < LEAST_COMPLETED


def influences(flights: Flights) -> dict[str, float]:
    """Rank correlation of each uncertainty with the clearance of the rammed flights, strongest first."""
    rammed = sorted(_rammed(flights), key=clearance_of)
    if len(rammed) < 10:
        return {}
    ranks = list(range(len(rammed)))
    found = {
        name: statistics.correlation([trial.shares[i] for trial, _ in rammed], ranks)  # shares are uniform
        for i, name in enumerate(FACTORS)
    }
    return dict(sorted(found.items(), key=lambda item: -abs(item[1])))


def chance_influence(flights: Flights) -> float:
    """The size that chance alone lets the strongest of the `influences` reach, at our confidence."""
    risk = (1.0 - CONFIDENCE) / (2 * len(FACTORS))
    return -statistics.NormalDist().inv_cdf(risk) / math.sqrt(len(_rammed(flights)) - 1)


def _rammed(flights: Flights) -> Flights:
    return [(trial, result) for trial, result in flights if trial.kind == "ram" and result.clearance is not None]
