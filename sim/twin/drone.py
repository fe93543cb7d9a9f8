"""The simulated drone: airframe, sensors, battery and firmware, stepped together."""

import math
from typing import NamedTuple

import numpy as np

from cfsafe.flight.errors import InputError
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.settings.twin import MAX_STATIONS
from cfsafe.flight.vectors import ZERO, Array
from cfsafe.sim.twin.airframe import Airframe
from cfsafe.sim.twin.battery import set_up_battery
from cfsafe.sim.twin.dynamics import STEP, set_up_dynamics
from cfsafe.sim.twin.fast_loop import DRONE_STATE, compiled_entry_points
from cfsafe.sim.twin.faults import Faults
from cfsafe.sim.twin.gusts import Gusts
from cfsafe.sim.twin.imu import set_up_imu
from cfsafe.sim.twin.lighthouse import STATION, set_up_lighthouse, station_positions
from cfsafe.sim.twin.noise import refill_if_low
from cfsafe.sim.twin.onboard.builds import PROTOCOLS, hardware_for
from cfsafe.sim.twin.onboard.commander import OnboardCommander
from cfsafe.sim.twin.onboard.controller import set_up_controller
from cfsafe.sim.twin.onboard.deck import HEARTBEAT
from cfsafe.sim.twin.onboard.estimator import apply_parameters, queue_measurement, set_up_estimator
from cfsafe.sim.twin.onboard.log_values import LogFaults
from cfsafe.sim.twin.onboard.memories import Memories
from cfsafe.sim.twin.onboard.planner import OnboardPlanner
from cfsafe.sim.twin.onboard.power import set_up_power
from cfsafe.sim.twin.onboard.setpoints import IDLE, THRUST, Setpoint
from cfsafe.sim.twin.onboard.supervisor import OnboardSupervisor
from cfsafe.sim.twin.onboard.variables import parameters, stored_parameters
from cfsafe.sim.twin.outages import Outages
from cfsafe.sim.twin.spatial import add, euler_angles
from cfsafe.sim.twin.tilt_shaping import set_up_shaping
from cfsafe.sim.twin.truth import TruthCollector

_SLOW_STEP = 0.01  # s
STEPS_PER_SLOW_STEP = round(_SLOW_STEP / STEP)
_SUPERVISOR_PERIOD = 4  # slow steps

_AIRBORNE_GAP = 0.01  # m above the floor, from which a drone that stood has left it
_TOUCHING_GAP = 0.003  # m above the floor, under which a drone that flew touches it
_BOUNCE_GAP = 0.1  # m above the floor, under which a sudden gain of upward speed is a bounce
_BOUNCE_SPEED_GAIN = 0.08  # m/s in one step
_RESTING_LOAD = 0.02  # share of full thrust, up to which motors that run down cannot move the drone
_RESTING_SPEED = 0.01  # m/s and rad/s, on all six axes together

_IMU_SETTLING_TIME = 0.1  # s for the IMU's filters, before the estimator starts
_ESTIMATOR_SETTLING_TIME = 2.0  # s that the drone has stood on its start before anyone connects


class SharedRoom(NamedTuple):
    """What gives several drones the same stations, the same errors in them, and the same gusts."""

    scenario: Scenario  # with all the drones
    seed: int


