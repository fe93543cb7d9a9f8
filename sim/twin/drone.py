"""Airframe, sensors, battery and firmware, stepped together."""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from cfsafe.flight.compiled import entry_point
from cfsafe.flight.errors import InputError
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.settings.twin import MAX_STATIONS
from cfsafe.flight.vectors import Array
from cfsafe.sim.twin import fast_loop
from cfsafe.sim.twin.airframe import Airframe
from cfsafe.sim.twin.battery import Battery
from cfsafe.sim.twin.dynamics import STEP, set_up_dynamics
from cfsafe.sim.twin.fast_loop import DRONE_STATE, TRACK_ROWS, Readings
from cfsafe.sim.twin.faults import Faults
from cfsafe.sim.twin.gusts import Gusts
from cfsafe.sim.twin.imu import set_up_imu
from cfsafe.sim.twin.lighthouse import STATION, set_up_lighthouse, station_positions
from cfsafe.sim.twin.noise import top_up
from cfsafe.sim.twin.onboard.attitude import set_up_pids
from cfsafe.sim.twin.onboard.builds import PROTOCOLS, hardware_for
from cfsafe.sim.twin.onboard.commander import IDLE, Commander
from cfsafe.sim.twin.onboard.deck import HEARTBEAT
from cfsafe.sim.twin.onboard.estimator import apply_parameters, queue_measurement, set_up_estimator
from cfsafe.sim.twin.onboard.memories import Memories
from cfsafe.sim.twin.onboard.power import set_up_power
from cfsafe.sim.twin.onboard.supervisor import Supervisor
from cfsafe.sim.twin.onboard.variables import parameters, stored_parameters
from cfsafe.sim.twin.outages import Outages
from cfsafe.sim.twin.spatial import GRAVITY, add_scaled, scaled
from cfsafe.sim.twin.tilt_shaping import set_up_shaping

_SLOW_STEP = 0.01  # s
_AIRBORNE, _TOUCHING = 0.01, 0.003  # m above the floor
_SETTLING_TIME = 2.0  # s that the drone has stood on its start before anyone connects


class SharedRoom(NamedTuple):
    """What gives several drones the same stations, the same errors in them, and the same gusts."""

    scenario: Scenario  # with all the drones
    seed: int


