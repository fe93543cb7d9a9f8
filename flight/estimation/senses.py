"""Moves the filters on by the drone's own sensors, or by the commands where those are missing, and feels the floor."""

import cmath
import math

from cfsafe.flight.estimation.attitude import GyroAttitude
from cfsafe.flight.estimation.forces import Forces
from cfsafe.flight.estimation.motion import SENSOR_LAG, SIGMAS, VIBRATION_OFFSET, Motion
from cfsafe.flight.estimation.response import MEMORY, ResponseModel
from cfsafe.flight.estimation.source import SourceNoise
from cfsafe.flight.records import COMING_DOWN, SAMPLE_PERIOD, Inertial, Inputs, Phase, Pose
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import GRAVITY, ZERO, add, dot, heading, scaled, subtract

_LONGEST_GAP = 0.08  # s between samples; over more, the commands say more of the motion, as the tilt lags by as much
_NEAR_FLOOR = 0.1  # m; lower down, the floor or its cushion of air may be pushing
_MOVING = 0.08  # m/s; four times the error of the velocity of a drone that stands
_BLOW = 0.9 * GRAVITY  # m/s² from one sample to the next; motors cannot do that, and a touch at 0.2 m/s does


class Senses:
    def __init__(
        self, scenario: Scenario, response: ResponseModel, epoch: float, pose: Pose, first: Inertial, noise: SourceNoise
    ) -> None:
        """`epoch` is the flight time at which the clock read 0."""
        self.attitude = attitude = GyroAttitude(first, scenario.vehicle.modelled_lag)
        turn, bias = heading(pose.attitude) - attitude.yaw, GRAVITY - attitude.force[2]
        self.motion = Motion(epoch + first.stamp, pose.position, noise.error, turn, bias)
        self.forces, self._noise = Forces(scenario.vehicle, response), noise
        self.airborne = self.may_have_touched = self._is_struck = False
        self.impact = 0.0  # m/s of a fall that is being stopped
        self._floor = pose.position[2] - scenario.mission.start[2] + scenario.arena.min[2]  # the z that is read there
        self._felt_at, self._delay = self.motion.time, 0.0  # s, and s that a sample takes to come
        self._obeys_from = 0.0  # s; a fade loses commands too, and the motors take a while to catch up
        self._side_force, self._side_time = 0j, 0.0  # m/s and s, summed since they were last used

    @property
    def height(self) -> float:
        return self.motion.position[2] - self._floor

    def is_fresh(self, t: float) -> bool:
        return t - self._delay - self._felt_at < 2.0 * _LONGEST_GAP

    def update(self, inputs: Inputs, phase: Phase) -> None:
        self.impact, self.may_have_touched, self._delay = 0.0, False, inputs.drone.uplink_delay
        for sample in inputs.drone.inertial:
            if sample.stamp > self.attitude.last.stamp:
                self._feel(sample, inputs.t - inputs.clock + sample.stamp, phase)
        self.keep_up(inputs.t - 0.5 * MEMORY)  # and no further, as samples that are held up may still come
        if phase is Phase.SPOOLING and not self.airborne:
            self._look_for_lift_off()
        elif phase is Phase.WAITING:
            self.airborne = False

    def keep_up(self, t: float) -> None:
        """Go on by the commands, if the state is much older than this."""
        if t - self._delay - self.motion.time > 0.5 * _LONGEST_GAP:
            self._coast(t - self._delay)

    def _coast(self, t: float, turn_variance: float = 0.0) -> None:
        motion = self.motion
        _, velocity = self.forces.carried(motion.time, t, motion.position, motion.velocity)
        acceleration = scaled(subtract(velocity, motion.velocity), 1.0 / (t - motion.time)) if self.airborne else ZERO
        motion.coast(t, acceleration, turn_variance, self._noise.error)

    def _feel(self, sample: Inertial, t: float, phase: Phase) -> None:
        motion, attitude, self._felt_at = self.motion, self.attitude, t
        before, gap, dt = attitude.force, sample.stamp - attitude.last.stamp, t - motion.time
        falling, turn_variance = -motion.velocity[2], attitude.advance(sample)
        is_low = self.height < falling * gap + motion.spread + _NEAR_FLOOR / 3.0
        may_touch = gap > 1.5 * SAMPLE_PERIOD and falling > _MOVING and is_low
        self.may_have_touched |= may_touch
        self._obeys_from = max(self._obeys_from, t + 3.0 * (min(gap, _LONGEST_GAP) - 2.5 * SAMPLE_PERIOD))
        if gap > _LONGEST_GAP or dt < 1e-3:
            self._coast(max(t, motion.time + 1e-6), turn_variance)
            return
        # Two samples say little of what lay between if they differ much, and nothing if that was the floor.
        change = math.dist(attitude.force, before)
        speed_variance = (change * dt) ** 2 / 6.0 + (dt - SAMPLE_PERIOD) ** 2
        if change > _BLOW or may_touch:
            speed_variance += dot(motion.velocity, motion.velocity)
        force = scaled(add(attitude.force, before), 0.5)
        motion.predict(t, force, attitude.turned, turn_variance, speed_variance, self._noise.error)
        if abs(motion.d) > VIBRATION_OFFSET:
            attitude.level(motion.take_tilt())
        self._learn_forces(t - 0.5 * dt - SENSOR_LAG, dt, attitude.force[2] - before[2], falling, phase)

    def _learn_forces(self, t: float, dt: float, rise: float, falling: float, phase: Phase) -> None:
        """`rise` is how much more the accelerometer reads upwards than before. A blow teaches nothing."""
        motion, attitude, forces = self.motion, self.attitude, self.forces
        to_world = cmath.rect(1.0, motion.turn)
        lean = to_world * attitude.commanded_lean
        axis = lean.real, lean.imag, attitude.axis[2]
        miss = forces.unexplained(t, motion.acceleration, motion.velocity, axis)
        was_struck, self._is_struck = self._is_struck, rise > _BLOW or (self._is_struck and miss[2] > 0.5 * _BLOW)
        if self._is_struck or was_struck:
            self.impact = max(self.impact, falling, 1e-3)
            if not self._is_struck:
                motion.stop_falling()
            return
        is_aloft = self.airborne and self.height > _NEAR_FLOOR
        shows_thrust = is_aloft and phase not in COMING_DOWN and motion.time > self._obeys_from
        forces.correct(t, miss, axis, min(dt, 0.5 * _LONGEST_GAP), shows_thrust)
        if is_aloft and forces.push[2] < 0.25 * _BLOW:  # else something carries it, and its friction is no drag
            x, y, _ = add(attitude.force, attitude.axis, -dot(attitude.force, attitude.axis))
            self._side_force, self._side_time = self._side_force + dt * complex(x, y), self._side_time + dt
            if self._side_time > 0.5 * MEMORY:
                motion.take_drag(to_world * self._side_force / self._side_time, forces.drag[0], self._side_time)
                self._side_force, self._side_time = 0j, 0.0

    def _look_for_lift_off(self) -> None:
        """By the accelerometer, since a position that wanders can fake one. It may also have risen in a silence."""
        motion = self.motion
        climb, lift = motion.velocity[2], motion.acceleration[2]
        is_rising = climb > _MOVING and lift > SIGMAS * VIBRATION_OFFSET
        if is_rising or self.height > _NEAR_FLOOR + SIGMAS * motion.spread:
            self.airborne = True
            motion.doubt_senses(VIBRATION_OFFSET / GRAVITY, 0.0)
            self.forces.lift_off(motion.time - 0.5 * SAMPLE_PERIOD - SENSOR_LAG, GRAVITY + lift)
