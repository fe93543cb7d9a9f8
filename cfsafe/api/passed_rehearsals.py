"""Remembers which scenarios have passed a rehearsal, so that `fly` can say."""

import hashlib
import sys
from importlib.metadata import version
from pathlib import Path

import msgspec
from msgspec.structs import replace

from cfsafe.api.folders import state_folder
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.user_code.checksum import controller_checksum

# These say how the truth is simulated, where the mocap server is, or what is checked and recorded, not what is flown.
_IRRELEVANT = ("twin", "fault", "position", "log", "preflight")


def _marker(scenario: Scenario) -> Path:
    flown = {name: table for name, table in msgspec.structs.asdict(scenario).items() if name not in _IRRELEVANT}
    flown["drone"] = [replace(drone, uri="", body="", twin=None) for drone in scenario.drone]
    digest = hashlib.sha256(
        msgspec.json.encode([version("cfsafe"), scenario.position.source, scenario.position.tracking, flown])
    )
    digest.update(controller_checksum(scenario))
    return state_folder() / "rehearsed" / digest.hexdigest()


def has_passed(scenario: Scenario) -> bool:
    """Whether the last rehearsal of exactly these settings, with this version, was safe and complete."""
    return _marker(scenario).exists()


def remember(scenario: Scenario, passed: bool) -> None:
    if scenario.fault:
        return  # such a flight is meant to be cut short, so it says nothing either way
    marker = _marker(scenario)
    try:
        if passed:
            marker.parent.mkdir(parents=True, exist_ok=True)
            marker.touch()
        else:
            marker.unlink(missing_ok=True)
    except OSError as error:
        print(f"warning: `fly` will not know of this rehearsal: {error}", file=sys.stderr)