class SimulatedDrone:
    def __init__(
        self, scenario: Scenario, faults: Faults, random: np.random.Generator, room: SharedRoom | None
    ) -> None:
        self.release = scenario.twin.firmware
        self.hardware = hardware = hardware_for(scenario.vehicle.build, self.release)
        self.protocol = PROTOCOLS[self.release]
        self.params = stored_parameters(parameters(scenario), scenario.twin.params)
        self.station_count = len(station_positions(scenario))
        if any(fault.kind == "station_lost" and (fault.value or 1) > self.station_count for fault in scenario.fault):
            raise InputError(f"fault: `value` of station_lost must be from 1 to {self.station_count}, as twin.stations")
        truth = scenario.twin
        self.battery = Battery(truth.battery_voltage, 3.35 if hardware.brushless else 3.2, truth.battery_capacity)
        self.commander, self.supervisor = Commander(), Supervisor(not hardware.brushless, self.release)
        self.supervisor_info = 0
        self.motors_started_at: float | None = None
        self.contacts: list[tuple[float, float]] = []  # time and sinking speed of each return to the floor
        self.on_floor, self.downwash = True, 0.0  # the latter in N, from drones above it
        self._faults, self._random, self._had_faults = faults, random, False
        self._force_scale = scenario.vehicle.thrust_gain * scenario.twin.thrust_scale
        self._has_deck = scenario.position.source == "lighthouse"
        self._load, self._slow_steps = 0.0, 0
        self._track: list[Array] = []
        chance = random if room is None else np.random.default_rng([room.seed, 1])
        self._set_up_parts(scenario, scenario if room is None else room.scenario, chance)
        outage_seeds = random.spawn(1)[0].integers(2**62, size=self.station_count).tolist()
        has_outages = self._has_deck and truth.station_outage > 0.0
        self._outages = [Outages(truth.station_outage, seed) for seed in outage_seeds if has_outages]
        self.memories = Memories(self._stations[: self.station_count * self._has_deck])
        self._wind, self._gusts = truth.wind, Gusts(truth.gust, int(chance.integers(2**62))) if truth.gust else None
        self.airframe = frame = Airframe(scenario)
        self._act = entry_point(fast_loop.act, self._memory, IDLE)
        self._sense = entry_point(fast_loop.sense, self._memory, self._stations, frame.pose, frame.speeds)
        self._read = entry_point(fast_loop.read, self._memory)
        self._supply = entry_point(fast_loop.supply, self._memory, 0.0)
        self.apply_parameters()
        self._apply_faults()
        self.put_on_start()

    @property
    def touchdown_speed(self) -> float | None:
        """The hardest contact with the floor, in m/s."""
        return max((speed for _, speed in self.contacts), default=None)

    @property
    def thrust(self) -> float:
        """N of all its rotors."""
        return float(4.0 * self._load * self._power["max_force"])

    @property
    def tumbled(self) -> bool:
        """Whether it was ever truly tilted past 90°."""
        return bool(self._parts["has_tumbled"])

    def put_on_start(self) -> None:
        """Stand it on its start, and give its estimator time to settle there."""
        self.airframe.put_on_start()
        self._save_track()
        set_up_estimator(self._estimator, self._has_deck)
        self._stand(0.1)  # for the IMU's filters
        self._estimator["reset_in"] = 1
        self._stand(_SETTLING_TIME)
        self.readings = Readings(*self._read(self._memory)[1])

    def apply_parameters(self) -> None:
        self.supervisor.stop_requested |= bool(self.params.values["stabilizer.stop"])
        apply_parameters(self._estimator, self.params.values)

    def take_external(self, measured: tuple[float, ...]) -> None:
        """A forwarded position, or position and quaternion."""
        if math.isfinite(sum(measured)):
            queue_measurement(self._estimator, measured)
        elif self._estimator["uses_kalman"]:
            self.supervisor.stop_requested = True  # the firmware does not check, and NaN would reach its PIDs

    def take_track(self) -> Array:
        """For each step since the last call: true position, velocity and angles, then the estimated ones."""
        self._save_track()
        rows, self._track = np.concatenate(self._track), []
        return rows

    def fast_step(self, now: float) -> None:
        """The attitude loops, the physics and the estimator, at 500 Hz."""
        frame, supervisor, setpoint = self.airframe, self.supervisor, self.commander.setpoint
        if setpoint[3] and supervisor.obeys_thrust:
            if supervisor.levels_out:
                setpoint = 0.0, 0.0, 0.0, setpoint[3]
            supervisor.thrust_at = now
            if self.motors_started_at is None:
                self.motors_started_at = now
        else:
            setpoint = IDLE
        force, torque = self._act(self._memory, setpoint)
        velocity, spin = frame.speeds
        if self.downwash:
            force = force[0], force[1], force[2] - self.downwash
        if setpoint is not IDLE or not self.on_floor or self._load > 0.02 or math.hypot(*velocity, *spin) > 0.01:
            frame.step(force, torque)  # else it is at rest
        gap = self._sense(self._memory, self._stations, frame.pose, frame.speeds)
        if self.on_floor:
            self.on_floor = gap < _AIRBORNE
        elif gap < _TOUCHING or (gap < 0.1 and frame.speeds[0][2] - velocity[2] > 0.08):  # or it bounced within a step
            self.on_floor = True
            self.contacts.append((now + STEP, max(-velocity[2], -frame.speeds[0][2], 0.0)))

    def slow_step(self, now: float, next_log_in: float) -> None:
        """Faults, battery, gusts and the supervisor, at 100 Hz. The log is next read in `next_log_in` seconds."""
        parts, active = self._parts, self._faults.active
        if active or self._had_faults:
            self._apply_faults()
        if active and self._faults.take("estimator_reset") is not None:
            self._estimator["reset_in"] = max(round(1e3 * next_log_in), 1)  # just as the log is read, so that it shows
        if self._outages and self.motors_started_at is not None:
            self._stations["is_missing"][: self.station_count] = [
                station.is_missing(now - self.motors_started_at) for station in self._outages
            ]
        self.battery.step(self._load, _SLOW_STEP)
        self._replenish()
        if self._gusts is not None:
            parts["dynamics"]["wind"] = add_scaled(self._wind, self._gusts.at(now), 1.0)
        if self._slow_steps % 4 == 0:
            force = scaled(self.readings.specific_force, 1 / GRAVITY)
            self.supervisor.step(now, now - self.commander.received_at, force)
            self.supervisor_info, self._estimator["is_flying"] = self.supervisor.info, self.supervisor.is_flying
            if parts["track_rows"] > TRACK_ROWS - 32:
                self._save_track()
        self._slow_steps += 1

    def take_readings(self) -> None:
        """Renews what the log can read."""
        self._load, fields = self._read(self._memory)
        readings = Readings(*fields)
        self.readings = self._as_logged(readings) if self._faults.active and self._has_deck else readings

    def _set_up_parts(self, scenario: Scenario, room: Scenario, chance: np.random.Generator) -> None:
        self._memory, self._stations = np.zeros(1, DRONE_STATE), np.zeros(MAX_STATIONS + 1, STATION)
        self._parts = parts = self._memory[0]
        self._estimator, self._power, self._noise = parts["estimator"], parts["power"], parts["noise"]
        set_up_dynamics(parts["dynamics"], scenario, self.hardware.torque_per_force, self._random)
        set_up_imu(parts["accelerometer"], parts["gyro"], scenario.twin, self.hardware.brushless, self._random)
        set_up_shaping(parts["shaping"], scenario)
        set_up_pids(parts["pids"], self.hardware.brushless)
        set_up_power(self._power, self.hardware, self.battery.voltage)
        if self._has_deck:
            set_up_lighthouse(parts["lighthouse"], self._stations, scenario, chance, room)
            parts["deck"]["heartbeat_phase"] = self._random.integers(HEARTBEAT)

    def _replenish(self) -> None:
        if self._supply(self._memory, self.battery.voltage):
            top_up(self._noise, self._random)

    def _stand(self, seconds: float) -> None:
        """Time that passes for the sensors and the estimator alone, and leaves no track."""
        for step in range(round(seconds / STEP)):
            if step % 5 == 0:
                self._replenish()
            self._sense(self._memory, self._stations, self.airframe.pose, self.airframe.speeds)
        self._parts["track_rows"] = 0

    def _save_track(self) -> None:
        parts = self._parts
        self._track.append(parts["track"][: parts["track_rows"]].reshape(-1, 18).copy())
        parts["track_rows"] = 0

    def _apply_faults(self) -> None:
        faults, active, lighthouse = self._faults, self._faults.active, self._parts["lighthouse"]
        self._had_faults = bool(active)
        self.battery.resting_voltage = active.get("battery", self.battery.resting_voltage)
        self.supervisor.stop_requested |= "locked" in active
        self._parts["dynamics"]["force_scale"] = self._force_scale * active.get("thrust_scale", 1.0)
        if self._has_deck:
            hidden = faults.hidden_stations
            is_dark = "position_lost" in active
            self._stations["is_hidden"] = [is_dark or n + 1 in hidden for n in range(len(self._stations))]
            lighthouse["shift"], lighthouse["deck_turn"] = active.get("position_step", 0.0), faults.heading_error
            lighthouse["reflection"] = faults.take("position_outlier") or lighthouse["reflection"]

    def _as_logged(self, readings: Readings) -> Readings:
        """No sensor can make the filter repeat itself or give NaN, so these faults lie between it and the log."""
        if "position_frozen" in self._faults.active:
            return replace(self.readings, specific_force=readings.specific_force, rates=readings.rates)
        if "position_stuck" in self._faults.active:
            return replace(readings, position=self._faults.with_stuck_axis(readings.position, self.readings.position))
        if "position_nan" in self._faults.active:
            return replace(readings, position=(math.nan, *readings.position[1:]))
        return readings