class SimulatedDrone:
    """All that flies. What runs at 500 Hz is in the kernels of `fast_loop`, and this class holds their state."""

    def __init__(
        self, scenario: Scenario, faults: Faults, random: np.random.Generator, room: SharedRoom | None
    ) -> None:
        self.release = scenario.twin.firmware
        self.hardware = hardware_for(scenario.vehicle.build, self.release)
        self.protocol = PROTOCOLS[self.release]
        self.params = stored_parameters(parameters(scenario), scenario.twin.params)
        self.planner = OnboardPlanner(self.params.values, self._estimated_state)
        self.commander = OnboardCommander(self.planner)
        self.supervisor = OnboardSupervisor(arms_itself=not self.hardware.brushless, release=self.release)
        self.supervisor_info = 0  # as the log has it, from the supervisor's last step
        self.station_count = len(station_positions(scenario))
        _check_station_faults(scenario, self.station_count)

        self.motors_started_at: float | None = None
        self.on_floor = True
        self.contacts: list[tuple[float, float]] = []  # time and sinking speed of each return to the floor
        self.downwash = 0.0  # N downwards, from drones above it
        self._load = 0.0  # the motors' share of full thrust, when the log was last read
        self._slow_steps_done = 0

        self._random = random
        self._faults = faults
        self._had_faults = False
        self._log_faults = LogFaults()
        self._has_deck = scenario.position.source == "lighthouse"
        self._force_scale = scenario.vehicle.thrust_gain * scenario.twin.thrust_scale
        self._steady_wind = scenario.twin.wind

        # These draw from the generators, so a seed gives the same drone only while they keep their order.
        room_random = random if room is None else np.random.default_rng([room.seed, 1])
        self._set_up_state(scenario, scenario if room is None else room.scenario, room_random)
        self._outages = self._draw_outages(scenario.twin.station_outage)
        self._gusts = Gusts(scenario.twin.gust, int(room_random.integers(2**62))) if scenario.twin.gust else None

        self.memories = Memories(self._stations[: self.station_count] if self._has_deck else [], self.planner.memory)
        self.airframe = Airframe(scenario)
        self._kernels = compiled_entry_points()
        self.apply_parameters()
        self._apply_faults()
        self.put_on_start()

    @property
    def touchdown_speed(self) -> float | None:
        """The hardest contact with the floor, in m/s."""
        return max((speed for _, speed in self.contacts), default=None)

    @property
    def thrust(self) -> float:
        """The force of all four rotors, in N."""
        return 4.0 * self._load * self.hardware.max_force

    @property
    def tumbled(self) -> bool:
        """Whether it was ever truly tilted past 90°."""
        return bool(self.state["has_tumbled"])

    def put_on_start(self) -> None:
        """Stand the drone on its start, and give its estimator time to settle there."""
        self.airframe.put_on_start()
        set_up_estimator(self._estimator, self._has_deck)
        with self._truth.paused():
            self._stand(_IMU_SETTLING_TIME)
            self._estimator["reset_in"] = 1
            self._stand(_ESTIMATOR_SETTLING_TIME)
        self._kernels.read_log(self._state_array, LogFaults())

    def apply_parameters(self) -> None:
        """Make the firmware act on the present values of `params`."""
        if self.params.values["stabilizer.stop"]:
            self.supervisor.stop_requested = True
        apply_parameters(self._estimator, self.params.values)

    def receive_measurement(self, measured: tuple[float, ...]) -> None:
        """Give the estimator a position, or a position and a quaternion, that was measured from outside."""
        if math.isfinite(sum(measured)):
            queue_measurement(self._estimator, measured)
        elif self._estimator["uses_kalman"]:
            self.supervisor.stop_requested = True  # the firmware does not check, and NaN would reach its PIDs

    def take_readings(self) -> None:
        """Renew `log_values`."""
        self._load = self._kernels.read_log(self._state_array, self._log_faults)

    def take_truth(self) -> Array:
        """A row of `truth.COLUMNS` for each step since the last call."""
        return self._truth.take()

    def fast_step(self, step: int) -> None:
        """Run the attitude loops, the physics and the estimator, at 500 Hz. Steps are numbered from 0 at power-on."""
        airframe = self.airframe
        now = step * STEP
        speeds_before = airframe.speeds

        setpoint = self._permitted_setpoint(now)
        force, torque = self._kernels.act(self._state_array, setpoint, self.downwash)
        if setpoint is not IDLE or not self._is_at_rest():
            airframe.step(force, torque)
        end = (step + 1) * STEP
        floor_gap = self._kernels.sense(self._state_array, self._stations, end, airframe.pose, airframe.speeds)

        if self.on_floor:
            self.on_floor = floor_gap < _AIRBORNE_GAP
        elif floor_gap < _BOUNCE_GAP:
            self._detect_touchdown(now + STEP, floor_gap, climb_before=speeds_before[0][2])

    def slow_step(self, now: float, next_log_in: float) -> None:
        """Run faults, battery, gusts, planner and supervisor, at 100 Hz. The log is next read in `next_log_in` s."""
        if self._faults.active or self._had_faults:
            self._apply_faults()
            if self._faults.take("estimator_reset") is not None:
                # Just as the log is read, so that a sample shows it.
                self._estimator["reset_in"] = max(round(1e3 * next_log_in), 1)
        if self.motors_started_at is not None:
            for index, outages in enumerate(self._outages):
                self._stations["is_missing"][index] = outages.is_missing(now - self.motors_started_at)
        if self._gusts is not None:
            self._dynamics["wind"] = add(self._steady_wind, self._gusts.at(now))
        self._kernels.draw_power(self._state_array, self._load, _SLOW_STEP)
        refill_if_low(self._noise, self._random)
        if self.supervisor.obeys_thrust:
            self.commander.follow_planner(now)
        else:
            self.planner.stop()
        if self._slow_steps_done % _SUPERVISOR_PERIOD == 0:
            self._step_supervisor(now)
            self._truth.make_room()
        self._slow_steps_done += 1

    def _set_up_state(self, scenario: Scenario, room: Scenario, room_random: np.random.Generator) -> None:
        """Make the kernels' state, and draw the errors of this drone and of its room."""
        self._state_array = np.zeros(1, DRONE_STATE)
        self._stations = np.zeros(MAX_STATIONS + 1, STATION)  # the last is the deck's buffer; see `turn_to_process`
        self.state = state = self._state_array[0]
        self.log_values = self._state_array["log_values"]  # an array of one LOG_VALUES
        self._estimator = state["estimator"]
        self._dynamics = state["dynamics"]
        self._noise = state["noise"]
        self._truth = TruthCollector(state["truth"])

        hardware = self.hardware
        set_up_dynamics(self._dynamics, scenario, hardware.torque_per_force, self._random)
        set_up_imu(state["accelerometer"], state["gyro"], scenario.twin, hardware.brushless, self._random)
        set_up_shaping(state["shaping"], scenario)
        set_up_controller(state["controller"], hardware.brushless, self.release)
        set_up_battery(state["battery"], scenario.twin, hardware.brushless)
        set_up_power(state["power"], hardware, scenario.twin.battery_voltage)
        if self._has_deck:
            set_up_lighthouse(state["lighthouse"], self._stations, scenario, room_random, room)
            state["deck"]["heartbeat_phase"] = self._random.integers(HEARTBEAT)

    def _draw_outages(self, missing_share: float) -> list[Outages]:
        """The gaps of each station; none if there are to be no gaps."""
        seeds = self._random.spawn(1)[0].integers(2**62, size=self.station_count).tolist()
        if self._has_deck and missing_share > 0.0:
            return [Outages(missing_share, seed) for seed in seeds]
        return []

    def _stand(self, seconds: float) -> None:
        """Let time pass for the sensors and the estimator alone."""
        for step in range(round(seconds / STEP)):
            if step % STEPS_PER_SLOW_STEP == 0:
                refill_if_low(self._noise, self._random)
            self._kernels.sense(self._state_array, self._stations, 0.0, self.airframe.pose, self.airframe.speeds)

    def _permitted_setpoint(self, now: float) -> Setpoint:
        """What the supervisor lets through of the commander's setpoint. Notes the time if the motors are to run."""
        supervisor = self.supervisor
        setpoint = self.commander.setpoint
        wants_thrust = setpoint.thrust or setpoint.vertical != THRUST
        if not (wants_thrust and supervisor.obeys_thrust):
            return IDLE
        supervisor.thrust_at = now
        if self.motors_started_at is None:
            self.motors_started_at = now
        return setpoint.levelled() if supervisor.levels_out else setpoint

    def _estimated_state(self) -> Array:
        """The estimate as the planner starts from it: the pose and the velocity, without turn or acceleration."""
        position, velocity, attitude = self._kernels.read_estimate(self._state_array)
        return np.array([(*position, euler_angles(attitude)[2]), (*velocity, 0.0), (*ZERO, 0.0)])

    def _is_at_rest(self) -> bool:
        """Whether it stands still on the floor, so that PyBullet need not be stepped."""
        velocity, spin = self.airframe.speeds
        return self.on_floor and self._load <= _RESTING_LOAD and math.hypot(*velocity, *spin) <= _RESTING_SPEED

    def _detect_touchdown(self, time: float, floor_gap: float, climb_before: float) -> None:
        """Note a contact if it touches the floor, or has bounced off it within the step. `climb_before` is in m/s."""
        climb = self.airframe.speeds[0][2]
        if floor_gap < _TOUCHING_GAP or climb - climb_before > _BOUNCE_SPEED_GAIN:
            self.on_floor = True
            self.contacts.append((time, max(-climb_before, -climb, 0.0)))

    def _step_supervisor(self, now: float) -> None:
        specific_force = self.log_values["specific_force_g"][0].tolist()
        self.supervisor.stop_requested |= self.commander.has_failed
        self.supervisor.step(now, now - self.commander.received_at, specific_force)
        self.supervisor_info = self.supervisor.info | self.planner.info(now)
        self._estimator["is_flying"] = self.supervisor.is_flying

    def _apply_faults(self) -> None:
        """Pass the faults in force on to the parts that they strike, and end those that are over."""
        active = self._faults.active
        self._had_faults = bool(active)
        if "battery" in active:
            self.state["battery"]["resting_voltage"] = active["battery"]
        if "locked" in active:
            self.supervisor.stop_requested = True
        self._dynamics["force_scale"] = self._force_scale * active.get("thrust_scale", 1.0)
        if self._has_deck:
            self._apply_lighthouse_faults()

    def _apply_lighthouse_faults(self) -> None:
        faults = self._faults
        is_dark = "position_lost" in faults.active
        hidden = faults.hidden_stations
        self._stations["is_hidden"] = [is_dark or index + 1 in hidden for index in range(len(self._stations))]

        lighthouse = self.state["lighthouse"]
        lighthouse["shift"] = faults.active.get("position_step", 0.0)
        lighthouse["deck_yaw"] = faults.heading_error
        if outlier := faults.take("position_outlier"):
            lighthouse["reflection"] = outlier

        self._log_faults = LogFaults(
            is_frozen="position_frozen" in faults.active,
            stuck_axis=faults.stuck_axis,
            is_nan="position_nan" in faults.active,
        )


def _check_station_faults(scenario: Scenario, station_count: int) -> None:
    if any(fault.kind == "station_lost" and (fault.value or 1) > station_count for fault in scenario.fault):
        raise InputError(f"fault: `value` of station_lost must be from 1 to {station_count}, as twin.stations")
