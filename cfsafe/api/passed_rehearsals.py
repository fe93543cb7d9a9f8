"""Remembers which scenarios have passed a rehearsal, so that `fly` can say."""

import hashlib
import sys
from importlib.metadata import version
from pathlib import Path

import msgspec
from msgspec.structs import asdict, replace

from cfsafe.api.folders import state_folder
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.user_code.checksum import controller_checksum

# These say how the truth is simulated, where the mocap server is, or what is checked and recorded, not what is flown.
_IRRELEVANT_TABLES = ("twin", "fault", "position", "log", "preflight")


def _marker(scenario: Scenario) -> Path:
    """The file that exists if this scenario has passed. Its name is a hash of all that decides how it flies."""
    tables = {name: table for name, table in asdict(scenario).items() if name not in _IRRELEVANT_TABLES}
    tables["drone"] = [replace(drone, uri="", body="", twin=None) for drone in scenario.drone]
    settings = [version("cfsafe"), scenario.position.source, scenario.position.tracking, tables]
    digest = hashlib.sha256(msgspec.json.encode(settings))
    digest.update(controller_checksum(scenario))
    return state_folder() / "rehearsed" / digest.hexdigest()


def has_passed(scenario: Scenario) -> bool:
    """Whether the last rehearsal of exactly these settings, with this version, was safe and complete."""
    return _marker(scenario).exists()


def remember(scenario: Scenario, passed: bool) -> None:
    """Notes whether a rehearsal has passed, in place of any earlier result."""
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
