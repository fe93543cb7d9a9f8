"""The drone's log blocks, decoded to SI units and dated by the drone's own clock."""

import math
from collections.abc import Callable, Sequence

from firmware_bridge.link.session import Session
from flight.records import DroneStatus, Pose
from flight.vectors import Quaternion

MAX_VARIANCE = 4e-4  # m² of the position: a standard deviation of 2 cm
_RESET_VARIANCE = 1.0  # m²; only a filter that has started afresh is as unsure
_RESET_JUMP = 0.5  # m between samples
TIMESTAMP_WRAP = 1 << 24  # ms
_CLOCK_DRIFT = 2e-4  # at most, between the drone's crystal and ours
_FEEDING_ESTIMATOR = 2  # lighthouse.status
_ON_CHARGER, _LOW_POWER = (1, 2), 3  # pm.state
_BLOCKS_DELETED = 1.0  # s without radio packets after which the drone has deleted its log blocks
_RESTART_PERIOD = 0.3  # s; a restart takes two round trips

_STATE = [
    *((f"stateEstimateZ.{name}", "h") for name in ("x", "y", "z", "vx", "vy", "vz")),
    ("stateEstimateZ.quat", "I"),
    *((f"kalman.var{axis}", "e") for axis in "XYZ"),
    ("supervisor.info", "H"),
]
_POWER = [("pm.vbatMV", "H"), ("pm.state", "b")]
_STATIONS = [("lighthouse.bsReceive", "H"), ("lighthouse.bsActive", "H")]


def decompress_quaternion(packed: int) -> Quaternion:
    """Three components of ten bits each, in rising order; the top two bits place the fourth and largest."""
    unit = math.sqrt(0.5) / 511
    rest = [(field & 511) * (-unit if field & 512 else unit) for field in (packed >> 20, packed >> 10, packed)]
    a, b, c = rest
    rest.insert(packed >> 30, math.sqrt(max(1.0 - a * a - b * b - c * c, 0.0)))
    x, y, z, w = rest
    return x, y, z, w


class DroneClock:
    """Maps 24-bit timestamps to our clock, so that a packet held up in a queue looks as old as it is."""

    def __init__(self) -> None:
        self._last: int | None = None
        self._elapsed, self._offset = 0.0, math.inf

    def earliest_arrival(self, timestamp: int, arrival: float) -> float:
        """When this packet would have arrived by the fastest trip seen so far."""
        last = timestamp if self._last is None else self._last
        step = ((timestamp - last + TIMESTAMP_WRAP // 2) % TIMESTAMP_WRAP - TIMESTAMP_WRAP // 2) / 1e3
        self._last, self._elapsed = timestamp, self._elapsed + step
        self._offset = min(self._offset + _CLOCK_DRIFT * max(step, 0.0), arrival - self._elapsed)
        return self._elapsed + self._offset


class Telemetry:
    """Callbacks only replace whole records, so the loop reads them from its own thread without a lock."""

    def __init__(self, session: Session, lighthouse: bool, now: Callable[[], float]) -> None:
        self.one_way_delay = 0.0  # s
        self.pose: Pose | None = None
        self.variance, self.lighthouse_status, self.battery = math.inf, _FEEDING_ESTIMATOR, 0.0
        self.was_reset = self.on_charger = self._battery_low = False
        self.stations_received = self.stations_used = 0  # bit n is the base station on channel n + 1
        self._session, self._clock, self._now = session, DroneClock(), now
        self._restart_at = now() + _BLOCKS_DELETED
        self._stamp_and_bits = -1e9, 0
        session.start_log([*_STATE, ("lighthouse.status", "B")] if lighthouse else _STATE, 10, self._on_state)
        session.start_log(_POWER + _STATIONS if lighthouse else _POWER, 50, self._on_health)

    def keep_flowing(self) -> None:
        """Ask for the blocks again after a silence, since the drone does not say that it has deleted them."""
        if (now := self._now()) > self._restart_at:
            self._restart_at = now + _RESTART_PERIOD
            self._session.restart_logs()

    def status(self) -> DroneStatus:
        self.keep_flowing()
        stamp, bits = self._stamp_and_bits
        return DroneStatus(
            stamp,
            self._session.connected,
            self.one_way_delay,
            self.battery,
            self._battery_low,
            armed=bits & 0x02 > 0,
            can_fly=bits & 0x08 > 0,
            flying=bits & 0x10 > 0,
            tumbled=bits & 0xA0 > 0,  # tumbled or crashed
            locked=bits & 0x840 > 0,  # locked, or a deck fault, which locks it in flight
        )

    def latest(self) -> Pose | None:
        """The onboard estimate, which is the position source when flying by Lighthouse."""
        return self.pose

    def _on_state(self, timestamp: int, values: Sequence[float], arrival: float) -> None:
        x, y, z, vx, vy, vz, quaternion, var_x, var_y, var_z, bits, *status = values
        stamp = self._clock.earliest_arrival(timestamp, arrival) - self.one_way_delay
        self._stamp_and_bits, self._restart_at = (stamp, int(bits)), arrival + _BLOCKS_DELETED
        self.variance = max(var_x, var_y, var_z) if var_x + var_y + var_z >= 0.0 else math.inf
        if status:
            self.lighthouse_status = int(status[0])
        position, last = (x / 1e3, y / 1e3, z / 1e3), self.pose
        leapt = last is not None and stamp - last.stamp < 0.05 and math.dist(position, last.position) > _RESET_JUMP
        # A lone outlier leaps too, but leaves the filter as sure as it was.
        if self.variance > _RESET_VARIANCE or (leapt and self.variance > MAX_VARIANCE):
            self.was_reset = True
        healthy = self.variance <= MAX_VARIANCE and self.lighthouse_status == _FEEDING_ESTIMATOR
        velocity = vx / 1e3, vy / 1e3, vz / 1e3
        attitude, sigma = decompress_quaternion(int(quaternion)), math.sqrt(min(self.variance, 1e4))
        self.pose = Pose(stamp, position, attitude, velocity, healthy, self.was_reset, sigma)

    def _on_health(self, timestamp: int, values: Sequence[float], arrival: float) -> None:
        millivolts, power_state, *stations = values
        self.battery = millivolts / 1e3
        self.on_charger, self._battery_low = power_state in _ON_CHARGER, power_state == _LOW_POWER
        if stations:
            self.stations_received, self.stations_used = map(int, stations)
