"""Several drones: each is judged against the others' ellipsoids as against any barrier, and the verdicts are joined."""

from collections.abc import Mapping

import numpy as np
from msgspec.structs import replace

from cfsafe.flight.analysis.verification.bounds import end_speed
from cfsafe.flight.analysis.verification.dropouts import mask_dropouts
from cfsafe.flight.analysis.verification.steps import lasting_steps
from cfsafe.flight.analysis.verification.track import Track
from cfsafe.flight.analysis.verification.uncertainty import position_errors
from cfsafe.flight.analysis.verification.verdict import BarrierResult, Finding, Verdict, Verification, worst
from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry import Separation, Shape
from cfsafe.flight.geometry.other_drone import OtherDrone
from cfsafe.flight.settings.verification import VerifySettings
from cfsafe.flight.supervisor.table import Condition


class FleetVerification(Verification, kw_only=True):
    """Its barriers are those of all the drones, each after its drone's name. A pair of drones stands once."""

    drones: dict[str, Verification]
    min_separation: float | None  # m from a drone's centre to another's ellipsoid, at the samples; None for one drone
    certified_separation: float | None


def barrier_name(drone: str) -> str:
    return f"{OtherDrone.kind} {drone}"


def ellipsoids(tracks: Mapping[str, Track], separation: Separation, settings: VerifySettings) -> dict[str, Shape]:
    """Of each drone, by its barrier's name."""
    shapes: dict[str, Shape] = {}
    for name, track in tracks.items():
        track = mask_dropouts(track)
        if not track.usable.any():
            raise InputError(f"{track.source} holds no position of `{name}`")
        is_trusted = track.usable if track.suspect is None else track.usable & ~track.suspect
        rows = np.flatnonzero(is_trusted if is_trusted.any() else track.usable)
        t, first = np.unique(track.t[rows], return_index=True)
        positions, errors = track.positions[rows[first]], position_errors(track, settings.position_uncertainty)[0]
        errors, limit = errors[rows[first]], settings.max_acceleration
        errors = errors + lasting_steps(track, t, positions, errors, limit).allowances
        ends = (
            end_speed(t - t[0], positions, errors, limit),
            end_speed(t[-1] - t[::-1], positions[::-1], errors[::-1], limit),
        )
        shapes[barrier_name(name)] = OtherDrone(separation, t, positions, errors, limit, ends)
    return shapes


def joined(drones: dict[str, Verification]) -> FleetVerification:
    each, pairs = list(drones.values()), dict[frozenset[str], BarrierResult]()
    by_barrier, barriers = {barrier_name(name): name for name in drones}, []
    for name, own in drones.items():
        for result in own.barriers:
            named = replace(result, name=f"{name}: {result.name}")
            if result.name not in by_barrier:
                barriers.append(named)
            else:
                pair = frozenset((name, by_barrier[result.name]))
                pairs[pair] = max(named, pairs.get(pair, named), key=_badness)
    apart = [result for own in each for result in own.barriers if result.name in by_barrier]
    # The flight ended as the drone did that had the trouble, and not as those that it brought down with it.
    troubled = max(
        drones, key=lambda name: (drones[name].badness[1:], drones[name].end_reason != Condition.OTHER_DRONE)
    )
    ending = drones[troubled].ending and f"{troubled}: {drones[troubled].ending}"
    is_alike = all(own.source == each[0].source for own in each)
    return FleetVerification(
        worst([own.verdict for own in each]),
        drones[troubled].end_reason,
        drones[troubled].completed,
        min((own.min_h for own in each if own.min_h is not None), default=None),
        min(own.min_clearance for own in each),
        min(own.certified_clearance for own in each),
        sum(own.samples for own in each),
        max(own.duration for own in each),
        max(own.longest_gap for own in each),
        f"{len(each)} drones, {'each' if is_alike else 'the first'} by {each[0].source}",
        max((own.assumptions for own in each), key=lambda assumed: assumed.position_uncertainty or 0.0),
        [*barriers, *pairs.values()],
        [replace(doubt, reason=f"{name}: {doubt.reason}") for name, own in drones.items() for doubt in own.doubts],
        _findings(drones),
        each[0].uncertainty_basis,
        ending,
        drones=drones,
        min_separation=min((result.min_clearance for result in apart), default=None),
        certified_separation=min((result.certified_clearance for result in apart), default=None),
    )


def _badness(result: BarrierResult) -> tuple[int, float]:
    return list(Verdict).index(result.verdict), -result.certified_clearance


def _findings(drones: Mapping[str, Verification]) -> list[Finding]:
    """A check that every drone passed is told once, and so is one that says the same of all."""
    findings = []
    for check in dict.fromkeys(found.name for own in drones.values() for found in own.findings):
        made = [(name, found) for name, own in drones.items() for found in own.findings if found.name == check]
        if len(made) == len(drones) and all(found == made[0][1] for _, found in made):
            findings.append(made[0][1])
        elif noted := [replace(found, detail=f"{name}: {found.detail}") for name, found in made if not found.ok]:
            findings += noted
        else:
            findings.append(Finding(check, True, f"For all. {made[0][0]}: {made[0][1].detail}"))
    return findings
