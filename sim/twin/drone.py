"""Airframe, battery and firmware, stepped together."""

import math
from collections.abc import Iterator, Sequence

from flight.settings.scenario import Scenario
from sim.twin.airframe import GRAVITY, Airframe
from sim.twin.battery import Battery
from sim.twin.faults import Faults
from sim.twin.onboard.attitude import AttitudeController
from sim.twin.onboard.builds import PROTOCOLS, hardware_for
from sim.twin.onboard.commander import Commander
from sim.twin.onboard.estimate import PERIOD, OnboardEstimate
from sim.twin.onboard.power import PowerStage, mix
from sim.twin.onboard.supervisor import Supervisor
from sim.twin.tilt_shaping import TiltShaping

_DEGREES = 180.0 / math.pi
_OFF = (0.0, 0.0, 0.0, 0.0)
_AIRBORNE = 0.01  # m above its resting height


class Drone:
    def __init__(self, scenario: Scenario, faults: Faults, noise: Iterator[float]) -> None:
        self.release = scenario.twin.firmware
        self.hardware = hardware = hardware_for(scenario.vehicle.build, self.release)
        self.protocol = PROTOCOLS[self.release]
        self.airframe = Airframe(scenario, hardware.torque_per_force)
        self.battery = Battery(scenario.twin.battery_voltage, 3.35 if hardware.brushless else 3.2)
        self.commander, self.supervisor = Commander(), Supervisor(not hardware.brushless, self.release)
        self.estimate = OnboardEstimate(scenario, faults, noise)
        self.supervisor_info = 0
        self.motors_started_at: float | None = None
        self.touchdown_speed: float | None = None
        self.on_floor = True
        self._controller, self._power = AttitudeController(hardware.brushless), PowerStage(hardware)
        self._shaping = TiltShaping(scenario)
        self._faults, self._force_scale = faults, self.airframe.force_scale
        self._forces: Sequence[float] = _OFF
        self._slow_steps = 0

    def fast_step(self, now: float) -> None:
        """The attitude loops and the physics, at 500 Hz."""
        frame, supervisor = self.airframe, self.supervisor
        roll, pitch, yaw_rate, thrust = self.commander.setpoint
        if thrust and supervisor.obeys_thrust:
            if supervisor.levels_out:
                roll = pitch = yaw_rate = 0.0
            if self._shaping.is_needed:
                roll, pitch = self._shaping.step(roll, pitch)
            (phi, theta, psi), (p, q, r) = frame.angles, frame.rates
            outputs = self._controller.step(
                (roll, pitch, yaw_rate, thrust),
                (_DEGREES * phi, -_DEGREES * theta, _DEGREES * psi),
                (_DEGREES * p, _DEGREES * q, _DEGREES * r),
            )
            self._forces = self._power.forces(mix(thrust, *outputs), self.battery.voltage)
            supervisor.thrust_at = now
            if self.motors_started_at is None:
                self.motors_started_at = now
        else:
            self._forces = _OFF
            if self.on_floor and sum(frame.motors) < 0.01 and math.hypot(*frame.velocity, *frame.rates) < 0.01:
                return  # at rest
        sinking = -frame.velocity[2]
        frame.step(self._forces)
        height = frame.position[2] - frame.resting_height
        if self.on_floor:
            self.on_floor = height < _AIRBORNE
        elif height < 0.003 or sinking + frame.velocity[2] > 0.08:  # only the floor stops a fall so fast
            self.on_floor, self.touchdown_speed = True, max(sinking, self.touchdown_speed or 0.0)

    def slow_step(self, now: float) -> None:
        """Battery, estimate and supervisor, at 100 Hz."""
        frame, active = self.airframe, self._faults.active
        if active:
            self.battery.resting_voltage = active.get("battery", self.battery.resting_voltage)
            self.supervisor.stop_requested |= "locked" in active
        frame.force_scale = self._force_scale * active.get("thrust_scale", 1.0)
        if self._forces is _OFF:
            self._controller.reset(_DEGREES * frame.angles[2])
        self.battery.step(sum(frame.motors) / frame.force_scale / (4.0 * self.hardware.max_force), PERIOD)
        self._power.smooth(self.battery.voltage, round(1e3 * PERIOD))
        self.estimate.update(now, frame.position, frame.velocity, frame.attitude)
        if self._slow_steps % 4 == 0:
            self.supervisor.step(now, now - self.commander.received_at, self.upward_g)
            self.supervisor_info = self.supervisor.info
        self._slow_steps += 1

    @property
    def upward_g(self) -> float:
        frame = self.airframe
        return float(frame.rotation[8]) if self.on_floor else sum(frame.motors) / (frame.mass * GRAVITY)
