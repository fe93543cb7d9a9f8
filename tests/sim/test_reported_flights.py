"""Healthy flights, written by others, that an earlier release cut short in an ordinary room."""

import pytest

from flight.errors import RefusedError
from tests.sim.sweep import fly_all
from tests.support import fly

MUST_COMPLETE = (
    "false-jump-buffer",
    "takeoff-false-heading",
    "station-line-position-lost",
    "onboard-wind-heading",
    "onboard-wind-stall",
)
MAY_LAND = ("cutoff-flyaway", "healthy-corner-graze", "station-height-heading")  # on its position, and forewarned


def what_is_wrong(job):
    path, seed = job
    try:
        flown, ticks = fly(scenario=path, seed=seed)
    except RefusedError as error:
        return f"seed {seed}: {error}"
    outcome = flown.outcome
    is_excused = path.stem in MAY_LAND and any("geometry" in warning for warning in outcome.warnings)
    is_safe = flown.min_clearance > 0 and not outcome.crash and not ticks[-1].decision.isolate
    return "" if is_safe and (outcome.completed or is_excused) else f"seed {seed}: {flown.min_clearance}, {outcome}"


@pytest.mark.parametrize("seeds", [1, pytest.param(20, marks=pytest.mark.long)])
@pytest.mark.parametrize("name", MUST_COMPLETE + MAY_LAND)
def test_a_healthy_flight_is_not_made_worse(reference_data, name, seeds):
    jobs = [(reference_data / "more-failing-flights" / f"{name}.toml", seed) for seed in range(seeds)]
    assert not any(wrong := fly_all(what_is_wrong, jobs) if seeds > 1 else [what_is_wrong(jobs[0])]), wrong
