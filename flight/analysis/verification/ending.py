"""How a record ends: on the floor, in the air, or on course for an obstacle."""

import numpy as np

from cfsafe.flight.analysis.verification.track import Track, interpolate
from cfsafe.flight.analysis.verification.uncertainty import position_errors
from cfsafe.flight.geometry import Shape
from cfsafe.flight.records import Outcome
from cfsafe.flight.supervisor.floor import HARD_LANDING
from cfsafe.flight.vectors import Array

_ALOFT = 0.15  # m above the floor, beyond the position's error
_NEAR_FLOOR = 0.075  # m
_REST_TIME = 0.5  # s for which a drone that has landed stays within _REST_RANGE
_REST_RANGE = 0.02  # m
_VELOCITY_WINDOW = 0.05  # s, the least over which a velocity is taken
_HARD_AS_SAMPLED = 0.9 * HARD_LANDING  # m/s; a fall ends faster than its last samples show


def has_landed(track: Track) -> bool:
    """Whether the drone has flown, and then rests as low as it ever was."""
    t, positions = track.usable_samples()
    since = max(int(np.searchsorted(t, t[-1] - _REST_TIME, side="right")) - 1, 0)
    is_resting = np.ptp(positions[since:], axis=0).max() < _REST_RANGE
    heights = positions[:, 2] - np.percentile(positions[:, 2], 1)
    return bool(is_resting and heights[-1] < _NEAR_FLOOR and heights.max() > _ALOFT)


def unstoppable_speed(barrier: Shape, t: Array, positions: Array, error: float, acceleration: float) -> float | None:
    """The speed at the last sample, if the hardest braking from there would still end in the barrier."""
    if len(t) < 2:
        return None
    window = min(max(_VELOCITY_WINDOW, t[-1] - t[-2]), t[-1] - t[0])
    early, late, last = interpolate(t[-1] - window * np.array([2, 1, 0]), t, positions)
    velocity = (last - late) / window
    if t[-1] - t[0] >= 2.0 * window:  # that mean trails the end by half a window, which matters in a fall
        gain = (last - 2.0 * late + early) / (2.0 * window)
        largest_gain = 0.5 * acceleration * window
        velocity += gain * min(1.0, largest_gain / max(float(np.linalg.norm(gain)), 1e-9))
    speed = float(np.linalg.norm(velocity))
    braking_time = speed / acceleration
    stopping_point = last + 0.5 * braking_time * velocity
    clearance = barrier.chord_clearance(t[-1:], t[-1:] + braking_time, last[None], stopping_point[None])
    return None if clearance[0] > error else speed


def bad_ending(outcome: Outcome | None, track: Track, is_powered: bool, was_dropped: bool) -> str:
    """Says how a flight of ours ended. Empty if that was gently on the floor.

    `is_powered` says that its last command had thrust, and `was_dropped` that it could not be steered to the end.
    """
    reason = "" if outcome is None else f" ({outcome.end_reason})"
    if outcome is not None and outcome.crash:
        return f"the flight crashed{reason}: {outcome.crash}"
    if is_powered:
        return f"the log ends in the air, with the motors running{reason}"
    if track.usable.any():
        t, positions = track.usable_samples()
        heights = positions[:, 2] - positions[0, 2]
        speed = _touchdown_speed(t, heights)
        if speed > _HARD_AS_SAMPLED:
            return f"the flight crashed{reason}: its path meets the floor at {speed:.1f} m/s"
        errors, _ = position_errors(track, None)
        if track.usable[-1] and heights[-1] > _ALOFT + errors[-1]:
            return f"the log ends in the air, {heights[-1]:.2f} m above the floor{reason}"
    return f"the flight was broken off with the motors running{reason}" if was_dropped else ""


def _touchdown_speed(t: Array, heights: Array) -> float:
    """The fastest descent just above the floor, in m/s. The loop may not have felt it, as when the link was down."""
    speeds = (np.interp(t - _VELOCITY_WINDOW, t, heights) - heights) / _VELOCITY_WINDOW
    return float(speeds[heights < _NEAR_FLOOR].max(initial=0.0))
