"""The poses of our own log as a track. The log also holds thrust and velocity, which show when a pose was stuck."""

import math
import re
from array import array
from dataclasses import replace

import numpy as np

from cfsafe.flight.analysis.verification.dropouts import mask_dropouts
from cfsafe.flight.analysis.verification.track import Mask, Origin, Track
from cfsafe.flight.log import FlightLog
from cfsafe.flight.records import Tick
from cfsafe.flight.vectors import UNKNOWN, Array

_STALE = 0.1  # s; an older pose marks its tick as unmeasured
_REFUSED = 0.15  # m between a pose and the controller's estimate, which follows any pose that it believes
_AIRBORNE = 0.03  # m above the first pose
_FROZEN = 0.4  # s for which a flying drone's axis may keep both its position and its velocity to the digit
_STUCK = 2.0  # s for which it may keep the position alone
_UNRECORDED = 0.02  # m that the reported velocity may add up to while the position stays
_STEP = re.compile(r"the position stepped by ([\d.]+) m")  # the event is the only place where a log holds its size


class LoggedPoses:
    def __init__(self) -> None:
        self._rows = array("d")  # t, position, velocity, σ, thrust, refused
        self._stamp, self._has_refused = -math.inf, False
        self._steps: list[tuple[float, float]] = []
        self._sightings: dict[str, array[float]] = {}
        self._sighted_at: dict[str, float] = {}

    def add(self, tick: Tick) -> None:
        inputs, decision = tick.inputs, tick.decision
        pose, thrust, estimate = tick.measured_pose, decision.command.thrust, decision.estimate
        if decision.events:
            self._has_refused |= any(event.name == "position_outlier" for event in decision.events)
            sizes = (_STEP.fullmatch(event.detail) for event in decision.events if event.name == "position_jump")
            self._steps += [(inputs.t, float(size[1])) for size in sizes if size]
        if pose is not None and pose.stamp > self._stamp:
            self._stamp, position = pose.stamp, pose.position
            is_far = estimate is not None and math.dist(position, estimate.position) > _REFUSED
            # A far pose can still show a violation, unless the controller has said that it refuses poses.
            position, refused = UNKNOWN if is_far and self._has_refused else position, is_far and thrust > 0
            t = inputs.t - (inputs.clock - pose.stamp)
            self._rows.extend((t, *position, *(pose.velocity or UNKNOWN), pose.sigma, thrust, refused))
        elif thrust > 0 and inputs.clock - self._stamp > _STALE:
            self._rows.extend((inputs.t, *UNKNOWN, *UNKNOWN, 0.0, thrust, False))
        for name, sighting in inputs.bodies.items():
            if sighting.stamp > self._sighted_at.get(name, -math.inf):
                self._sighted_at[name] = sighting.stamp
                row = inputs.t - (inputs.clock - sighting.stamp), *sighting.position
                self._sightings.setdefault(name, array("d")).extend(row)

    def track(self, log: FlightLog) -> Track:
        rows = np.frombuffer(self._rows).reshape(-1, 10)
        t, positions, source = rows[:, 0], rows[:, 1:4].copy(), log.scenario.position.source
        seen = np.flatnonzero(np.isfinite(positions).all(axis=1))
        stuck = np.zeros((len(t), 3), dtype=bool)
        if len(seen):
            stuck[seen] = _stuck_axes(t[seen], positions[seen], rows[seen, 4:7], rows[seen, 8])
        positions[stuck.all(axis=1)] = np.nan
        name = f"{source} positions logged from {log.info.get('uri', 'the drone')}"
        suspect = stuck.any(axis=1) | (rows[:, 9] > 0)
        origin, sigma = Origin(source), rows[:, 7].copy()
        track = Track(name, t.copy(), positions, log.damage, origin=origin, sigma=sigma, suspect=suspect)
        return mask_dropouts(replace(track, flies_in_gaps=True, steps=tuple(self._steps)))

    def bodies(self) -> dict[str, Track]:
        """The mocap bodies that obstacles follow."""
        tables = {name: np.frombuffer(rows).reshape(-1, 4) for name, rows in self._sightings.items()}
        return {name: Track(name, rows[:, 0], rows[:, 1:], origin=Origin.MOCAP) for name, rows in tables.items()}


def _stuck_axes(t: Array, positions: Array, velocities: Array, thrust: Array) -> Mask:
    """Where an axis keeps its value in a way that no flying drone does, shape (N, 3)."""
    stuck = np.zeros(positions.shape, dtype=bool)
    # Height alone would miss a pose that froze on the floor. A drone that later flew had left it by that thrust.
    aloft = positions[:, 2] > positions[0, 2] + _AIRBORNE
    lifting = float(np.median(thrust[aloft & (thrust > 0)])) if (aloft & (thrust > 0)).any() else 0.0
    flying = (thrust > 0) & (aloft | (thrust > lifting))
    flown = np.concatenate([[0.0], np.cumsum(np.diff(t) * flying[1:])])  # s
    for axis, (position, velocity) in enumerate(zip(positions.T, np.nan_to_num(velocities.T), strict=True)):
        repeats = np.diff(position) == 0
        moved = np.concatenate([[0.0], np.cumsum(np.diff(t) * velocity[1:] * flying[1:])])
        stuck[1:, axis] = (
            _lasting(repeats & (np.diff(velocity) == 0), flown, _FROZEN)
            | _lasting(repeats, flown, _STUCK)
            | _lasting(repeats, moved, _UNRECORDED)
        )
    return stuck


def _lasting(repeats: Mask, total: Array, limit: float) -> Mask:
    """Those stretches of the N - 1 `repeats` over which a running `total`, (N,), changes by more than `limit`."""
    edges = np.flatnonzero(np.diff(repeats, prepend=False, append=False))
    starts, ends = edges[::2], edges[1::2]
    lasting = repeats.copy()
    lasting[repeats] = np.repeat(np.abs(total[ends] - total[starts]) > limit, ends - starts)
    return lasting
