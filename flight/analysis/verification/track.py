"""A recorded path."""

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from cfsafe.flight.errors import InputError
from cfsafe.flight.vectors import Array

Mask = NDArray[np.bool_]

_FARTHEST = 1e5  # m; a coordinate beyond this is garbage
_SAME_INSTANT = 1e-6  # s


class Origin(StrEnum):
    """What measured the positions, as far as the log shows."""

    UNKNOWN = "unknown"
    MOCAP = "mocap"
    LIGHTHOUSE = "lighthouse"
    LOCO = "loco"
    ONBOARD = "onboard"  # the drone's own estimate, in a flight of ours
    TWIN = "twin"


@dataclass(frozen=True)
class Track:
    source: str  # where the positions come from, for a person
    t: Array  # (N,) s, in the order recorded
    positions: Array  # (N, 3) m; NaN where the drone was flying but not measured
    damage: str = ""  # why the record may be incomplete in a way that its times do not show
    timing_error: float = 0.01  # s by which a timestamp may be off before a step counts as a jump
    origin: Origin = Origin.UNKNOWN
    sigma: Array | None = None  # (N,) m, the standard deviation that the drone reported
    suspect: Mask | None = None  # (N,) samples that can show a violation, but bound no path
    flies_in_gaps: bool = False  # the log shows that the motors ran wherever a position is missing
    screened: bool = False  # held poses and placeholder zeros have been marked
    goes_on: bool = False  # the log does, beyond the stretch that is judged
    steps: tuple[tuple[float, float], ...] = ()  # time and size, s and m, of the lasting steps that our own loop found

    @property
    def usable(self) -> Mask:
        return np.asarray(np.isfinite(self.t) & (np.abs(self.positions) < _FARTHEST).all(axis=1))

    def _rows(self, kept: Mask) -> "Track":
        sigma = None if self.sigma is None else self.sigma[kept]
        suspect = None if self.suspect is None else self.suspect[kept]
        return replace(self, t=self.t[kept], positions=self.positions[kept], sigma=sigma, suspect=suspect)

    def spanning(self, start: float, end: float) -> "Track":
        """With a missing sample at either time that lies beyond the track, so that the stretch to it is a gap."""
        pad = int(start < np.nanmin(self.t) - _SAME_INSTANT), int(end > np.nanmax(self.t) + _SAME_INSTANT)
        return replace(
            self,
            t=np.concatenate([[start] * pad[0], self.t, [end] * pad[1]]),
            positions=np.pad(self.positions, (pad, (0, 0)), constant_values=np.nan),
            sigma=None if self.sigma is None else np.pad(self.sigma, pad),
            suspect=None if self.suspect is None else np.pad(self.suspect, pad),
        )

    def between(self, start: float | None, end: float | None) -> "Track":
        """That stretch alone. Where it begins or ends in a gap, the gap stays."""
        if (start is None and end is None) or not self.usable.any():
            return self
        first, last = float(np.nanmin(self.t)), float(np.nanmax(self.t))
        start, end = first if start is None else max(start, first), last if end is None else min(end, last)
        inside = (self.t >= start - _SAME_INSTANT) & (self.t <= end + _SAME_INSTANT)
        if not (inside & self.usable).any():
            raise InputError(f"no position lies between --from and --to; the log runs from {first:.2f} to {last:.2f} s")
        rows = np.flatnonzero(inside)
        inside[rows[0] : rows[-1]] |= np.isnan(self.t[rows[0] : rows[-1]])
        stretch = self._rows(inside).spanning(start, end)
        return replace(stretch, source=f"{self.source}, from {start:.2f} to {end:.2f} s only", goes_on=end < last)
