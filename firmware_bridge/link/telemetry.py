"""The drone's log blocks, decoded to SI units and dated by the drone's own clock."""

import math
from collections import deque
from collections.abc import Callable, Sequence

from cfsafe.firmware_bridge.link.delay import LinkDelay
from cfsafe.firmware_bridge.link.extra_variables import ExtraVariables
from cfsafe.firmware_bridge.link.session import Session
from cfsafe.flight.records import SAMPLE_PERIOD, DroneStatus, Inertial, Pose
from cfsafe.flight.settings.log import LogSettings
from cfsafe.flight.vectors import GRAVITY, ZERO, Quaternion, Vec3

TIMESTAMP_WRAP = 1 << 24  # ms
_CLOCK_DRIFT = 2e-4  # at most, between the drone's crystal and ours
_FEEDING_ESTIMATOR = 2  # lighthouse.status
_ON_CHARGER, _LOW_POWER = (1, 2), 3  # pm.state
_FLYING = 0x10  # in supervisor.info
_BLOCKS_DELETED = 1.0  # s without radio packets after which the drone has deleted its log blocks
_RESTART_PERIOD = 0.3  # s; a restart takes two round trips
_BACKLOG = 200  # inertial samples; the drone's own queue holds as many packets
_USELESS_VARIANCE = 1e4  # m²
_DEGREE = math.pi / 180

_STATE = [
    *((f"stateEstimateZ.{name}", "h") for name in "xyz"),
    ("stateEstimateZ.quat", "I"),
    *((f"{sensor}.{axis}", "e") for sensor in ("acc", "gyro") for axis in "xyz"),
    ("kalman.varX", "e"),  # a reset shows in it for a few samples only
    ("supervisor.info", "H"),
]
# As 16-bit floats, variances under 6e-5 arrive as 0, which would hide the first half second of a dropout.
_HEALTH = [*((f"kalman.var{axis}", "f") for axis in "XYZ"), *((f"stateEstimateZ.v{axis}", "h") for axis in "xyz")]
_POWER = [("pm.vbatMV", "H"), ("pm.state", "b")]  # simulators lack these
_LIGHTHOUSE = [("lighthouse.status", "B"), ("lighthouse.bsReceive", "H"), ("lighthouse.bsActive", "H")]
_COMPONENTS = [(field & 511) * (-1 if field & 512 else 1) * (math.sqrt(0.5) / 511) for field in range(1024)]


def decompress_quaternion(packed: int) -> Quaternion:
    """Three components of ten bits each, in rising order; the top two bits place the fourth and largest."""
    rest = [_COMPONENTS[packed >> 20 & 1023], _COMPONENTS[packed >> 10 & 1023], _COMPONENTS[packed & 1023]]
    a, b, c = rest
    rest.insert(packed >> 30, math.sqrt(max(1.0 - a * a - b * b - c * c, 0.0)))
    x, y, z, w = rest
    return x, y, z, w


def _finite_variance(variance: float) -> float:
    """A log cannot hold infinity or NaN, so those and negative ones become a variance that no filter in use has."""
    return variance if 0.0 <= variance < _USELESS_VARIANCE else _USELESS_VARIANCE


