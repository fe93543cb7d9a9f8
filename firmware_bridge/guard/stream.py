"""The plan that a stream of setpoints implies. Velocities are integrated, so that a detour can end on it."""

import cmath
import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfsafe.firmware_bridge.guard.paths import ACCELERATION, POSITION, RATES, VELOCITY, XY, XYZ, YAW, State, Z, at_rest
from cfsafe.firmware_bridge.guard.setpoints import StreamedSetpoint
from cfsafe.flight.settings.vehicle import Vehicle
from cfsafe.flight.vectors import GRAVITY, Array, clamped

BRAKE_AFTER = 0.5  # s of silence
MAX_LEAD = 1.0  # m by which an integrated velocity may lead the drone

# For setpoints of tilt or thrust.
_POSITION_SLACK = 0.12  # m by which their plan may differ from the drone
_VELOCITY_SLACK = 0.2  # m/s, likewise
_MAX_TILT = math.radians(45)
_RESPONSE_TIME = 0.08  # s in which tilt and thrust act

# For setpoints of position.
_BASELINE = 0.085  # s, the least over which a slope is taken, as packets jitter
_MIN_SAMPLE_SPAN = _BASELINE / 8  # s of three samples in a row; of a faster stream some are dropped
_MAX_SAMPLES = 40
_MAX_SMOOTH_SPEED = 4.0  # m/s or rad/s; a stream that seems faster is stepping
_MAX_SMOOTH_CHANGE = 0.6  # share of the speed by which the velocity changes from one slope to the next
_SMALL_STEP = 0.12  # m or rad; to mistake one for the start of a ramp does little harm
_OVERDUE = 1.3  # intervals between samples after which the next is overdue
_MAX_FULL_STATE_AGE = 0.17  # s for which a full state is carried forward on its own velocity
_AXIS_GROUPS = (XY, slice(Z, Z + 1), slice(YAW, YAW + 1))  # each runs smoothly, or does not, as a whole

AxisMask = NDArray[np.bool_]  # one flag for each of x, y and z


class _PoseSample(NamedTuple):
    time: float
    pose: Array  # x, y, z and yaw; NaN on an axis for which the setpoint has no position


class _PoseDifferentiator:
    """Finds the velocity and acceleration of streamed poses, where those run smoothly.

    Without them as a feed-forward, the drone would trail the stream.
    """

    def __init__(self) -> None:
        self._samples: deque[_PoseSample] = deque(maxlen=_MAX_SAMPLES)

    def add(self, now: float, pose: Array) -> None:
        if len(self._samples) > 1 and now - self._samples[-2].time < _MIN_SAMPLE_SPAN:
            self._samples.pop()
        self._samples.append(_PoseSample(now, pose))

    def at(self, now: float) -> State:
        """Returns the newest pose with its derivatives, carried forward until the next pose is overdue."""
        samples = self._spaced_samples()
        if len(samples) == 1:
            return at_rest(samples[0].pose)
        if len(samples) == 2:  # before its first packet it stood still
            samples.append(_PoseSample(samples[1].time - _BASELINE, samples[1].pose))
        newest, middle, oldest = samples
        state = _differentiate(newest, middle, oldest)
        age = now - newest.time
        max_age = _OVERDUE * (newest.time - middle.time)
        state[POSITION] += min(age, max_age) * state[VELOCITY]
        if age >= max_age:
            state[RATES] = 0.0
        return state

    def _spaced_samples(self) -> list[_PoseSample]:
        """Returns up to three samples, the newest first, at least a baseline apart and with no silence between."""
        spaced = [self._samples[-1]]
        for sample in reversed(self._samples):
            if len(spaced) < 3 and _BASELINE <= spaced[-1].time - sample.time < BRAKE_AFTER:
                spaced.append(sample)
        return spaced


