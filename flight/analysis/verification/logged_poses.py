"""The poses of our own log as a track. The log also holds thrust and velocity, which show when a pose was stuck."""

import math
import re
from array import array

import numpy as np

from cfsafe.flight.analysis.verification.dropouts import mask_dropouts
from cfsafe.flight.analysis.verification.track import LoggedStep, Mask, Origin, Track
from cfsafe.flight.log import FlightLog
from cfsafe.flight.records import Inputs, Tick
from cfsafe.flight.vectors import UNKNOWN, Array

_STALE_AGE = 0.1  # s; an older pose marks its tick as unmeasured
_REFUSED_DISTANCE = 0.15  # m between a pose and the controller's estimate, which follows any pose that it believes
_AIRBORNE_HEIGHT = 0.03  # m above the first pose
_FROZEN_TIME = 0.4  # s for which a flying drone's axis may keep both its position and its velocity to the digit
_STUCK_TIME = 2.0  # s for which it may keep the position alone
_STUCK_TRAVEL = 0.02  # m that the reported velocity may add up to while the position stays
_STEP_EVENT = re.compile(r"the position stepped by ([\d.]+) m")  # the only place where a log holds a step's size

# Rows are gathered in a flat array of doubles, since a log can have millions.
_ROW = np.dtype(
    [
        ("t", float),
        ("position", float, 3),
        ("velocity", float, 3),
        ("sigma", float),
        ("thrust", float),
        ("is_refused", float),
    ]
)


def flight_time(inputs: Inputs, stamp: float) -> float:
    """Converts a stamp on the host's clock to the time of the flight."""
    return inputs.t - (inputs.clock - stamp)


class LoggedPoses:
    """Gathers the drone's poses, and the sightings of other bodies, from one tick after another."""

    def __init__(self) -> None:
        self._rows = array("d")  # see _ROW
        self._newest_stamp = -math.inf
        self._has_refused_poses = False
        self._steps: list[LoggedStep] = []
        self._sightings: dict[str, array[float]] = {}  # rows of t, x, y, z by the body's name
        self._sighted_at: dict[str, float] = {}

    def add(self, tick: Tick) -> None:
        """Takes what is new in this tick."""
        inputs = tick.inputs
        for event in tick.decision.events:
            if event.name == "position_outlier":
                self._has_refused_poses = True
            elif event.name == "position_jump" and (step := _STEP_EVENT.fullmatch(event.detail)):
                self._steps.append(LoggedStep(inputs.t, float(step[1])))
        self._add_pose(tick)
        for name, sighting in inputs.bodies.items():
            if sighting.stamp > self._sighted_at.get(name, -math.inf):
                self._sighted_at[name] = sighting.stamp
                rows = self._sightings.setdefault(name, array("d"))
                rows.extend((flight_time(inputs, sighting.stamp), *sighting.position))

    def track(self, log: FlightLog) -> Track:
        """The drone's track. A pose is missing if all its axes were stuck, and suspect if one was."""
        rows = np.frombuffer(self._rows, _ROW)
        positions = rows["position"].copy()
        seen = np.isfinite(positions).all(axis=1)
        is_stuck = np.zeros(positions.shape, dtype=bool)
        if seen.any():
            is_stuck[seen] = _stuck_axes(rows["t"][seen], positions[seen], rows["velocity"][seen], rows["thrust"][seen])
        positions[is_stuck.all(axis=1)] = np.nan
        source = log.scenario.position.source
        track = Track(
            source=f"{source} positions logged from {log.info.get('uri', 'the drone')}",
            t=rows["t"].copy(),
            positions=positions,
            damage=log.damage,
            origin=Origin(source),
            sigma=rows["sigma"].copy(),
            suspect=is_stuck.any(axis=1) | (rows["is_refused"] > 0),
            flies_in_gaps=True,
            steps=tuple(self._steps),
        )
        return mask_dropouts(track)

    def bodies(self) -> dict[str, Track]:
        """The tracks of the mocap bodies that obstacles follow."""
        tables = {name: np.frombuffer(rows).reshape(-1, 4) for name, rows in self._sightings.items()}
        return {name: Track(name, rows[:, 0], rows[:, 1:], origin=Origin.MOCAP) for name, rows in tables.items()}

    def _add_pose(self, tick: Tick) -> None:
        """Adds a row for a new pose, or an empty one if the motors run without a recent pose."""
        inputs = tick.inputs
        pose = tick.measured_pose
        thrust = tick.decision.command.thrust
        if pose is not None and pose.stamp > self._newest_stamp:
            self._newest_stamp = pose.stamp
            estimate = tick.decision.estimate
            is_far = estimate is not None and math.dist(pose.position, estimate.position) > _REFUSED_DISTANCE
            # A far pose can still show a violation, unless the controller has said that it refuses poses.
            position = UNKNOWN if is_far and self._has_refused_poses else pose.position
            velocity = pose.velocity or UNKNOWN
            is_refused = is_far and thrust > 0
            self._rows.extend((flight_time(inputs, pose.stamp), *position, *velocity, pose.sigma, thrust, is_refused))
        elif thrust > 0 and inputs.clock - self._newest_stamp > _STALE_AGE:
            self._rows.extend((inputs.t, *UNKNOWN, *UNKNOWN, 0.0, thrust, False))


def _stuck_axes(t: Array, positions: Array, velocities: Array, thrust: Array) -> Mask:
    """Where an axis keeps its value in a way that no flying drone does, shape (N, 3)."""
    is_aloft = positions[:, 2] > positions[0, 2] + _AIRBORNE_HEIGHT
    is_powered = thrust > 0
    # Height alone would miss a pose that froze on the floor. A drone that later flew had left it by that thrust.
    thrust_aloft = thrust[is_aloft & is_powered]
    lifting_thrust = float(np.median(thrust_aloft)) if len(thrust_aloft) else 0.0
    is_flying = is_powered & (is_aloft | (thrust > lifting_thrust))
    flying_spans = np.where(is_flying[1:], np.diff(t), 0.0)
    flying_time = np.concatenate([[0.0], np.cumsum(flying_spans)])

    is_stuck = np.zeros(positions.shape, dtype=bool)
    for axis in range(3):
        velocity = np.nan_to_num(velocities[:, axis])
        repeats = np.diff(positions[:, axis]) == 0
        reported_travel = np.concatenate([[0.0], np.cumsum(flying_spans * velocity[1:])])
        is_stuck[1:, axis] = (
            _runs_exceeding(repeats & (np.diff(velocity) == 0), flying_time, _FROZEN_TIME)
            | _runs_exceeding(repeats, flying_time, _STUCK_TIME)
            | _runs_exceeding(repeats, reported_travel, _STUCK_TRAVEL)
        )
    return is_stuck


def _runs_exceeding(repeats: Mask, total: Array, limit: float) -> Mask:
    """Those runs of the N - 1 `repeats` over which a running `total`, (N,), changes by more than `limit`."""
    edges = np.flatnonzero(np.diff(repeats, prepend=False, append=False))
    starts, ends = edges.reshape(-1, 2).T
    exceeding = repeats.copy()
    exceeding[repeats] = np.repeat(np.abs(total[ends] - total[starts]) > limit, ends - starts)
    return exceeding
