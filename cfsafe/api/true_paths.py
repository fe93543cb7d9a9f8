"""Judges a rehearsal on the twins' exact paths."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from cfsafe.api.criteria import without_uncertainty
from cfsafe.api.examined import VerifiedFlight, join_drones, record_ending
from cfsafe.flight.analysis.verification.ending import bad_ending
from cfsafe.flight.analysis.verification.separation import neighbour_barriers
from cfsafe.flight.analysis.verification.track import Origin, Track
from cfsafe.flight.analysis.verification.verdict import judge
from cfsafe.flight.records import Outcome
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import Array


def examine_truth(
    logged: VerifiedFlight, outcomes: Mapping[str, Outcome], truths: Mapping[str, Array]
) -> VerifiedFlight:
    """Judges a logged flight again on the twins' exact paths, and on that of any body that an obstacle follows.

    The `outcomes` are the twin's, which may know of a crash that the log does not.
    """
    parts = logged.drones or {"": logged}
    scenario = next(part.own.log.scenario for part in parts.values() if part.own)
    drones = _judge_truths(scenario, truths)
    for name, part in parts.items():
        drone = replace(drones[name], path=part.path, own=part.own)
        drone.verification.findings = part.verification.findings
        logged_trouble = part.own.ending if part.own else ""
        record_ending(drone.verification, outcomes[name], logged_trouble or _trouble(outcomes[name], drone))
        drones[name] = drone
    return join_drones(drones)


def examine_rehearsal(
    scenario: Scenario, outcomes: Mapping[str, Outcome], truths: Mapping[str, Array]
) -> VerifiedFlight:
    """Judges a rehearsal on the twins' exact paths alone. It need not have written a log."""
    drones = _judge_truths(scenario, truths)
    for name, drone in drones.items():
        record_ending(drone.verification, outcomes[name], _trouble(outcomes[name], drone))
    return join_drones(drones)


def _trouble(outcome: Outcome, truth: VerifiedFlight) -> str:
    return bad_ending(outcome, truth.track, is_powered=False, was_dropped=False)


def _judge_truths(scenario: Scenario, truths: Mapping[str, Array]) -> dict[str, VerifiedFlight]:
    """Judges each drone against the room and the others. The rows of a truth begin with t, x, y, z."""
    tracks = {
        name: Track("the twin's true path", rows[:, 0], rows[:, 1:4], origin=Origin.TWIN, dropouts_masked=True)
        for name, rows in truths.items()
    }
    settings = without_uncertainty(scenario).verify
    drones = {}
    for name, neighbours in neighbour_barriers(tracks, scenario.separation, settings).items():
        barriers = scenario.named_barriers() | neighbours
        verification = judge(tracks[name], barriers, settings)
        drones[name] = VerifiedFlight(Path("rehearsal"), verification, tracks[name], barriers, name=name)
    return drones
