"""The plan that a stream of setpoints implies. Velocities are integrated, so that a detour can end on it."""

import cmath
import math
from collections import deque

import numpy as np

from cfsafe.firmware_bridge.guard.paths import State
from cfsafe.firmware_bridge.guard.setpoints import Streamed
from cfsafe.flight.settings.vehicle import Vehicle
from cfsafe.flight.vectors import GRAVITY, Array, clamped

BRAKE_AFTER = 0.5  # s of silence
LEASH = 1.0  # m by which an integrated velocity may lead the drone
_SLACK = 0.12, 0.2  # m and m/s by which a plan of tilt or thrust may differ from the drone
_WINDOW = 0.085  # s, the least over which a slope is taken, as packets jitter
_FASTEST = 4.0  # m/s or rad/s; a stream that seems faster is stepping
_SMALL_STEP = 0.12  # m or rad; to mistake one for the start of a ramp does little harm
_STEEPEST = math.radians(45)
_RESPONSE = 0.08  # s in which tilt and thrust act
_GROUPS = slice(0, 2), slice(2, 3), slice(3, 4)


class _Trend:
    """Velocity and acceleration of streamed positions, where those run smoothly. Else the drone trails them."""

    def __init__(self) -> None:
        self._samples: deque[tuple[float, Array]] = deque(maxlen=40)

    def add(self, now: float, point: Array) -> None:
        """NaN stands for an axis that has no position."""
        if len(self._samples) > 1 and now - self._samples[-2][0] < _WINDOW / 8:
            self._samples.pop()
        self._samples.append((now, point))

    def at(self, now: float) -> State:
        picked = [self._samples[-1]]
        for sample in reversed(self._samples):
            if len(picked) < 3 and _WINDOW <= picked[-1][0] - sample[0] < BRAKE_AFTER:
                picked.append(sample)
        state = np.vstack([picked[0][1], np.zeros((2, 4))])
        if len(picked) < 2:
            return state
        picked.append((picked[-1][0] - _WINDOW, picked[-1][1]))  # before its first packet it stood still
        (last, _), (middle, _), (first, _) = picked = picked[:3]
        steps = -np.diff([point for _, point in picked], axis=0)
        steps[:, 3] = (steps[:, 3] + math.pi) % math.tau - math.pi
        new, old = steps / [[last - middle], [middle - first]]
        for group in _GROUPS:
            speed, change = math.hypot(*new[group]), math.dist(new[group], old[group])
            if change < 0.6 * max(speed, math.hypot(*old[group])) and speed < _FASTEST:
                state[2, group] = (new - old)[group] / (0.5 * (last - first))
                state[1, group] = new[group] + 0.5 * (last - middle) * state[2, group]
            elif math.hypot(*steps[0, group]) < _SMALL_STEP:
                state[1, group] = new[group]
        ahead = 1.3 * (last - middle)  # by then the next is overdue
        state[0] += min(now - last, ahead) * state[1]
        state[1:] *= now - last < ahead
        return state


class Stream:
    def __init__(self, start: State, vehicle: Vehicle, now: float) -> None:
        self.state, self.heard_at = start.copy(), now
        self._wanted, self._trend, self._t = Streamed(), _Trend(), now
        self._drag = np.array([vehicle.drag[0], vehicle.drag[0], vehicle.drag[1]]) / vehicle.mass
        self._tilt = np.zeros(2)

    @property
    def is_integrated(self) -> bool:
        return self._wanted.place is None

    def receive(self, wanted: Streamed, now: float) -> None:
        self._wanted, self.heard_at = wanted, now
        self._trend.add(now, np.array([*(wanted.place or (None, None)), wanted.height, wanted.yaw], dtype=float))

    def advance(self, now: float, drone: State, ground: float, max_thrust: float) -> State:
        """`ground` is the z at which the drone stands, and `max_thrust` is in m/s²."""
        wanted, state, dt, self._t = self._wanted, self.state, clamped(now - self._t, 0.0, BRAKE_AFTER), now
        if now - self.heard_at > BRAKE_AFTER:
            state[1:] = 0.0
            return state
        given = self._trend.at(now)
        if wanted.derivatives is not None:
            given[0, :3], given[1:, :3] = (*(wanted.place or ()), wanted.height), wanted.derivatives
            given[0, :3] += min(now - self.heard_at, 2.0 * _WINDOW) * given[1, :3]
        is_free, before = np.isnan(given[0]), state[0, :3].copy()
        self._drive(wanted, dt, max_thrust)
        state[0] += dt * state[1]
        state[:, ~is_free] = given[:, ~is_free]
        state[0, 3] = math.remainder(state[0, 3], math.tau)
        if state[0, 2] <= ground:  # it neither sinks into the floor nor slides along it
            state[0, :3] = np.where(is_free[:3], (*before[:2], ground), state[0, :3])
            state[1, :3] *= ~is_free[:3]
        is_pushed = np.array([wanted.tilt is not None] * 2 + [wanted.thrust is not None])
        self._hold_back(before, drone[0, :3], is_free[:3] & ~is_pushed)
        # Whoever flies by tilt or thrust watches the drone, and would fight a plan that ran on without it.
        for row, slack in enumerate(_SLACK):
            apart = (state[row, :3] - drone[row, :3]) * is_pushed
            state[row, :3] -= apart * (1.0 - slack / max(math.hypot(*apart), slack))
        return state

    def _drive(self, wanted: Streamed, dt: float, max_thrust: float) -> None:
        """Sets the velocities. Tilt and thrust move a point mass that has the drone's drag."""
        state, nose = self.state, cmath.rect(1.0, self.state[0, 3] + 0.5 * dt * wanted.yaw_rate)
        asked = np.array(wanted.tilt or (0.0, 0.0))
        self._tilt = np.where(wanted.is_rate, self._tilt + dt * asked, asked).clip(-_STEEPEST, _STEEPEST)
        roll, pitch = self._tilt.tolist()
        lean = nose * complex(math.sin(pitch) * math.cos(roll), -math.sin(roll))
        upright = math.cos(pitch) * math.cos(roll)
        thrust = GRAVITY / upright if wanted.thrust is None else wanted.thrust * max_thrust
        push = thrust * np.array([lean.real, lean.imag, upright]) - (0.0, 0.0, GRAVITY) - self._drag * state[1, :3]
        state[2, :3] -= math.expm1(-dt / _RESPONSE) * (push - state[2, :3])
        state[1, :3] += dt * state[2, :3]
        state[1:, 3] = wanted.yaw_rate, 0.0
        if wanted.velocity is not None:
            pace = complex(*wanted.velocity) * (nose if wanted.is_forward else 1.0)
            swing = 1j * wanted.yaw_rate * pace * wanted.is_forward
            state[1:, :2] = (pace.real, pace.imag), (swing.real, swing.imag)
        if wanted.climb is not None:
            state[1:, 2] = wanted.climb, 0.0

    def _hold_back(self, before: Array, drone: Array, is_free: Array) -> None:
        """The plan's own step may not take it beyond the leash. The drone's detours never drag it."""
        state = self.state
        lead, allowed = (state[0, :3] - drone) * is_free, max(math.hypot(*(before - drone) * is_free), LEASH)
        if (distance := math.hypot(*lead)) > allowed:
            outward = lead / distance
            state[0, :3] -= (distance - allowed) * outward
            state[1:, :3] -= np.outer(np.maximum(state[1:, :3] @ outward, 0.0), outward)
