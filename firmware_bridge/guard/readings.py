"""What the virtual drone knows of the real one, in the program's frame, and the log variables that tell it."""

import math
from collections.abc import Callable

import numpy as np
from cflib.utils.encoding import compress_quaternion

from cfsafe.firmware_bridge.crtp.log_service import Variable
from cfsafe.firmware_bridge.guard.paths import State, turned
from cfsafe.flight.records import Inertial, Tick
from cfsafe.flight.vectors import GRAVITY, ZERO, Array, Quaternion, euler_angles, product, rotation

_SETTLED = 1e-4  # (m/s)²; programs wait for the velocity's variance to stay put
_AT_REST = Inertial(0.0, (0.0, 0.0, GRAVITY), ZERO, (0.0, 0.0, 0.0, 1.0))


class Frame:
    """The program's coordinates. They are the room's until they are placed."""

    def __init__(self) -> None:
        self._turn, self._shift = 0.0, np.zeros(4)

    def place(self, in_room: Array, in_program: Array) -> None:
        """So that these two poses, each x, y, z and yaw, are the same."""
        self._turn = float(in_room[3] - in_program[3])
        self._shift = in_room - turned(in_program[None], self._turn)[0]

    def to_room(self, state: State) -> State:
        result = turned(state, self._turn)
        result[0] += self._shift
        return result

    def from_room(self, state: State) -> State:
        return turned(np.vstack([state[0] - self._shift, state[1:]]), -self._turn)


def estimated_state(tick: Tick) -> State | None:
    """In the room."""
    if (estimate := tick.decision.estimate) is None:
        return None
    state = np.column_stack([[estimate.position, estimate.velocity, estimate.acceleration], [estimate.yaw, 0.0, 0.0]])
    return state if np.isfinite(state).all() else None


class Readings:
    def __init__(self) -> None:
        self.state: State = np.zeros((3, 4))
        self.plan: State = self.state
        self.height = self.battery = self.sigma = 0.0
        self.flags = 0  # as `supervisor.info`
        self._angles, self._felt = ZERO, _AT_REST

    def update(self, tick: Tick, state: State, height: float) -> None:
        pose, drone = tick.inputs.pose, tick.inputs.drone
        self.state, self.height, self.battery = state, height, drone.battery
        self._felt = drone.inertial[-1] if drone.inertial else self._felt
        if pose is not None and math.isfinite(sum(pose.attitude)):
            self._angles = (*euler_angles(pose.attitude)[:2], math.remainder(state[0, 3], math.tau))
            self.sigma = pose.sigma

    def variables(self) -> dict[str, Variable]:
        """These cost the radio nothing. They replace the drone's own, which may be in another frame."""
        table: dict[str, Variable] = {
            "stateEstimate.qw": ("f", lambda: self._attitude()[3]),
            "stateEstimateZ.quat": ("I", lambda: compress_quaternion(self._attitude())),
            "ctrltarget.yaw": ("f", lambda: math.degrees(self.plan[0, 3])),
            "pm.vbat": ("f", lambda: self.battery),
            "pm.vbatMV": ("H", lambda: 1e3 * self.battery),
            "supervisor.info": ("H", lambda: self.flags),
        }
        for name, bit in (("canfly", 3), ("isFlying", 4), ("isTumbled", 5)):
            table[f"sys.{name}"] = "B", self._flag(bit)
        for index, names in enumerate(zip("xyz", ("roll", "pitch", "yaw"), strict=True)):
            table |= self._along(index, *names)
        return table

    def stand_ins(self) -> dict[str, Variable]:
        """For common variables that the twin, or a drone without the deck, lacks."""
        return {
            "range.zrange": ("H", lambda: 1e3 * max(self.height, 0.0)),
            "pm.batteryLevel": ("B", lambda: 10 * int(np.interp(self.battery, (3.0, 3.75, 4.1), (0, 1, 9)))),
        }

    def _flag(self, bit: int) -> Callable[[], float]:
        return lambda: self.flags >> bit & 1

    def _attitude(self) -> Quaternion:
        roll, pitch, yaw = self._angles
        return product(product(rotation((0.0, 0.0, yaw)), rotation((0.0, pitch, 0.0))), rotation((roll, 0.0, 0.0)))

    def _along(self, i: int, axis: str, angle: str) -> dict[str, Variable]:
        sign = -1.0 if angle == "pitch" else 1.0  # the firmware logs a raised nose as positive
        position: Variable = "f", lambda: self.state[0, i]
        degrees: Variable = "f", lambda: sign * math.degrees(self._angles[i])
        return {
            f"stateEstimate.{axis}": position,
            f"stateEstimate.v{axis}": ("f", lambda: self.state[1, i]),
            f"stateEstimate.a{axis}": ("f", lambda: self.state[2, i] / GRAVITY),
            f"stateEstimate.q{axis}": ("f", lambda: self._attitude()[i]),
            f"stateEstimate.{angle}": degrees,
            f"stabilizer.{angle}": degrees,
            f"stateEstimateZ.{axis}": ("h", lambda: 1e3 * self.state[0, i]),
            f"stateEstimateZ.v{axis}": ("h", lambda: 1e3 * self.state[1, i]),
            f"stateEstimateZ.a{axis}": ("h", lambda: 1e3 * (self.state[2, i] + GRAVITY * (axis == "z"))),
            f"stateEstimateZ.rate{angle.title()}": ("h", lambda: 1e3 * sign * self._felt.rates[i]),
            f"kalman.state{axis.upper()}": position,
            f"kalman.var{axis.upper()}": ("f", lambda: self.sigma**2),
            f"kalman.varP{axis.upper()}": ("f", lambda: _SETTLED),
            f"ctrltarget.{axis}": ("f", lambda: self.plan[0, i]),
            f"acc.{axis}": ("f", lambda: self._felt.force[i] / GRAVITY),
            f"gyro.{axis}": ("f", lambda: math.degrees(self._felt.rates[i])),
        }
