"""Flights, written by others, that an earlier release got wrong on the twin or on the real firmware.

Each file names its seed. The default run flies that one, and `make test-long` adds 19 others.
"""

import re

import numpy as np
import pytest

from cfsafe.flight.errors import RefusedError
from cfsafe.flight.records import Phase
from cfsafe.flight.settings.loading import load_scenario
from tests.support import CAMPAIGN, fly

MUST_COMPLETE = (
    "false-jump-buffer",
    "takeoff-false-heading",
    "station-line-position-lost",
    "onboard-wind-heading",
    "onboard-wind-stall",
    "landing-overspeed",
    "cutoff-flyaway",
    "healthy-corner-graze",
)
ENDS = {
    **dict.fromkeys(MUST_COMPLETE, "completed"),
    "blind-retreat-violation": "heading_wrong",
    "blocked-path-exit0": "path_missed",
    "gate-stall": "completed or stalled",  # narrower than docs/obstacles.md promises to pass
    "hidden-wand": "body_lost",
    "landing-deadline-box": "interrupted",
    "onboard-frozen-flyaway": "position_lost",
    "onboard-heading-flyaway": "heading_wrong",
    "one-station-landing": "position_lost",
    "one-station-wall": "position_lost",
}
# In this room the stations see the flight poorly. What is right is to say so beforehand, and to stay safe.
POORLY_SEEN = ("station-height-heading",)
ON_THE_FIRMWARE = (
    "both-stations-past-wall",
    "both-stations-twin-past-wall",
    "deck-backwards",
    "last-resort-skates",
    "occlusion-stale-sweep",
    "onboard-wind-heading",
    "onboard-wind-stalled",
    "one-station-flips-on-floor",
    "one-station-landing-skates",
    "one-station-motors-cut-aloft",
    "one-station-past-wall",
    "one-station-twin-past-wall",
    "proving-false-heading",
    "ray-gap-false-liftoff",
    "touchdown-in-radio-fade",
)
FILES = [f"more-failing-flights/{name}" for name in (*ENDS, *POORLY_SEEN)]
FILES += [f"firmware-flights/{name}" for name in ON_THE_FIRMWARE]


def seconds_powered_on_the_floor(flown, ticks):
    t, z = flown.truth[:, 0], flown.truth[:, 3]
    touched = t[(t > t[z > 0.06][-1]) & (z < z[0] + 0.004)][0]
    return max(tick.inputs.t for tick in ticks if tick.decision.command.thrust) - touched


def what_is_wrong(job):
    path, seed = job
    try:
        flown, ticks = fly(scenario=path, seed=seed)
    except RefusedError as error:
        return f"seed {seed}: {error}"
    name, outcome, scenario = path.stem, flown.outcome, load_scenario(path)
    rules = {"is safe": flown.min_clearance > 0 and not outcome.crash}
    if path.parent.name == "firmware-flights":
        rules["completes"] = outcome.completed or bool(scenario.fault)
    elif name in POORLY_SEEN:
        rules["is forewarned"] = any("geometry" in told for told in outcome.warnings)
    else:
        rules["gives the right reason"] = outcome.end_reason in ENDS[name].split(" or ")
        rules["stops within a second"] = seconds_powered_on_the_floor(flown, ticks) < 1.0
    if not scenario.fault:
        rules["keeps its source"] = not ticks[-1].decision.isolate
    if name.startswith("landing-"):
        rules["keeps its filter"] = Phase.SINKING not in ticks.phases
        rules["keeps its speed"] = np.linalg.norm(flown.truth[:, 4:7], axis=1).max() < 1.1 * scenario.mission.speed
    broken = [rule for rule, holds in rules.items() if not holds]
    return f"seed {seed}: not {broken}, {flown.min_clearance}, {outcome}" if broken else ""


@pytest.mark.parametrize("others", [0, pytest.param(19, marks=CAMPAIGN)])
@pytest.mark.parametrize("name", FILES)
def test_the_flight_is_right(reference_data, name, others):
    path = reference_data / f"{name}.toml"
    own = int(next(iter(re.findall(r"--seed (\d+)", path.read_text())), 0))
    wrong = [what_is_wrong((path, seed)) for seed in range(own, own + 1 + others)]
    assert not any(wrong), [told for told in wrong if told]
