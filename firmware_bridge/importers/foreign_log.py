"""Another tool's log as tracks in metres and seconds, z up, with time 0 at the chosen track's first row."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from cfsafe.firmware_bridge.importers.axes import up_axis_problem, upright
from cfsafe.firmware_bridge.importers.candidate import LARGEST_ROOM, Samples, TrackCandidate, is_firmware_variable
from cfsafe.firmware_bridge.importers.choice import Choice, choose, unit_scale
from cfsafe.flight.analysis.verification.dropouts import mask_dropouts
from cfsafe.flight.analysis.verification.ending import has_landed
from cfsafe.flight.analysis.verification.track import Track
from cfsafe.flight.errors import InputError
from cfsafe.flight.tables.columns import LENGTHS
from cfsafe.flight.vectors import Array

_TOP_SPEED = 20.0  # m/s, for a quarter of the log
_FEWEST_SAMPLES = 10  # from which units and axes can be judged
_LATEST_TIME = 1e8  # s; a time beyond this is garbage
_SPEED_SAMPLES = 50  # spread over the log, between which the speed is taken
_MOST_COMPARED = 6  # other tracks of the same drone
_OVERHANG_PERIODS = 2.5  # by which a recording may outlast a track that is whole


def first_time(samples: Samples) -> float:
    """The first finite time, on the file's own clock."""
    return float(next(iter(samples.t[np.isfinite(samples.t)]), 0.0))


def other_bodies(candidates: Sequence[TrackCandidate], chosen: Sequence[TrackCandidate]) -> list[TrackCandidate]:
    """One candidate for each further body that a log names or seems to hold."""
    taken = {candidate.body.lower() for candidate in chosen}
    return list({other.body: other for other in candidates if other.body and other.body.lower() not in taken}.values())


class ForeignLog:
    """One drone's track from another tool's log, and access to what else that log holds.

    `zero` is the time on the file's clock that becomes 0.
    """

    def __init__(
        self, path: Path, candidates: Sequence[TrackCandidate], choice: Choice, zero: float | None = None
    ) -> None:
        self.path = path
        self._candidates = candidates
        self._choice = choice
        self.chosen = choose(path, candidates, choice)
        samples = self.chosen.samples
        self.zero = first_time(samples) if zero is None else zero
        self.track = self._to_track(self.chosen, choice.units)
        self.left_out = [samples.left_out] if samples.left_out else []  # notes for a person
        measured = mask_dropouts(self.track)
        self._require_plausible(measured)
        if samples.is_cut_in_a_row and measured.usable.any() and has_landed(measured):
            self.track = replace(self.track, damage="")
            self.left_out.append(f"The last row was dropped, after the drone had landed: {samples.damage}.")

    def other_tracks(self) -> Iterator[tuple[str, Track]]:
        """Yields the further tracks that may be of the same drone, each after the flags that choose it."""
        others = [
            other
            for other in self._candidates
            if other.track != self.chosen.track and not other.is_guess and _may_be_one_body(other, self.chosen)
        ]
        for other in others[:_MOST_COMPARED]:
            with contextlib.suppress(InputError):  # the user did not ask for this one
                yield f"--track {other.track}", self._unchosen_track(other)

    def unjudged_beside(self, logs: Iterable["ForeignLog"]) -> list[str]:
        """The bodies that this file holds, and that none of these logs is about. Loose markers are one entry."""
        chosen = [log.chosen for log in logs if log.path == self.path]
        others = other_bodies(self._candidates, chosen)
        names = [other.body for other in others if not other.is_marker]
        return [*names, "loose markers"] if len(names) < len(others) else names

    def body(self, name: str) -> Track | None:
        """The track of another body, such as an obstacle."""
        named = [other for other in self._candidates if other.body == name]
        best = min(named, key=lambda other: other.rank, default=None)
        return self._unchosen_track(best) if best is not None and best.has_positions() else None

    def _require_plausible(self, track: Track) -> None:
        """Refuses a flight that is in the wrong units or on the wrong axes. It would miss every obstacle, and pass."""
        choice = self._choice
        t, positions = track.usable_samples()
        if len(t) < _FEWEST_SAMPLES or t[-1] <= t[0]:
            return
        speed = _upper_quartile_speed(t, positions)
        if speed > _TOP_SPEED and not (choice.time_units or choice.rate or choice.units):
            advice = "give --time-units or --units"
            raise InputError(f"{self.path}: {track.source} moves at {speed:.0f} m/s, so a unit is wrong; {advice}")
        if choice.up_axis is not None or is_firmware_variable(self.chosen.track):
            return
        if problem := up_axis_problem(t, positions):
            raise InputError(f"{self.path}: {track.source} {problem}")

    def _unchosen_track(self, other: TrackCandidate) -> Track:
        """Converts another candidate. --units is about the chosen one, so a different unit that it states is kept."""
        states_other_unit = other.samples.unit not in ("", self.chosen.samples.unit)
        return self._to_track(other, None if states_other_unit else self._choice.units)

    def _to_track(self, candidate: TrackCandidate, units: str | None) -> Track:
        """Converts a candidate to metres, to z up, and to this log's time."""
        samples = candidate.samples
        unit = units or samples.unit
        with np.errstate(all="ignore"):
            positions = samples.positions * unit_scale(self.path, unit or "m", LENGTHS, "--units")
            t = samples.t - self.zero
            t = np.where(np.abs(t) < _LATEST_TIME, t, np.nan)
            seen = np.isfinite(positions).all(axis=1) & np.isfinite(t) & positions.any(axis=1)
            if not seen.any():
                cause = f"; {samples.damage}" if samples.damage else ""
                raise InputError(f"{self.path}: holds no position in {candidate.source}{cause}")
            if not unit and np.median(np.abs(positions[seen]).max(axis=1)) > LARGEST_ROOM:
                raise InputError(f"{self.path}: {candidate.source} is too large for metres; give --units m, cm or mm")
            positions = upright(positions, self._choice.up_axis or "z")
            sigma = None if samples.variances is None else np.sqrt(np.abs(samples.variances).max(axis=1))
        track = Track(candidate.source, t, positions, samples.damage, origin=candidate.origin, sigma=sigma)
        if samples.recorded is None:
            return track
        start, end = (float(np.clip(edge - self.zero, -_LATEST_TIME, _LATEST_TIME)) for edge in samples.recorded)
        return _spanning_recording(track, start, end)


def _may_be_one_body(first: TrackCandidate, second: TrackCandidate) -> bool:
    return not first.body or not second.body or first.body.lower() == second.body.lower()


def _upper_quartile_speed(t: Array, positions: Array) -> float:
    stride = max(len(t) // _SPEED_SAMPLES, 1)
    spans = np.diff(t[::stride])
    distances = np.linalg.norm(np.diff(positions[::stride], axis=0), axis=1)
    return float(np.percentile(distances[spans > 0] / spans[spans > 0], 75)) if (spans > 0).any() else 0.0


def _spanning_recording(track: Track, start: float, end: float) -> Track:
    """Adds a gap at either end at which the recording clearly outlasts the track."""
    times = np.sort(track.t[np.isfinite(track.t)])
    slack = _OVERHANG_PERIODS * float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    padded_start = start if start < times[0] - slack else times[0]
    padded_end = end if end > times[-1] + slack else times[-1]
    return track.spanning(padded_start, padded_end)
