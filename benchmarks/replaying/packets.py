"""A recording's packets and frames, delivered to the real telemetry as a radio and a mocap system would."""

import struct
from collections import deque

import numpy as np
from scipy.ndimage import gaussian_filter1d

from benchmarks.replaying.recording import Table
from cfsafe.firmware_bridge.crtp.log_service import pack_value
from cfsafe.firmware_bridge.link.session import LogCallback, LogVariables
from cfsafe.firmware_bridge.link.telemetry import TIMESTAMP_WRAP
from cfsafe.firmware_bridge.position.frames import MocapFrame
from cfsafe.flight.vectors import Array
from cfsafe.sim.twin.onboard.compression import compress_quaternion

DELAY = 0.005  # s, each way
BODY = "cf"
_ASSUMED_SIGMA = 0.003  # m
_ASSUMED_BATTERY = 3.9  # V
_ASSUMED_STATIONS = 0b11
_FLYING = 0x1A  # supervisor.info of a drone that is armed, can fly, and flies
_FEEDING_ESTIMATOR = 2  # lighthouse.status
_SMOOTHING = 3.0  # samples, the standard deviation of the window before a derivative
_EARLY = 0.3  # share of a block's period by which a packet may come early and still be sent


def smoothed(values: Array) -> Array:
    return np.asarray(gaussian_filter1d(values, _SMOOTHING, axis=0, mode="nearest"))


def derivative(t: Array, values: Array) -> Array:
    return np.asarray(np.gradient(smoothed(values), axis=0) / np.gradient(smoothed(t))[:, None])


def filled(values: Array, assumed: Array | float) -> Array:
    return np.where(np.isfinite(values), values, assumed)


def log_variables(table: Table) -> dict[str, Array]:
    """The value of each of the firmware's variables in each packet."""
    rows = table.is_packet
    position = table.vectors("pos")[rows]
    velocity = filled(table.vectors("vel")[rows], derivative(table.t[rows], position))
    stations = filled(table.column("stations")[rows], _ASSUMED_STATIONS)
    variables = {
        "stateEstimateZ.quat": np.array([compress_quaternion(q) for q in table.vectors("quat", "xyzw")[rows]]),
        "supervisor.info": np.full(len(position), _FLYING),
        "pm.vbatMV": 1e3 * filled(table.column("vbat")[rows], _ASSUMED_BATTERY),
        "pm.state": np.zeros(len(position)),
        "lighthouse.status": _FEEDING_ESTIMATOR * (stations > 0),
        "lighthouse.bsReceive": stations,
        "lighthouse.bsActive": stations,
    }
    for index, axis in enumerate("xyz"):
        variables[f"stateEstimateZ.{axis}"] = 1e3 * position[:, index]
        variables[f"stateEstimateZ.v{axis}"] = 1e3 * velocity[:, index]
        variables[f"acc.{axis}"] = table.column(f"acc_{axis}")[rows]
        variables[f"gyro.{axis}"] = table.column(f"gyro_{axis}")[rows]
        variables[f"kalman.var{axis.upper()}"] = filled(table.column(f"var_{axis}")[rows], _ASSUMED_SIGMA**2)
    return variables


class RecordedSession:
    """As much of a Session as the telemetry uses. It sends the packets whose time has come."""

    connected = True

    def __init__(self, t: Array, variables: dict[str, Array]) -> None:
        self.log_types = dict.fromkeys(variables, "f")
        self.round_trips = [2.0 * DELAY] * 9
        self._times = t.tolist()
        self._variables = {name: values.tolist() for name, values in variables.items()}
        self._blocks: list[tuple[LogVariables, float, LogCallback]] = []
        self._sent_at: dict[int, float] = {}
        self._next_row = 0

    def start_log(self, variables: LogVariables, period_ms: int, callback: LogCallback) -> None:
        self._blocks.append((variables, period_ms / 1e3, callback))

    def deliver(self, now: float) -> None:
        while self._next_row < len(self._times) and self._times[self._next_row] + DELAY <= now:
            self._send(self._next_row)
            self._next_row += 1

    def restart_logs(self) -> None:
        """A recording's blocks are never deleted."""

    def ping(self) -> None:
        """The round trip never changes."""

    def _send(self, row: int) -> None:
        t = self._times[row]
        for number, (variables, period, callback) in enumerate(self._blocks):
            if t - self._sent_at.get(number, -np.inf) >= (1.0 - _EARLY) * period:
                self._sent_at[number] = t
                payload = b"".join(pack_value(letter, self._variables[name][row]) for name, letter in variables)
                values = struct.unpack("<" + "".join(letter for _, letter in variables), payload)
                callback(round(1e3 * t) % TIMESTAMP_WRAP, values, t + DELAY)


class RecordedFeed:
    """A mocap Feed of the frames from `start` on."""

    failure = ""
    status = ""

    def __init__(self, table: Table, start: float, is_marker: bool) -> None:
        self.now = start
        rows = table.is_frame & (table.t >= start)
        poses = np.hstack([table.vectors("mocap_pos"), table.vectors("mocap_quat", "xyzw")])[rows].tolist()
        self._frames = deque(
            MocapFrame(t, {}, [pose[:3]]) if is_marker else MocapFrame(t, {BODY: pose})
            for t, pose in zip(table.t[rows].tolist(), poses, strict=True)
        )

    def frames(self) -> list[MocapFrame]:
        arrived = []
        while self._frames and self._frames[0].stamp + DELAY <= self.now:
            arrived.append(self._frames.popleft())
        return arrived
