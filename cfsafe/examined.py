"""A verdict with all that a report draws, of one drone or of several."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from cfsafe.flight.analysis.verification.own_log import OwnLog
from cfsafe.flight.analysis.verification.separation import barrier_name, ellipsoids, joined
from cfsafe.flight.analysis.verification.track import Track
from cfsafe.flight.analysis.verification.verdict import Doubt, Verdict, Verification, worst
from cfsafe.flight.settings.verification import VerifySettings
from cfsafe.flight.shapes import Separation, Shape


@dataclass(frozen=True)
class Examined:
    """A verdict with all that a report draws. With several drones the verdict is of all, and the rest of the worst."""

    path: Path
    verification: Verification
    track: Track
    barriers: dict[str, Shape]
    own: OwnLog | None = None
    name: str = ""  # if it is of one of several drones
    drones: Mapping[str, "Examined"] = field(default_factory=dict)

    @property
    def parts(self) -> list["Examined"]:
        """What can be drawn: each drone, the one that came nearest to anything first."""
        return sorted(self.drones.values(), key=lambda part: part.verification.min_clearance) or [self]


def others_of(
    tracks: Mapping[str, Track], separation: Separation, settings: VerifySettings
) -> dict[str, dict[str, Shape]]:
    """For each drone, the ellipsoids of the rest."""
    shapes = ellipsoids(tracks, separation, settings) if len(tracks) > 1 else {}
    return {name: {key: shape for key, shape in shapes.items() if key != barrier_name(name)} for name in tracks}


def together(each: Mapping[str, Examined]) -> Examined:
    if "" in each:
        return each[""]
    verification = joined({name: own.verification for name, own in each.items()})
    whole = replace(next(iter(each.values())), verification=verification, drones=each)
    return replace(whole.parts[0], verification=verification, name="", drones=each)


def tell_ending(verification: Verification, ending: str, is_before: bool = False) -> None:
    """A flight that crashed never passes, whatever it missed on the way. Only a stretch before the trouble can."""
    verification.ending = ending
    if ending and not is_before:
        verification.doubts.append(Doubt(None, None, ending))
        verification.verdict = worst([verification.verdict, Verdict.INCONCLUSIVE])
