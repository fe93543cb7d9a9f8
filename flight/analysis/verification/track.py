"""A recorded path, with what is known about the quality of its samples."""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfsafe.flight.errors import InputError
from cfsafe.flight.vectors import Array

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

_LARGEST_COORDINATE = 1e5  # m; beyond this it is garbage
_SAME_INSTANT = 1e-6  # s


class Origin(StrEnum):
    """What measured the positions, as far as the log shows."""

    UNKNOWN = "unknown"
    MOCAP = "mocap"
    LIGHTHOUSE = "lighthouse"
    LOCO = "loco"
    ONBOARD = "onboard"  # the drone's own estimate, in a flight of ours
    TWIN = "twin"


class LoggedStep(NamedTuple):
    """A lasting step of the position that the loop detected in flight."""

    time: float  # s
    size: float  # m


@dataclass(frozen=True)
class Track:
    """The positions of one body against time, in the world frame."""

    source: str  # where the positions come from, for a person
    t: Array  # (N,) s, in the order recorded
    positions: Array  # (N, 3) m; NaN where the drone was flying but not measured
    damage: str = ""  # why the record may be incomplete in a way that its times do not show
    timing_error: float = 0.01  # s by which a timestamp may be off before a step counts as a jump
    origin: Origin = Origin.UNKNOWN
    sigma: Array | None = None  # (N,) m, the standard deviation that the drone reported
    suspect: Mask | None = None  # (N,) samples that can show a violation, but bound no path
    flies_in_gaps: bool = False  # the log shows that the motors ran wherever a position is missing
    dropouts_masked: bool = False  # held poses and placeholder zeros have been masked, or there can be none
    goes_on: bool = False  # the log continues beyond this track, which is a stretch of it
    steps: tuple[LoggedStep, ...] = ()

    @property
    def usable(self) -> Mask:
        """The samples that have a time and a position."""
        return np.asarray(np.isfinite(self.t) & (np.abs(self.positions) < _LARGEST_COORDINATE).all(axis=1))

    @property
    def trusted(self) -> Mask:
        """The usable samples that are not suspect."""
        return self.usable if self.suspect is None else self.usable & ~self.suspect

    def usable_samples(self) -> tuple[Array, Array]:
        """The times and the positions of the usable samples."""
        usable = self.usable
        return self.t[usable], self.positions[usable]

    def spanning(self, start: float, end: float) -> "Track":
        """Pads the track to these times with a missing sample, so that the stretch to either is a gap."""
        before = [start] if start < np.nanmin(self.t) - _SAME_INSTANT else []
        after = [end] if end > np.nanmax(self.t) + _SAME_INSTANT else []
        padding = len(before), len(after)
        return replace(
            self,
            t=np.concatenate([before, self.t, after]),
            positions=np.pad(self.positions, (padding, (0, 0)), constant_values=np.nan),
            sigma=None if self.sigma is None else np.pad(self.sigma, padding),
            suspect=None if self.suspect is None else np.pad(self.suspect, padding),
        )

    def between(self, start: float | None, end: float | None) -> "Track":
        """Cuts out a stretch. Where it begins or ends in a gap, the gap stays."""
        if (start is None and end is None) or not self.usable.any():
            return self
        first = float(np.nanmin(self.t))
        last = float(np.nanmax(self.t))
        start = first if start is None else max(start, first)
        end = last if end is None else min(end, last)
        inside = (self.t >= start - _SAME_INSTANT) & (self.t <= end + _SAME_INSTANT)
        if not (inside & self.usable).any():
            raise InputError(f"no position lies between --from and --to; the log runs from {first:.2f} to {last:.2f} s")
        rows = np.flatnonzero(inside)
        interior = slice(rows[0], rows[-1])
        inside[interior] |= np.isnan(self.t[interior])  # rows without a time belong to the stretch that they are in
        stretch = self._select(inside).spanning(start, end)
        return replace(stretch, source=f"{self.source}, from {start:.2f} to {end:.2f} s only", goes_on=end < last)

    def _select(self, kept: Mask) -> "Track":
        sigma = None if self.sigma is None else self.sigma[kept]
        suspect = None if self.suspect is None else self.suspect[kept]
        return replace(self, t=self.t[kept], positions=self.positions[kept], sigma=sigma, suspect=suspect)


def true_runs(mask: Mask) -> list[tuple[int, int]]:
    """The first and the last index of each run of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))


def interpolate(at: Array, t: Array, values: Array) -> Array:
    """Interpolates each column of `values`, (N, K), linearly from the times `t` to the times `at`."""
    return np.column_stack([np.interp(at, t, column) for column in values.T])
