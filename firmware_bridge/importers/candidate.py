"""What the reader of any format hands back: the positions that a file holds, each read only when it is needed."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfsafe.flight.analysis.verification.track import Origin
from cfsafe.flight.errors import InputError
from cfsafe.flight.vectors import Array

LARGEST_ROOM = 30.0  # m; a typical coordinate beyond this is in another unit
VARIANCES = ("kalman.varx", "kalman.vary", "kalman.varz")  # m², of the onboard position
_MOCAP = re.compile("mocap|vicon|vrpn|optitrack|natnet|qualisys|qtm|locsrv")
_ONBOARD = re.compile("stateestimate|kalman")
_SYSTEMS = {
    Origin.LIGHTHOUSE: re.compile(r"lighthouse|^lh(angle|crossingbeam)|^estsweepangle"),
    Origin.LOCO: re.compile(r"^(loco|ranging|tdoa\w*|twr)[._]|^esttdoa"),
}


@dataclass(frozen=True)
class Samples:
    """The times and positions of one candidate, as the file has them."""

    t: Array  # (N,) s on the file's own clock
    positions: Array  # (N, 3) in `unit`
    unit: str  # empty if the file does not say
    damage: str = ""
    variances: Array | None = None  # (N, 3) m², as the drone reported them
    recorded: tuple[float, float] | None = None  # start and end of the whole recording, if it holds more than this
    left_out: str = ""  # what else the file holds, for a person
    is_cut_in_a_row: bool = False  # `damage` is no more than that, as when a script is stopped
    rows: Array | None = None  # (N,) where each sample stands in a table that has rows of several drones


@dataclass(frozen=True)
class TrackCandidate:
    """A series of positions in a file, which may be the drone's."""

    track: str  # what --track chooses by; empty if the format has only bodies
    body: str  # what --body chooses by; empty if the file names none
    source: str  # for a person
    read: Callable[[], Samples]
    origin: Origin = Origin.UNKNOWN
    rank: int = 0  # of several that fit the flags, those of the lowest rank are meant
    is_marker: bool = False  # a loose marker of a mocap system, beside its rigid bodies
    is_guess: bool = False  # its columns might be a position, though their names do not say so; never chosen unasked

    @cached_property
    def samples(self) -> Samples:
        return self.read()

    def has_positions(self) -> bool:
        """Whether any sample is finite and not all zeros."""
        try:
            positions = self.samples.positions
        except InputError:
            return True  # what is wrong is reported if it is chosen
        return bool(positions[np.isfinite(positions).all(axis=1)].any())


# A log's columns or variables by name. Each gives its times in seconds, and its values.
Signals = dict[str, Callable[[], tuple[Array, Array]]]


def origin_of(track: str, variables: Iterable[str] = ()) -> Origin:
    """What measured a track, going by its name and by what else was logged."""
    if _MOCAP.search(track.lower()):
        return Origin.MOCAP
    names = [name.lower() for name in (track, *variables)]
    return next((origin for origin, mark in _SYSTEMS.items() if any(map(mark.search, names))), Origin.UNKNOWN)


def is_onboard(track: str) -> bool:
    """Whether a track is named as the drone's own estimate."""
    return bool(_ONBOARD.search(track.lower()))


def is_firmware_variable(track: str) -> bool:
    """Whether a track is a log variable of the firmware, whose z always points up."""
    return is_onboard(track) or "locsrv" in track.lower()
