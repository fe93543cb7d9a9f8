"""A verdict with all that a report draws, of one drone or of several."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import cast

from cfsafe.flight.analysis.verification.own_log import OwnLog
from cfsafe.flight.analysis.verification.separation import join_verifications
from cfsafe.flight.analysis.verification.track import Track
from cfsafe.flight.analysis.verification.verdict import UnverifiedInterval, Verdict, Verification, worst
from cfsafe.flight.geometry import Arena, Shape
from cfsafe.flight.records import Outcome


@dataclass(frozen=True)
class VerifiedFlight:
    """A verdict with the track and the barriers that it is about.

    With several drones the verdict is of them all, and the other fields are those of the drone that came nearest.
    """

    path: Path
    verification: Verification
    track: Track
    barriers: dict[str, Shape]
    own: OwnLog | None = None  # None for another tool's log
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
    """The barriers as they are drawn, which for the arena is its walls without their margin."""
    return {name: cast(Arena, shape).bounds if name == "arena" else shape for name, shape in barriers.items()}


def join_drones(drones: Mapping[str, VerifiedFlight]) -> VerifiedFlight:
    """Makes one flight from those of its drones. A lone drone's is returned as it is."""
    if "" in drones:
        return drones[""]
    verification = join_verifications({name: drone.verification for name, drone in drones.items()})
    nearest = min(drones.values(), key=lambda drone: drone.verification.min_clearance)
    return replace(nearest, verification=verification, name="", drones=drones)


def record_ending(
    verification: Verification, outcome: Outcome | None, trouble: str, is_before_trouble: bool = False
) -> None:
    """Adds how a flight of ours ended. `trouble` is a crash or an end in the air, and `outcome` None if the log is cut.

    A flight with such trouble never passes, whatever it missed on the way. Only a stretch before the trouble can.
    """
    verification.end_reason = "unknown" if outcome is None else outcome.end_reason
    verification.completed = outcome is not None and outcome.completed
    verification.ending = trouble
    if not trouble and outcome is not None and not outcome.completed:
        verification.ending = f"the flight ended as {outcome.end_reason}: {outcome.detail}"
    if trouble and not is_before_trouble:
        verification.doubts.append(UnverifiedInterval(None, None, trouble))
        verification.verdict = worst([verification.verdict, Verdict.INCONCLUSIVE])
