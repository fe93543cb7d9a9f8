"""Another tool's log as tracks in metres and seconds, z up, with time 0 at the chosen track's first row."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from cfsafe.firmware_bridge.importers.axes import up_axis_problem, upright
from cfsafe.firmware_bridge.importers.candidate import Candidate, Samples, is_firmware_variable
from cfsafe.firmware_bridge.importers.choice import Choice, choose, unit_scale
from cfsafe.flight.analysis.verification.dropouts import mask_dropouts
from cfsafe.flight.analysis.verification.ending import has_landed
from cfsafe.flight.analysis.verification.track import Track
from cfsafe.flight.errors import InputError
from cfsafe.flight.tables.columns import LENGTHS

_LARGEST_ROOM = 30.0  # m; a typical coordinate beyond this is in another unit
_TOP_SPEED = 20.0  # m/s, for a quarter of the log
_FEWEST = 10  # samples from which units and axes can be judged
_LONGEST = 1e8  # s; a time beyond this is garbage
_MOST_COMPARED = 6  # other tracks of the same drone
_OVERHANG = 2.5  # sample steps by which a recording may outlast a track that is whole


def first_time(samples: Samples) -> float:
    """On the file's own clock."""
    return float(next(iter(samples.t[np.isfinite(samples.t)]), 0.0))


def other_bodies(candidates: Sequence[Candidate], chosen: Sequence[Candidate]) -> list[Candidate]:
    """One candidate for each further body that a log names or seems to hold."""
    taken = {each.body.lower() for each in chosen}
    return list({each.body: each for each in candidates if each.body and each.body.lower() not in taken}.values())


class ForeignLog:
    def __init__(self, path: Path, candidates: Sequence[Candidate], choice: Choice, zero: float | None = None) -> None:
        self.path, self._candidates, self._choice = path, candidates, choice
        self.chosen = choose(path, candidates, choice)
        self.zero = first_time(self.chosen.samples) if zero is None else zero
        self.track, samples = self._track(self.chosen, choice.units), self.chosen.samples
        self._require_plausible(measured := mask_dropouts(self.track))
        self.left_out = [samples.left_out] if samples.left_out else []
        if samples.is_cut_in_a_row and measured.usable.any() and has_landed(measured):
            self.track = replace(self.track, damage="")
            self.left_out.append(f"The last row was dropped, after the drone had landed: {samples.damage}.")

    def other_tracks(self) -> Iterator[tuple[str, Track]]:
        """Those that may be of the same drone, each with the flags that choose it."""
        body = self.chosen.body.lower()
        others = [
            other
            for other in self._candidates
            if other.track != self.chosen.track and (other.body.lower() == body or not (other.body and body))
            if not other.is_guess
        ]
        for other in others[:_MOST_COMPARED]:
            with contextlib.suppress(InputError):  # the user did not ask for this one
                yield f"--track {other.track}", self._beside(other)

    def unjudged_beside(self, logs: Iterable["ForeignLog"]) -> list[str]:
        """The bodies that this file holds, and that none of these logs is about. Loose markers are one entry."""
        chosen = [log.chosen for log in logs if log.path == self.path]
        others = other_bodies(self._candidates, chosen)
        names = [each.body for each in others if not each.is_marker]
        return [*names, "loose markers"] if len(names) < len(others) else names

    def body(self, name: str) -> Track | None:
        """The track of another body, such as an obstacle."""
        named = sorted((other for other in self._candidates if other.body == name), key=lambda other: other.rank)
        return self._beside(named[0]) if named and named[0].has_positions() else None

    def _require_plausible(self, track: Track) -> None:
        """A flight in the wrong units or on the wrong axes misses every obstacle, and would pass."""
        choice, name = self._choice, self.chosen.track
        t, positions = track.t[track.usable], track.positions[track.usable]
        if len(t) < _FEWEST or t[-1] <= t[0]:
            return
        stride = max(len(t) // 50, 1)
        spans, ways = np.diff(t[::stride]), np.linalg.norm(np.diff(positions[::stride], axis=0), axis=1)
        speed = float(np.percentile(ways[spans > 0] / spans[spans > 0], 75)) if (spans > 0).any() else 0.0
        if speed > _TOP_SPEED and not (choice.time_units or choice.rate or choice.units):
            advice = "give --time-units or --units"
            raise InputError(f"{self.path}: {track.source} moves at {speed:.0f} m/s, so a unit is wrong; {advice}")
        if choice.up_axis is None and not is_firmware_variable(name) and (doubt := up_axis_problem(t, positions)):
            raise InputError(f"{self.path}: {track.source} {doubt}")

    def _beside(self, other: Candidate) -> Track:
        """--units is about the chosen track, so another keeps a different unit that it states."""
        return self._track(other, self._choice.units if other.samples.unit in ("", self.chosen.samples.unit) else None)

    def _track(self, candidate: Candidate, units: str | None) -> Track:
        path, samples, source = self.path, candidate.samples, candidate.source
        with np.errstate(all="ignore"):
            positions = samples.positions * unit_scale(path, units or samples.unit or "m", LENGTHS, "--units")
            t = np.where(np.abs(samples.t - self.zero) < _LONGEST, samples.t - self.zero, np.nan)
            seen = np.isfinite(positions).all(axis=1) & np.isfinite(t) & positions.any(axis=1)
            if not seen.any():
                cause = f"; {samples.damage}" if samples.damage else ""
                raise InputError(f"{path}: holds no position in {source}{cause}")
            if not (units or samples.unit) and np.median(np.abs(positions[seen]).max(axis=1)) > _LARGEST_ROOM:
                raise InputError(f"{path}: {source} is too large for metres; give --units m, cm or mm")
            positions = upright(positions, self._choice.up_axis or "z")
            sigma = None if samples.variances is None else np.sqrt(np.abs(samples.variances).max(axis=1))
        track = Track(source, t, positions, samples.damage, origin=candidate.origin, sigma=sigma)
        if samples.recorded is None:
            return track
        start, end = (float(np.clip(edge - self.zero, -_LONGEST, _LONGEST)) for edge in samples.recorded)
        times = np.sort(t[np.isfinite(t)])
        slack = _OVERHANG * float(np.median(np.diff(times))) if len(times) > 1 else 0.0
        return track.spanning(
            start if start < times[0] - slack else times[0], end if end > times[-1] + slack else times[-1]
        )
