"""Scenarios, written by others, in which an earlier release was unsafe with its default settings.

Each file names its seed. The default run flies that one, and `make test-long` adds 19 others.
"""

import re

import pytest

from cfsafe.flight.errors import RefusedError
from cfsafe.flight.records import Phase
from tests.support import CAMPAIGN, fly

ENDS = {
    "false-no-climb": "completed",
    "false-start": "completed",
    "lands-under-bar": "completed",
    "moving-region-wall": "waypoint_unreachable",  # its waypoint lies in the walls' margins and buffer
    "no-margin": "completed",
    "position-step": "position_jumped",
    "region-no-warning": "completed",
    "sigmoid-refused": "completed",
    "step-in-corridor": "position_jumped",
    "wand-two-drones": "completed",
    "zero-plane": "stalled",  # its goal is behind the plane
    "zero-region": "completed",
}
LONGEST_LANDING = 8.0  # s


def what_is_wrong(path, seed):
    flown, ticks = fly(scenario=path, seed=seed)
    landing = [tick.inputs.t for tick in ticks if tick.decision.phase in (Phase.BRAKING, Phase.DESCENDING)]
    rules = {
        "is safe": flown.min_clearance > 0 and not flown.outcome.crash,
        "gives the right reason": flown.outcome.end_reason == ENDS[path.stem],
        "lands at once": landing[-1] - landing[0] < LONGEST_LANDING,
    }
    broken = [rule for rule, holds in rules.items() if not holds]
    return f"seed {seed}: not {broken}, {flown.min_clearance}, {flown.outcome}" if broken else ""


@pytest.mark.parametrize("others", [0, pytest.param(19, marks=CAMPAIGN)])
@pytest.mark.parametrize("name", ENDS)
def test_the_flight_is_right(reference_data, name, others):
    path = reference_data / "unsafe-flights" / f"{name}.toml"
    own = int(next(iter(re.findall(r"--seed (\d+)", path.read_text())), 0))
    wrong = [what_is_wrong(path, seed) for seed in range(own, own + 1 + others)]
    assert not any(wrong), [told for told in wrong if told]


def test_a_scene_with_no_way_down_is_refused(reference_data):
    with pytest.raises(RefusedError, match="way down"):
        fly(scenario=reference_data / "unsafe-flights" / "never-lands.toml")
