"""Several drones: each is judged against the others' ellipsoids as against any barrier, and the verdicts are joined."""

from collections.abc import Mapping

import numpy as np
from msgspec.structs import replace

from cfsafe.flight.analysis.verification.bounds import end_speeds
from cfsafe.flight.analysis.verification.dropouts import mask_dropouts
from cfsafe.flight.analysis.verification.steps import lasting_steps
from cfsafe.flight.analysis.verification.track import Track
from cfsafe.flight.analysis.verification.uncertainty import position_errors
from cfsafe.flight.analysis.verification.verdict import BarrierResult, Finding, Verification, worst
from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry import Separation, Shape
from cfsafe.flight.geometry.other_drone import OtherDrone
from cfsafe.flight.settings.verification import VerifySettings
from cfsafe.flight.supervisor.table import Condition


class FleetVerification(Verification, kw_only=True):
    """The verdict on several drones together.

    Its barriers are those of all the drones, each after its drone's name. A pair of drones stands once.
    """

    drones: dict[str, Verification]
    min_separation: float | None  # m from a drone's centre to another's ellipsoid, at the samples; None for one drone
    certified_separation: float | None


def barrier_name(drone: str) -> str:
    """What a drone is called as a barrier to the others."""
    return f"{OtherDrone.kind} {drone}"


def neighbour_barriers(
    tracks: Mapping[str, Track], separation: Separation, settings: VerifySettings
) -> dict[str, dict[str, Shape]]:
    """For each drone, the ellipsoids of the others by their names as barriers."""
    if len(tracks) < 2:
        return {name: {} for name in tracks}
    ellipsoids = {name: _ellipsoid(name, track, separation, settings) for name, track in tracks.items()}
    return {name: {barrier_name(other): ellipsoids[other] for other in tracks if other != name} for name in tracks}


def _ellipsoid(name: str, track: Track, separation: Separation, settings: VerifySettings) -> Shape:
    """The barrier that moves along a drone's track."""
    track = mask_dropouts(track)
    if not track.usable.any():
        raise InputError(f"{track.source} holds no position of `{name}`")
    rows = np.flatnonzero(track.trusted if track.trusted.any() else track.usable)
    t, first_at_each_time = np.unique(track.t[rows], return_index=True)
    rows = rows[first_at_each_time]
    positions = track.positions[rows]
    acceleration = settings.max_acceleration
    sample_errors, _ = position_errors(track, settings.position_uncertainty)
    errors = sample_errors[rows] + lasting_steps(track, t, positions, sample_errors[rows], acceleration).allowances
    return OtherDrone(separation, t, positions, errors, acceleration, end_speeds(t, positions, errors, acceleration))


def join_verifications(drones: dict[str, Verification]) -> FleetVerification:
    """Makes one verdict from those of the drones."""
    parts = list(drones.values())
    first = parts[0]
    drone_barriers = {barrier_name(name) for name in drones}
    separations = [result for part in parts for result in part.barriers if result.name in drone_barriers]
    # The flight ended as the drone did that had the trouble, and not as those that it brought down with it.
    troubled_name = max(
        drones, key=lambda name: (drones[name].badness[1:], drones[name].end_reason != Condition.OTHER_DRONE)
    )
    troubled = drones[troubled_name]
    has_one_source = all(part.source == first.source for part in parts)
    return FleetVerification(
        verdict=worst([part.verdict for part in parts]),
        end_reason=troubled.end_reason,
        completed=troubled.completed,
        min_h=min((part.min_h for part in parts if part.min_h is not None), default=None),
        min_clearance=min(part.min_clearance for part in parts),
        certified_clearance=min(part.certified_clearance for part in parts),
        samples=sum(part.samples for part in parts),
        duration=max(part.duration for part in parts),
        longest_gap=max(part.longest_gap for part in parts),
        source=f"{len(parts)} drones, {'each' if has_one_source else 'the first'} by {first.source}",
        assumptions=max((part.assumptions for part in parts), key=lambda assumed: assumed.position_uncertainty or 0.0),
        barriers=_join_barriers(drones),
        doubts=[
            replace(doubt, reason=f"{name}: {doubt.reason}") for name, part in drones.items() for doubt in part.doubts
        ],
        findings=_join_findings(drones),
        uncertainty_basis=first.uncertainty_basis,
        ending=f"{troubled_name}: {troubled.ending}" if troubled.ending else "",
        drones=drones,
        min_separation=min((result.min_clearance for result in separations), default=None),
        certified_separation=min((result.certified_clearance for result in separations), default=None),
    )


def _join_barriers(drones: Mapping[str, Verification]) -> list[BarrierResult]:
    """Every drone's results for the room, and then the worse of the two results for each pair of drones."""
    drone_of_barrier = {barrier_name(name): name for name in drones}
    room: list[BarrierResult] = []
    pairs: dict[frozenset[str], BarrierResult] = {}
    for name, verification in drones.items():
        for result in verification.barriers:
            named = replace(result, name=f"{name}: {result.name}")
            if result.name in drone_of_barrier:
                pair = frozenset((name, drone_of_barrier[result.name]))
                pairs[pair] = max(named, pairs.get(pair, named), key=_badness)
            else:
                room.append(named)
    return [*room, *pairs.values()]


def _badness(result: BarrierResult) -> tuple[int, float]:
    return result.verdict.severity, -result.certified_clearance


def _join_findings(drones: Mapping[str, Verification]) -> list[Finding]:
    """Every drone's findings. A check that all passed stands once, and so does one that says the same of all."""
    by_check: dict[str, list[tuple[str, Finding]]] = {}
    for name, verification in drones.items():
        for finding in verification.findings:
            by_check.setdefault(finding.name, []).append((name, finding))
    joined = []
    for check, results in by_check.items():
        first_name, first = results[0]
        failed = [replace(finding, detail=f"{name}: {finding.detail}") for name, finding in results if not finding.ok]
        if len(results) == len(drones) and all(finding == first for _, finding in results):
            joined.append(first)
        elif failed:
            joined += failed
        else:
            joined.append(Finding(check, True, f"For all. {first_name}: {first.detail}"))
    return joined
