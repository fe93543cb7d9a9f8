"""What the virtual drone knows of the real one, in the program's frame, and the log variables that tell it."""

import math

import numpy as np
from cflib.utils.encoding import compress_quaternion

from cfsafe.firmware_bridge.crtp.log_service import Variable
from cfsafe.firmware_bridge.guard.paths import ACCELERATION, POSITION, VELOCITY, YAW, State, rotated_about_z
from cfsafe.firmware_bridge.link import supervisor_info
from cfsafe.flight.records import Inertial, Tick
from cfsafe.flight.vectors import GRAVITY, ZERO, Array, Quaternion, euler_angles, product, rotation

_VELOCITY_VARIANCE = 1e-4  # (m/s)²; programs wait for it to stay put
_AT_REST = Inertial(stamp=0.0, force=(0.0, 0.0, GRAVITY), rates=ZERO, attitude=(0.0, 0.0, 0.0, 1.0))
# The battery's level in tens of percent, at three voltages.
_BATTERY_VOLTAGES = (3.0, 3.75, 4.1)
_BATTERY_LEVELS = (0, 1, 9)


class ProgramFrame:
    """The program's coordinates. They are the room's until they are placed."""

    def __init__(self) -> None:
        self._rotation = 0.0  # rad about z, from the program's frame to the room's
        self._shift = np.zeros(4)  # applied after the rotation

    def place(self, in_room: Array, in_program: Array) -> None:
        """Places the frame so that these two poses, each x, y, z and yaw, are the same."""
        self._rotation = float(in_room[YAW] - in_program[YAW])
        self._shift = in_room - rotated_about_z(in_program[None], self._rotation)[POSITION]

    def to_room(self, state: State) -> State:
        result = rotated_about_z(state, self._rotation)
        result[POSITION] += self._shift
        return result

    def from_room(self, state: State) -> State:
        unshifted = state.copy()
        unshifted[POSITION] -= self._shift
        return rotated_about_z(unshifted, -self._rotation)


def estimated_state(tick: Tick) -> State | None:
    """Returns the loop's estimate in the room's frame, or None if it has no finite one."""
    estimate = tick.decision.estimate
    if estimate is None:
        return None
    state = np.array([[*estimate.position, estimate.yaw], [*estimate.velocity, 0.0], [*estimate.acceleration, 0.0]])
    return state if np.isfinite(state).all() else None


class VirtualReadings:
    """The values behind the log variables that the guard serves by itself."""

    def __init__(self) -> None:
        self.planned_state: State = np.zeros((3, 4))
        self.flags = 0  # `supervisor.info`
        self._state: State = np.zeros((3, 4))
        self._height = 0.0  # m above the floor
        self._battery = 0.0  # V
        self._sigma = 0.0  # m, of the position
        self._angles = ZERO  # roll, pitch and yaw, right-handed
        self._inertial = _AT_REST

    def update(self, tick: Tick, state: State, height: float) -> None:
        """Takes in a tick, with its estimate in the program's frame and its height above the floor."""
        drone = tick.inputs.drone
        self._state = state
        self._height = height
        self._battery = drone.battery
        if drone.inertial:
            self._inertial = drone.inertial[-1]
        pose = tick.inputs.pose
        if pose is not None and math.isfinite(sum(pose.attitude)):
            roll, pitch, _ = euler_angles(pose.attitude)
            self._angles = (roll, pitch, math.remainder(state[POSITION, YAW], math.tau))
            self._sigma = pose.sigma

    def variables(self) -> dict[str, Variable]:
        """Returns the variables that replace the drone's own, which may be in another frame. They cost no radio."""
        table: dict[str, Variable] = {
            "stateEstimate.qw": ("f", lambda: self._attitude()[3]),
            "stateEstimateZ.quat": ("I", lambda: compress_quaternion(self._attitude())),
            "ctrltarget.yaw": ("f", lambda: math.degrees(self.planned_state[POSITION, YAW])),
            "pm.vbat": ("f", lambda: self._battery),
            "pm.vbatMV": ("H", lambda: 1e3 * self._battery),
            "supervisor.info": ("H", lambda: self.flags),
            "sys.canfly": self._flag_variable(supervisor_info.CAN_FLY),
            "sys.isFlying": self._flag_variable(supervisor_info.FLYING),
            "sys.isTumbled": self._flag_variable(supervisor_info.TUMBLED),
        }
        table |= self._axis_variables(0, "x", "roll")
        table |= self._axis_variables(1, "y", "pitch")
        table |= self._axis_variables(2, "z", "yaw")
        return table

    def fallback_variables(self) -> dict[str, Variable]:
        """Returns stand-ins for common variables that the twin, or a drone without the deck, lacks."""
        return {
            "range.zrange": ("H", lambda: 1e3 * max(self._height, 0.0)),
            "pm.batteryLevel": ("B", lambda: 10 * int(np.interp(self._battery, _BATTERY_VOLTAGES, _BATTERY_LEVELS))),
        }

    def _flag_variable(self, flag: int) -> Variable:
        return "B", lambda: 1 if self.flags & flag else 0

    def _attitude(self) -> Quaternion:
        roll, pitch, yaw = self._angles
        return product(product(rotation((0.0, 0.0, yaw)), rotation((0.0, pitch, 0.0))), rotation((roll, 0.0, 0.0)))

    def _axis_variables(self, index: int, axis: str, angle: str) -> dict[str, Variable]:
        """Returns the variables along one axis and about it. `angle` names the rotation about that axis."""
        sign = -1.0 if angle == "pitch" else 1.0  # the firmware logs a raised nose as positive
        gravity = GRAVITY if axis == "z" else 0.0
        position: Variable = "f", lambda: self._state[POSITION, index]
        degrees: Variable = "f", lambda: sign * math.degrees(self._angles[index])
        return {
            f"stateEstimate.{axis}": position,
            f"stateEstimate.v{axis}": ("f", lambda: self._state[VELOCITY, index]),
            f"stateEstimate.a{axis}": ("f", lambda: self._state[ACCELERATION, index] / GRAVITY),
            f"stateEstimate.q{axis}": ("f", lambda: self._attitude()[index]),
            f"stateEstimate.{angle}": degrees,
            f"stabilizer.{angle}": degrees,
            f"stateEstimateZ.{axis}": ("h", lambda: 1e3 * self._state[POSITION, index]),
            f"stateEstimateZ.v{axis}": ("h", lambda: 1e3 * self._state[VELOCITY, index]),
            f"stateEstimateZ.a{axis}": ("h", lambda: 1e3 * (self._state[ACCELERATION, index] + gravity)),
            f"stateEstimateZ.rate{angle.title()}": ("h", lambda: 1e3 * sign * self._inertial.rates[index]),
            f"kalman.state{axis.upper()}": position,
            f"kalman.var{axis.upper()}": ("f", lambda: self._sigma**2),
            f"kalman.varP{axis.upper()}": ("f", lambda: _VELOCITY_VARIANCE),
            f"ctrltarget.{axis}": ("f", lambda: self.planned_state[POSITION, index]),
            f"acc.{axis}": ("f", lambda: self._inertial.force[index] / GRAVITY),
            f"gyro.{axis}": ("f", lambda: math.degrees(self._inertial.rates[index])),
        }