def _differentiate(newest: _PoseSample, middle: _PoseSample, oldest: _PoseSample) -> State:
    """Returns the state at the newest sample, by finite differences. Axes that step get no derivatives."""
    last_interval = newest.time - middle.time
    last_step = _pose_difference(newest.pose, middle.pose)
    last_slope = last_step / last_interval
    earlier_slope = _pose_difference(middle.pose, oldest.pose) / (middle.time - oldest.time)
    state = at_rest(newest.pose)
    for axes in _AXIS_GROUPS:
        speed = math.hypot(*last_slope[axes])
        earlier_speed = math.hypot(*earlier_slope[axes])
        change = math.dist(last_slope[axes], earlier_slope[axes])
        if change < _MAX_SMOOTH_CHANGE * max(speed, earlier_speed) and speed < _MAX_SMOOTH_SPEED:
            state[ACCELERATION, axes] = (last_slope - earlier_slope)[axes] / (0.5 * (newest.time - oldest.time))
            state[VELOCITY, axes] = last_slope[axes] + 0.5 * last_interval * state[ACCELERATION, axes]
        elif math.hypot(*last_step[axes]) < _SMALL_STEP:
            state[VELOCITY, axes] = last_slope[axes]
    return state


def _pose_difference(later: Array, earlier: Array) -> Array:
    """Subtracts two poses, with the yaw taken the shorter way round."""
    difference = later - earlier
    difference[YAW] = (difference[YAW] + math.pi) % math.tau - math.pi
    return difference


