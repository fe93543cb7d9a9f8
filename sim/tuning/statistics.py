"""Statistics over the flights of a campaign."""

import math
import statistics
from collections.abc import Sequence

from msgspec import Struct
from scipy.special import betaincinv

from cfsafe.sim.tuning.trials import FACTORS, Result, Trial

CONFIDENCE = 0.95
LEAST_COMPLETED = 0.99  # share of the missions
_MIN_CORRELATED = 10  # flights, from which correlations are given

Flights = Sequence[tuple[Trial, Result]]


def violation_bound(failures: int, runs: int, risk_share: float = 1.0) -> float:
    """The one-sided Clopper-Pearson bound on the failure rate. One of several tries gets only a share of the risk."""
    confidence = 1.0 - risk_share * (1.0 - CONFIDENCE)
    return 1.0 if failures >= runs else float(betaincinv(failures + 1, runs - failures, confidence))


def clearance_of(flight: tuple[Trial, Result]) -> float:
    """A flight's clearance. It is infinite if that did not finish, which fails but says nothing about the buffer."""
    _, result = flight
    return math.inf if result.clearance is None else result.clearance


class Tally(Struct):
    """The summary of some flights."""

    runs: int
    violations: int  # true h reached 0
    unfinished: int  # crashed, refused or lost; never counted as safe
    completed: float  # share of the missions
    min_clearance: float  # m
    pressed_clearance: float  # m, the median of the flights that ram, which is space that is given away
    mission_time: float  # s, median
    effort: float  # m/s, median


def tally(flights: Flights) -> Tally:
    """Sums up some flights."""
    results = [result for _, result in flights]
    finished = [result for result in results if result.clearance is not None]
    missions = [result for trial, result in flights if trial.kind == "mission"]
    end_reasons = [result.end_reason for result in missions]
    return Tally(
        runs=len(results),
        violations=len([result for result in finished if not result.is_safe]),
        unfinished=len(results) - len(finished),
        completed=end_reasons.count("completed") / max(len(missions), 1),
        min_clearance=min(map(clearance_of, flights)),
        pressed_clearance=_median([result.clearance for _, result in _rammed(flights)]),
        mission_time=_median([result.mission_time for result in missions]),
        effort=_median([result.effort for result in missions]),
    )


def _median(values: list[float | None]) -> float:
    """The median of the values that are known; NaN if none is."""
    known = [value for value in values if value is not None]
    return statistics.median(known) if known else math.nan


def completes_too_few(flights: Flights) -> bool:
    """Whether the missions show, at our confidence, that fewer than LEAST_COMPLETED of their kind complete.

    Gaps in the position cut about one mission in a hundred short whatever the settings, so one in a small sample
    says nothing against them.
    """
    end_reasons = [result.end_reason for trial, result in flights if trial.kind == "mission"]
    most_that_complete = violation_bound(
        end_reasons.count("completed"), len(end_reasons)
    )  # the bound holds for any event
    return most_that_complete < LEAST_COMPLETED


def influences(flights: Flights) -> dict[str, float]:
    """Rank correlation of each uncertainty with the clearance of the rammed flights, strongest first."""
    rammed = sorted(_rammed(flights), key=clearance_of)
    if len(rammed) < _MIN_CORRELATED:
        return {}
    ranks = list(range(len(rammed)))
    correlations = {
        name: statistics.correlation([trial.shares[i] for trial, _ in rammed], ranks)  # shares are uniform
        for i, name in enumerate(FACTORS)
    }
    return dict(sorted(correlations.items(), key=lambda item: -abs(item[1])))


def chance_influence(flights: Flights) -> float:
    """The size that chance alone lets the strongest of the `influences` reach, at our confidence."""
    risk = (1.0 - CONFIDENCE) / (2 * len(FACTORS))
    return -statistics.NormalDist().inv_cdf(risk) / math.sqrt(len(_rammed(flights)) - 1)


def _rammed(flights: Flights) -> Flights:
    """The flights that rammed something, and ran to their end."""
    return [(trial, result) for trial, result in flights if trial.kind == "ram" and result.clearance is not None]