class DroneClock:
    """Maps 24-bit timestamps to our clock, so that a packet held up in a queue looks as old as it is."""

    def __init__(self) -> None:
        self._last: int | None = None
        self.elapsed = 0.0  # s on the drone's clock
        self._offset = math.inf

    def earliest_arrival(self, timestamp: int, arrival: float) -> float:
        """When this packet would have arrived by the fastest trip seen so far."""
        last = timestamp if self._last is None else self._last
        step = ((timestamp - last + TIMESTAMP_WRAP // 2) % TIMESTAMP_WRAP - TIMESTAMP_WRAP // 2) / 1e3
        self._last, self.elapsed = timestamp, self.elapsed + step
        drifted, now = self._offset + _CLOCK_DRIFT * step * (step > 0.0), arrival - self.elapsed
        self._offset = now if now < drifted else drifted
        return self.elapsed + self._offset


class Telemetry:
    """Callbacks only replace or append whole records, so the loop reads them from its own thread without a lock."""

    def __init__(self, session: Session, lighthouse: bool, now: Callable[[], float], log: LogSettings) -> None:
        self.delay = LinkDelay(session, now)
        self.pose: Pose | None = None
        self.variance, self.lighthouse_status, self.battery = math.inf, _FEEDING_ESTIMATOR, 0.0
        self.has_health = self.on_charger = self._battery_low = False
        self.stations_received = self.stations_used = 0  # bit n is the base station on channel n + 1
        self.stations_ever_used = 0
        self.stations: dict[int, Vec3] = {}  # where each stands, under its own mask, once pre-flight has read that
        self._session, self._clock, self._now = session, DroneClock(), now
        self._restart_at = now() + _BLOCKS_DELETED
        self._variances: Vec3 = (_USELESS_VARIANCE,) * 3
        self._velocity = ZERO
        self._station_count: int | None = None
        self._newest: tuple[float, int, Quaternion | None] = -1e9, 0, None
        self._samples: deque[Inertial] = deque(maxlen=_BACKLOG)
        self._handed: tuple[Inertial, ...] = ()
        offered = session.log_types
        self._has_battery = "pm.vbatMV" in offered
        health = [*_HEALTH, *(each for each in _POWER if each[0] in offered), *(_LIGHTHOUSE if lighthouse else ())]
        self._health_names = [name for name, _ in health]
        self._extra = ExtraVariables(session, log)
        session.start_log(health, 30, self._on_health)
        session.start_log(_STATE, round(1e3 * SAMPLE_PERIOD), self._on_state)

    def keep_flowing(self) -> None:
        """Pings, and asks for the blocks again after a silence, since the drone does not say that it deleted them."""
        self.delay.keep_measuring()
        if (now := self._now()) > self._restart_at:
            self._restart_at = now + _RESTART_PERIOD
            self._session.restart_logs()

    def status(self) -> DroneStatus:
        self.keep_flowing()
        (stamp, bits, attitude), samples = self._newest, self._samples
        self._handed = tuple([samples.popleft() for _ in range(len(samples))]) or self._handed[-1:]
        return DroneStatus(
            stamp,
            self._session.connected,
            self.delay.usual,
            self.battery,
            self._battery_low,
            armed=bits & 0x02 > 0,
            can_fly=bits & 0x08 > 0,
            flying=bits & _FLYING > 0,
            tumbled=bits & 0xA0 > 0,  # tumbled or crashed
            locked=bits & 0x840 > 0,  # locked, or a deck fault, which locks it in flight
            attitude=attitude,
            has_battery=self._has_battery,
            variables=self._extra.values,
            inertial=self._handed,
        )

    def latest(self) -> Pose | None:
        """The onboard estimate, which is the position source unless mocap is."""
        return self.pose

    def forward(self, position: Vec3) -> None:
        """The drone has this position already."""

    def _on_state(self, timestamp: int, values: Sequence[float], arrival: float) -> None:
        x, y, z, quaternion, ax, ay, az, gx, gy, gz, variance, info = values
        stamp, bits = self._clock.earliest_arrival(timestamp, arrival) - self.delay.least, int(info)
        attitude = decompress_quaternion(int(quaternion))
        position = x / 1e3, y / 1e3, z / 1e3
        if math.isfinite(ax + ay + az + gx + gy + gz):  # the sensors read g and degrees a second, right-handed
            force, rates = (GRAVITY * ax, GRAVITY * ay, GRAVITY * az), (_DEGREE * gx, _DEGREE * gy, _DEGREE * gz)
            self._samples.append(Inertial(stamp, force, rates, attitude, position, _finite_variance(variance)))
        self._newest = stamp, bits, attitude
        self._restart_at = arrival + _BLOCKS_DELETED
        self.pose = Pose(
            stamp,
            position,
            attitude,
            self._velocity,
            sigma=math.sqrt(max(self._variances)),
            seen_from=self.stations.get(self.stations_used),
            station_count=self._station_count,
            variances=self._variances,
        )

    def _on_health(self, timestamp: int, values: Sequence[float], arrival: float) -> None:
        (var_x, var_y, var_z, vx, vy, vz), named = values[:6], dict(zip(self._health_names, values, strict=True))
        self.variance = max(var_x, var_y, var_z) if var_x + var_y + var_z >= 0.0 else math.inf
        self.battery = named.get("pm.vbatMV", 0) / 1e3
        power_state = named.get("pm.state")
        self.on_charger, self._battery_low = power_state in _ON_CHARGER, power_state == _LOW_POWER
        if "lighthouse.status" in named:
            self.lighthouse_status, self.stations_received, self.stations_used = map(int, values[-3:])
            self.stations_ever_used |= self.stations_used
            self._station_count = self.stations_used.bit_count()
        self.has_health = True
        self._variances = _finite_variance(var_x), _finite_variance(var_y), _finite_variance(var_z)
        self._velocity = vx / 1e3, vy / 1e3, vz / 1e3
