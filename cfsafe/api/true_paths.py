"""Judges a rehearsal on the twins' exact paths."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from cfsafe.api.criteria import without_uncertainty
from cfsafe.api.examined import VerifiedFlight, others_of, record_ending, together
from cfsafe.flight.analysis.verification.ending import bad_ending
from cfsafe.flight.analysis.verification.track import Origin, Track
from cfsafe.flight.analysis.verification.verdict import judge
from cfsafe.flight.records import Outcome
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import Array


def examine_truth(
    logged: VerifiedFlight, outcomes: Mapping[str, Outcome], truths: Mapping[str, Array]
) -> VerifiedFlight:
    """The same flight, judged on the twins' exact paths, and on that of any body that an obstacle follows.

    The `outcomes` are the twin's, which may know of a crash that the log does not.
    """
    parts = logged.drones or {"": logged}
    scenario = next(part.own.log.scenario for part in parts.values() if part.own)
    each = _on_truth(scenario, truths)
    for name, part in parts.items():
        each[name] = replace(each[name], path=part.path, own=part.own)
        each[name].verification.findings = part.verification.findings
        trouble = (part.own.ending if part.own else "") or _trouble(outcomes[name], each[name])
        record_ending(each[name].verification, outcomes[name], trouble)
    return together(each)


def examine_rehearsal(
    scenario: Scenario, outcomes: Mapping[str, Outcome], truths: Mapping[str, Array]
) -> VerifiedFlight:
    """On the twins' exact paths alone, for a rehearsal that may have written no log."""
    each = _on_truth(scenario, truths)
    for name, own in each.items():
        record_ending(own.verification, outcomes[name], _trouble(outcomes[name], own))
    return together(each)


def _trouble(outcome: Outcome, truth: VerifiedFlight) -> str:
    return bad_ending(outcome, truth.track, is_powered=False, was_dropped=False)


def _on_truth(scenario: Scenario, truths: Mapping[str, Array]) -> dict[str, VerifiedFlight]:
    tracks = {name: _true_track(rows) for name, rows in truths.items()}
    settings = without_uncertainty(scenario).verify
    each: dict[str, VerifiedFlight] = {}
    for name, others in others_of(tracks, scenario.separation, settings).items():
        barriers = scenario.named_barriers() | others
        each[name] = VerifiedFlight(
            Path("rehearsal"), judge(tracks[name], barriers, settings), tracks[name], barriers, None, name
        )
    return each


def _true_track(truth: Array) -> Track:
    return Track("the twin's true path", truth[:, 0], truth[:, 1:4], origin=Origin.TWIN, screened=True)
