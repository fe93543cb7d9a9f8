"""Another tool's log as tracks in metres and seconds, z up, with time 0 at the chosen track's first row."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from firmware_bridge.logs.candidate import Candidate
from firmware_bridge.logs.choice import Choice, choose, scale_of
from flight.analysis.verification.track import Track
from flight.errors import InputError
from flight.tables.columns import LENGTHS

_LARGEST_ROOM = 30.0  # m; a typical coordinate beyond this is in another unit
_LONGEST = 1e8  # s; a time beyond this is garbage
_MOST_COMPARED = 6  # other tracks of the same drone
_OVERHANG = 2.5  # sample steps by which a recording may outlast a track that is whole


class ForeignLog:
    def __init__(self, path: Path, candidates: Sequence[Candidate], choice: Choice) -> None:
        self._path, self._candidates, self._choice = path, candidates, choice
        self._chosen = choose(path, candidates, choice)
        times = self._chosen.samples.t
        self._zero = float(next(iter(times[np.isfinite(times)]), 0.0))
        self.track = self._track(self._chosen, choice.units)

    def other_tracks(self) -> Iterator[tuple[str, Track]]:
        """Those that may be of the same drone, each with the flags that choose it."""
        body = self._chosen.body.lower()
        others = [
            other
            for other in self._candidates
            if other.track != self._chosen.track and (other.body.lower() == body or not (other.body and body))
        ]
        for other in others[:_MOST_COMPARED]:
            with contextlib.suppress(InputError):  # the user did not ask for this one
                yield f"--track {other.track}", self._beside(other)

    def body(self, name: str) -> Track | None:
        """The track of another body, such as an obstacle."""
        named = sorted((other for other in self._candidates if other.body == name), key=lambda other: other.rank)
        return self._beside(named[0]) if named and named[0].has_positions() else None

    def _beside(self, other: Candidate) -> Track:
        """--units is about the chosen track, so another keeps a different unit that it states."""
        return self._track(other, self._choice.units if other.samples.unit in ("", self._chosen.samples.unit) else None)

    def _track(self, candidate: Candidate, units: str | None) -> Track:
        path, samples, source = self._path, candidate.samples, candidate.source
        with np.errstate(all="ignore"):
            positions = samples.positions * scale_of(path, units or samples.unit or "m", LENGTHS, "--units")
            t = np.where(np.abs(samples.t - self._zero) < _LONGEST, samples.t - self._zero, np.nan)
            seen = np.isfinite(positions).all(axis=1) & np.isfinite(t) & positions.any(axis=1)
            if not seen.any():
                raise InputError(
                    f"{path}: holds no position in {source}" + f"; {samples.damage}" * bool(samples.damage)
                )
            if not (units or samples.unit) and np.median(np.abs(positions[seen]).max(axis=1)) > _LARGEST_ROOM:
                raise InputError(f"{path}: {source} is too large for metres; give --units m, cm or mm")
            if self._choice.up_axis == "y":
                positions = positions[:, [0, 2, 1]] * (1.0, -1.0, 1.0)
            sigma = None if samples.variances is None else np.sqrt(np.abs(samples.variances).max(axis=1))
        track = Track(source, t, positions, samples.damage, origin=candidate.origin, sigma=sigma)
        if samples.recorded is None:
            return track
        start, end = (float(np.clip(edge - self._zero, -_LONGEST, _LONGEST)) for edge in samples.recorded)
        times = np.sort(t[np.isfinite(t)])
        slack = _OVERHANG * float(np.median(np.diff(times))) if len(times) > 1 else 0.0
        return track.spanning(
            start if start < times[0] - slack else times[0], end if end > times[-1] + slack else times[-1]
        )
