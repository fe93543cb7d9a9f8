"""How a record ends: on the floor, in the air, or on course for an obstacle."""

import numpy as np

from cfsafe.flight.analysis.verification.track import Track
from cfsafe.flight.analysis.verification.uncertainty import position_errors
from cfsafe.flight.geometry import Shape
from cfsafe.flight.records import Outcome
from cfsafe.flight.supervisor.floor import HARD_LANDING
from cfsafe.flight.vectors import Array

_ALOFT = 0.15  # m above the floor, beyond the position's error
_RESTING = 0.5, 0.02  # s for which a drone that has landed stays within so many m
_WINDOW = 0.05  # s, the least over which a velocity is taken
_HARD_AS_SAMPLED = 0.9 * HARD_LANDING  # as a fall ends faster than its last samples show


def has_landed(track: Track) -> bool:
    """Whether it has flown, and then rests as low as it ever was."""
    t, positions = track.t[track.usable], track.positions[track.usable]
    since = max(int(np.searchsorted(t, t[-1] - _RESTING[0], side="right")) - 1, 0)
    heights = positions[:, 2] - np.percentile(positions[:, 2], 1)
    return bool(np.ptp(positions[since:], axis=0).max() < _RESTING[1] and heights[-1] < _ALOFT / 2 < heights.max() / 2)


def speed_into(barrier: Shape, t: Array, positions: Array, error: float, acceleration: float) -> float | None:
    """The last speed, if the hardest braking from there would still end in the barrier."""
    if len(t) < 2:
        return None
    window = min(max(_WINDOW, t[-1] - t[-2]), t[-1] - t[0])
    early, late, last = np.column_stack([np.interp(t[-1] - window * np.arange(2, -1, -1), t, x) for x in positions.T])
    velocity, gain = (last - late) / window, (last - 2.0 * late + early) / (2.0 * window)
    if t[-1] - t[0] >= 2.0 * window:  # the mean trails the end by half a window, which matters in a fall
        velocity += gain * min(1.0, 0.5 * acceleration * window / max(float(np.linalg.norm(gain)), 1e-9))
    speed = float(np.linalg.norm(velocity))
    braking = speed / acceleration  # s
    clearance = barrier.chord_clearance(t[-1:], t[-1:] + braking, last[None], (last + 0.5 * braking * velocity)[None])
    return None if clearance[0] > error else speed


def bad_ending(outcome: Outcome | None, track: Track, is_powered: bool, was_dropped: bool) -> str:
    """How a flight of ours ended, unless that was gently on the floor.

    `is_powered` is of its last command, and `was_dropped` says that it could not be steered to the end.
    """
    reason = "" if outcome is None else f" ({outcome.end_reason})"
    if outcome is not None and outcome.crash:
        return f"the flight crashed{reason}: {outcome.crash}"
    if is_powered:
        return f"the log ends in the air, with the motors running{reason}"
    if track.usable.any():
        t, heights = track.t[track.usable], track.positions[track.usable, 2] - track.positions[track.usable, 2][0]
        if (speed := _hardest_touch(t, heights)) > _HARD_AS_SAMPLED:
            return f"the flight crashed{reason}: its path meets the floor at {speed:.1f} m/s"
        if track.usable[-1] and heights[-1] > _ALOFT + position_errors(track, None)[0][-1]:
            return f"the log ends in the air, {heights[-1]:.2f} m above the floor{reason}"
    return f"the flight was broken off with the motors running{reason}" if was_dropped else ""


def _hardest_touch(t: Array, heights: Array) -> float:
    """m/s of descent just above the floor. The loop may not have felt it, as when the link was down."""
    speeds = (np.interp(t - _WINDOW, t, heights) - heights) / _WINDOW
    return float(speeds[heights < _ALOFT / 2].max(initial=0.0))
