"""A verdict with all that a report draws, of one drone or of several."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import cast

from cfsafe.flight.analysis.verification.own_log import OwnLog
from cfsafe.flight.analysis.verification.separation import barrier_name, ellipsoids, joined
from cfsafe.flight.analysis.verification.track import Track
from cfsafe.flight.analysis.verification.verdict import UnverifiedInterval, Verdict, Verification, worst
from cfsafe.flight.geometry import Arena, Separation, Shape
from cfsafe.flight.records import Outcome
from cfsafe.flight.settings.verification import VerifySettings


@dataclass(frozen=True)
class VerifiedFlight:
    """A verdict with all that a report draws. With several drones the verdict is of all, and the rest of the worst."""

    path: Path
    verification: Verification
    track: Track
    barriers: dict[str, Shape]
    own: OwnLog | None = None
    name: str = ""  # if it is of one of several drones
    drones: Mapping[str, "VerifiedFlight"] = field(default_factory=dict)

    @property
    def parts(self) -> list["VerifiedFlight"]:
        """What can be drawn: each drone, the one that came nearest to anything first."""
        return sorted(self.drones.values(), key=lambda part: part.verification.min_clearance) or [self]

    def shares_room_with(self, other: "VerifiedFlight") -> bool:
        """Whether both flew among the same obstacles and walls, so that one picture is true of both."""
        return self.path == other.path or _room(self.barriers) == _room(other.barriers)


def _room(barriers: Mapping[str, Shape]) -> dict[str, object]:
    """Of the arena only the walls themselves are drawn."""
    return {name: cast(Arena, shape).bounds if name == "arena" else shape for name, shape in barriers.items()}


def others_of(
    tracks: Mapping[str, Track], separation: Separation, settings: VerifySettings
) -> dict[str, dict[str, Shape]]:
    """For each drone, the ellipsoids of the rest."""
    shapes = ellipsoids(tracks, separation, settings) if len(tracks) > 1 else {}
    return {name: {key: shape for key, shape in shapes.items() if key != barrier_name(name)} for name in tracks}


def together(each: Mapping[str, VerifiedFlight]) -> VerifiedFlight:
    if "" in each:
        return each[""]
    verification = joined({name: own.verification for name, own in each.items()})
    whole = replace(next(iter(each.values())), verification=verification, drones=each)
    return replace(whole.parts[0], verification=verification, name="", drones=each)


def record_ending(verification: Verification, outcome: Outcome | None, trouble: str, is_before: bool = False) -> None:
    """Adds how a flight of ours ended. `trouble` is a crash or an end in the air, and `outcome` None if the log is cut.

    A flight with such trouble never passes, whatever it missed on the way. Only a stretch before the trouble can.
    """
    verification.end_reason = "unknown" if outcome is None else outcome.end_reason
    verification.completed = outcome is not None and outcome.completed
    verification.ending = trouble
    if not trouble and outcome is not None and not outcome.completed:
        verification.ending = f"the flight ended as {outcome.end_reason}: {outcome.detail}"
    if trouble and not is_before:
        verification.doubts.append(UnverifiedInterval(None, None, trouble))
        verification.verdict = worst([verification.verdict, Verdict.INCONCLUSIVE])