class SetpointStream:
    """The planned state under one unbroken stream of setpoints.

    An axis for which the setpoint has a position follows that. Any other is integrated from a velocity, or from a
    point mass that is driven by tilt and thrust.
    """

    def __init__(self, start: State, vehicle: Vehicle, now: float) -> None:
        self._state = start.copy()
        self._state_time = now
        self._setpoint = StreamedSetpoint()  # the newest
        self._setpoint_time = now
        self._poses = _PoseDifferentiator()
        horizontal_drag, vertical_drag = vehicle.drag
        self._drag = np.array([horizontal_drag, horizontal_drag, vertical_drag]) / vehicle.mass  # 1/s
        self._tilt = np.zeros(2)  # the point mass's roll and pitch

    @property
    def is_integrated(self) -> bool:
        """Whether the horizontal position is integrated, as opposed to given."""
        return self._setpoint.position is None

    def receive(self, setpoint: StreamedSetpoint, now: float) -> None:
        self._setpoint = setpoint
        self._setpoint_time = now
        x, y = setpoint.position or (None, None)
        self._poses.add(now, np.array([x, y, setpoint.height, setpoint.yaw], dtype=float))  # None becomes NaN

    def advance(self, now: float, drone: State, ground: float, max_thrust: float) -> State:
        """Returns the planned state at `now`. `ground` is the z at which the drone stands. `max_thrust` is in m/s²."""
        state = self._state
        dt = clamped(now - self._state_time, 0.0, BRAKE_AFTER)
        self._state_time = now
        if now - self._setpoint_time > BRAKE_AFTER:
            state[RATES] = 0.0
            return state

        previous_position = state[POSITION, XYZ].copy()
        self._update_rates(dt, max_thrust)
        state[POSITION] += dt * state[VELOCITY]
        given = self._given_state(now)
        is_given = ~np.isnan(given[POSITION])
        state[:, is_given] = given[:, is_given]
        state[POSITION, YAW] = math.remainder(state[POSITION, YAW], math.tau)

        is_integrated = ~is_given[XYZ]
        if state[POSITION, Z] <= ground:  # it neither sinks into the floor nor slides along it
            on_floor = (*previous_position[XY], ground)
            state[POSITION, XYZ] = np.where(is_integrated, on_floor, state[POSITION, XYZ])
            state[VELOCITY, XYZ] = np.where(is_integrated, 0.0, state[VELOCITY, XYZ])

        has_tilt = self._setpoint.tilt is not None
        is_force_driven = np.array([has_tilt, has_tilt, self._setpoint.thrust is not None])
        self._limit_lead(previous_position, drone[POSITION, XYZ], is_integrated & ~is_force_driven)
        self._keep_near_drone(drone, is_force_driven)
        return state

    def _given_state(self, now: float) -> State:
        """Returns the state that the setpoints give outright. Its position is NaN on the other axes."""
        setpoint = self._setpoint
        given = self._poses.at(now)
        if setpoint.position is not None and setpoint.derivatives is not None:
            age = min(now - self._setpoint_time, _MAX_FULL_STATE_AGE)
            given[RATES, XYZ] = setpoint.derivatives
            given[POSITION, XYZ] = np.array([*setpoint.position, setpoint.height]) + age * given[VELOCITY, XYZ]
        return given

    def _update_rates(self, dt: float, max_thrust: float) -> None:
        """Sets the velocities and accelerations: the point mass's, unless the setpoint has a velocity."""
        setpoint = self._setpoint
        state = self._state
        # Horizontal vectors are complex here: x + iy. The heading is that of the middle of the step.
        nose = cmath.rect(1.0, state[POSITION, YAW] + 0.5 * dt * setpoint.yaw_rate)
        self._drive_point_mass(nose, dt, max_thrust)
        state[RATES, YAW] = (setpoint.yaw_rate, 0.0)
        if setpoint.velocity is not None:
            velocity = complex(*setpoint.velocity)
            acceleration = 0j
            if setpoint.is_body_velocity:
                velocity *= nose
                acceleration = 1j * setpoint.yaw_rate * velocity  # centripetal
            state[VELOCITY, XY] = (velocity.real, velocity.imag)
            state[ACCELERATION, XY] = (acceleration.real, acceleration.imag)
        if setpoint.climb is not None:
            state[RATES, Z] = (setpoint.climb, 0.0)

    def _drive_point_mass(self, nose: complex, dt: float, max_thrust: float) -> None:
        """Accelerates a point mass with the drone's drag by tilt and thrust. With no thrust given, it hovers."""
        setpoint = self._setpoint
        state = self._state
        commanded = np.array(setpoint.tilt or (0.0, 0.0))
        tilt = np.where(setpoint.tilt_is_rate, self._tilt + dt * commanded, commanded)
        self._tilt = tilt.clip(-_MAX_TILT, _MAX_TILT)
        roll, pitch = self._tilt.tolist()
        horizontal = nose * complex(math.sin(pitch) * math.cos(roll), -math.sin(roll))
        vertical = math.cos(pitch) * math.cos(roll)
        thrust_axis = np.array([horizontal.real, horizontal.imag, vertical])
        thrust = GRAVITY / vertical if setpoint.thrust is None else setpoint.thrust * max_thrust
        acceleration = thrust * thrust_axis - (0.0, 0.0, GRAVITY) - self._drag * state[VELOCITY, XYZ]
        lag_gain = -math.expm1(-dt / _RESPONSE_TIME)
        state[ACCELERATION, XYZ] += lag_gain * (acceleration - state[ACCELERATION, XYZ])
        state[VELOCITY, XYZ] += dt * state[ACCELERATION, XYZ]

    def _limit_lead(self, previous_position: Array, drone_position: Array, axes: AxisMask) -> None:
        """Keeps the plan's own step from taking it beyond MAX_LEAD. The drone's detours never drag the plan."""
        state = self._state
        lead = np.where(axes, state[POSITION, XYZ] - drone_position, 0.0)
        previous_lead = np.where(axes, previous_position - drone_position, 0.0)
        distance = math.hypot(*lead)
        allowed = max(math.hypot(*previous_lead), MAX_LEAD)
        if distance > allowed:
            outward = lead / distance
            state[POSITION, XYZ] -= (distance - allowed) * outward
            outward_rates = np.maximum(state[RATES, XYZ] @ outward, 0.0)
            state[RATES, XYZ] -= np.outer(outward_rates, outward)

    def _keep_near_drone(self, drone: State, axes: AxisMask) -> None:
        """Pulls the plan to within its slack of the drone.

        Whoever flies by tilt or thrust watches the drone, and would fight a plan that ran on without it.
        """
        for row, slack in ((POSITION, _POSITION_SLACK), (VELOCITY, _VELOCITY_SLACK)):
            error = np.where(axes, self._state[row, XYZ] - drone[row, XYZ], 0.0)
            size = math.hypot(*error)
            if size > slack:
                self._state[row, XYZ] -= error * (1.0 - slack / size)
