"""The drone's log blocks, decoded to SI units and dated by the drone's own clock."""

import math
from collections import deque
from collections.abc import Callable, Sequence

from cfsafe.firmware_bridge.link import supervisor_info
from cfsafe.firmware_bridge.link.delay import LinkDelay
from cfsafe.firmware_bridge.link.extra_variables import ExtraVariables
from cfsafe.firmware_bridge.link.session import Session
from cfsafe.flight.records import SAMPLE_PERIOD, DroneStatus, Inertial, Pose
from cfsafe.flight.settings.log import LogSettings
from cfsafe.flight.vectors import GRAVITY, ZERO, Quaternion, Vec3

TIMESTAMP_WRAP = 1 << 24  # ms
_MAX_CLOCK_DRIFT = 2e-4  # s/s, between the drone's crystal and ours
_BLOCK_LIFETIME = 1.0  # s without radio packets after which the drone has deleted its log blocks
_RESTART_PERIOD = 0.3  # s; a restart takes two round trips
_HEALTH_PERIOD_MS = 30
_MAX_BACKLOG = 200  # inertial samples; the drone's own queue holds as many packets
_USELESS_VARIANCE = 1e4  # m², which no filter in use has
_LONG_AGO = -1e9  # s, the stamp before the first packet; a log cannot hold infinity
_DEGREE = math.pi / 180  # rad

_FEEDING_ESTIMATOR = 2  # in lighthouse.status

# Values of pm.state.
_CHARGING = 1
_CHARGED = 2
_LOW_POWER = 3

# The state block comes with every inertial sample.
_STATE_VARIABLES = [
    *((f"stateEstimateZ.{axis}", "h") for axis in "xyz"),  # mm
    ("stateEstimateZ.quat", "I"),
    *((f"acc.{axis}", "e") for axis in "xyz"),  # g, right-handed
    *((f"gyro.{axis}", "e") for axis in "xyz"),  # °/s, right-handed
    ("kalman.varX", "e"),  # m²; a reset shows in it for a few samples only
    ("supervisor.info", "H"),
]
# The health block has these three groups in this order, as far as the drone offers them.
_ESTIMATOR_VARIABLES = [
    # As 16-bit floats, variances under 6e-5 would arrive as 0, which would hide the first half second of a dropout.
    *((f"kalman.var{axis}", "f") for axis in "XYZ"),  # m²
    *((f"stateEstimateZ.v{axis}", "h") for axis in "xyz"),  # mm/s
]
_POWER_VARIABLES = [("pm.vbatMV", "H"), ("pm.state", "b")]  # simulators lack these
_LIGHTHOUSE_VARIABLES = [("lighthouse.status", "B"), ("lighthouse.bsReceive", "H"), ("lighthouse.bsActive", "H")]

# The value of each 10-bit field of a compressed quaternion: a sign bit, and a magnitude of up to √½ in 511 steps.
_MAGNITUDE_STEP = math.sqrt(0.5) / 511
_COMPONENTS = [sign * magnitude * _MAGNITUDE_STEP for sign in (1, -1) for magnitude in range(512)]
_COMPONENT_MASK = 0x3FF


def decompress_quaternion(packed: int) -> Quaternion:
    """Decodes the firmware's 32-bit quaternion.

    The top two bits give the index of the largest component, which is positive. The other three follow in their order.
    """
    a = _COMPONENTS[packed >> 20 & _COMPONENT_MASK]
    b = _COMPONENTS[packed >> 10 & _COMPONENT_MASK]
    c = _COMPONENTS[packed & _COMPONENT_MASK]
    largest = math.sqrt(max(1.0 - a * a - b * b - c * c, 0.0))
    components = [a, b, c]
    components.insert(packed >> 30, largest)
    x, y, z, w = components
    return x, y, z, w


def _finite_variance(variance: float) -> float:
    """Replaces a variance that is negative, huge or NaN, since a log cannot hold infinity or NaN."""
    return variance if 0.0 <= variance < _USELESS_VARIANCE else _USELESS_VARIANCE


class DroneClock:
    """Maps 24-bit timestamps to our clock, so that a packet held up in a queue looks as old as it is."""

    def __init__(self) -> None:
        self._last_timestamp: int | None = None  # ms
        self._elapsed = 0.0  # s on the drone's clock since the first packet
        self._offset = math.inf  # s, the least by which a packet's arrival has exceeded `_elapsed`

    def earliest_arrival(self, timestamp: int, arrival: float) -> float:
        """Returns when this packet would have arrived by the fastest trip seen so far."""
        if self._last_timestamp is None:
            self._last_timestamp = timestamp
        half_wrap = TIMESTAMP_WRAP // 2
        step = ((timestamp - self._last_timestamp + half_wrap) % TIMESTAMP_WRAP - half_wrap) / 1e3
        self._last_timestamp = timestamp
        self._elapsed += step
        if step > 0.0:  # the clocks may have drifted apart since the fastest trip
            self._offset += _MAX_CLOCK_DRIFT * step
        self._offset = min(self._offset, arrival - self._elapsed)
        return self._elapsed + self._offset


class SampleQueue:
    """The inertial samples that the loop has yet to read. One thread may put, while another takes."""

    def __init__(self) -> None:
        self._unread: deque[Inertial] = deque(maxlen=_MAX_BACKLOG)
        self._last_taken: tuple[Inertial, ...] = ()
        self.put = self._unread.append

    def take(self) -> tuple[Inertial, ...]:
        """Returns the unread samples, or the newest one again if there are none."""
        samples = []
        while self._unread:
            samples.append(self._unread.popleft())
        self._last_taken = tuple(samples) or self._last_taken[-1:]
        return self._last_taken


class Telemetry:
    """Receives the state and health blocks. It is also the PoseSource for the drone's own estimate.

    The callbacks only replace or append whole records, so another thread reads them without a lock.
    """

    def __init__(self, session: Session, lighthouse: bool, now: Callable[[], float], log: LogSettings) -> None:
        """Starts the log blocks. `lighthouse` says whether to ask for the Lighthouse deck's variables too."""
        self.delay = LinkDelay(session, now)
        self._session = session
        self._now = now
        self._clock = DroneClock()
        self._restart_at = now() + _BLOCK_LIFETIME

        # From the state block.
        self.pose: Pose | None = None
        self._newest_state: tuple[float, int, Quaternion | None] = (_LONG_AGO, 0, None)  # stamp, flags, attitude
        self._samples = SampleQueue()

        # From the health block.
        self.has_health = False
        self.variance = math.inf  # m², the largest of the three axes
        self.battery = 0.0  # V
        self.on_charger = False
        self._battery_low = False
        self._variances: Vec3 = (_USELESS_VARIANCE,) * 3
        self._velocity = ZERO

        # Of Lighthouse. In a mask, bit n is the base station on channel n + 1.
        self.lighthouse_status = _FEEDING_ESTIMATOR
        self.stations_received = 0  # mask
        self.stations_used = 0  # mask
        self.stations_ever_used = 0  # mask
        self.stations: dict[int, Vec3] = {}  # the position of each, by its own mask, once pre-flight has read it
        self._station_count: int | None = None
        self._has_lighthouse = lighthouse

        offered = session.log_types
        health_variables = _ESTIMATOR_VARIABLES + [variable for variable in _POWER_VARIABLES if variable[0] in offered]
        if lighthouse:
            health_variables += _LIGHTHOUSE_VARIABLES
        health_indices = {name: index for index, (name, _) in enumerate(health_variables)}
        self._battery_index = health_indices.get("pm.vbatMV")
        self._power_state_index = health_indices.get("pm.state")
        self._extra = ExtraVariables(session, log)
        session.start_log(health_variables, _HEALTH_PERIOD_MS, self._on_health)
        session.start_log(_STATE_VARIABLES, round(1e3 * SAMPLE_PERIOD), self._on_state)

    def keep_alive(self) -> None:
        """Pings, and asks for the blocks again after a silence, since the drone does not say that it deleted them."""
        self.delay.ping_if_due()
        now = self._now()
        if now > self._restart_at:
            self._restart_at = now + _RESTART_PERIOD
            self._session.restart_logs()

    def status(self) -> DroneStatus:
        """Returns the newest telemetry, with the inertial samples that have come since the last call."""
        self.keep_alive()
        stamp, flags, attitude = self._newest_state
        return DroneStatus(
            stamp=stamp,
            inertial=self._samples.take(),
            connected=self._session.connected,
            uplink_delay=self.delay.typical,
            battery=self.battery,
            battery_low=self._battery_low,
            armed=flags & supervisor_info.ARMED != 0,
            can_fly=flags & supervisor_info.CAN_FLY != 0,
            flying=flags & supervisor_info.FLYING != 0,
            tumbled=flags & (supervisor_info.TUMBLED | supervisor_info.CRASHED) != 0,
            locked=flags & (supervisor_info.LOCKED | supervisor_info.DECK_FAULT) != 0,
            attitude=attitude,
            has_battery=self._battery_index is not None,
            variables=self._extra.values,
        )

    def latest(self) -> Pose | None:
        """Returns the onboard estimate, which is the position source unless mocap is."""
        return self.pose

    def forward(self, pose: Pose, position: Vec3) -> None:
        """Does nothing, since the position came from the drone."""

    def _on_state(self, timestamp: int, values: Sequence[float], arrival: float) -> None:
        x, y, z, quaternion, ax, ay, az, gx, gy, gz, variance, flags = values
        stamp = self._clock.earliest_arrival(timestamp, arrival) - self.delay.minimum
        attitude = decompress_quaternion(int(quaternion))
        position = (x / 1e3, y / 1e3, z / 1e3)
        if math.isfinite(ax + ay + az + gx + gy + gz):
            force = (GRAVITY * ax, GRAVITY * ay, GRAVITY * az)
            rates = (_DEGREE * gx, _DEGREE * gy, _DEGREE * gz)
            self._samples.put(Inertial(stamp, force, rates, attitude, position, _finite_variance(variance)))
        self._newest_state = (stamp, int(flags), attitude)
        self._restart_at = arrival + _BLOCK_LIFETIME
        self.pose = Pose(
            stamp,
            position,
            attitude,
            self._velocity,
            sigma=math.sqrt(max(self._variances)),
            seen_from=self.stations.get(self.stations_used),  # found only if exactly one station is in use
            station_count=self._station_count,
            variances=self._variances,
        )

    def _on_health(self, timestamp: int, values: Sequence[float], arrival: float) -> None:
        var_x, var_y, var_z, vx, vy, vz = values[: len(_ESTIMATOR_VARIABLES)]
        is_valid = var_x + var_y + var_z >= 0.0  # false for NaN
        self.variance = max(var_x, var_y, var_z) if is_valid else math.inf
        if self._battery_index is not None:
            self.battery = values[self._battery_index] / 1e3
        if self._power_state_index is not None:
            power_state = values[self._power_state_index]
            self.on_charger = power_state in (_CHARGING, _CHARGED)
            self._battery_low = power_state == _LOW_POWER
        if self._has_lighthouse:
            status, received, used = values[-len(_LIGHTHOUSE_VARIABLES) :]
            self.lighthouse_status = int(status)
            self.stations_received = int(received)
            self.stations_used = int(used)
            self.stations_ever_used |= self.stations_used
            self._station_count = self.stations_used.bit_count()
        self.has_health = True
        self._variances = (_finite_variance(var_x), _finite_variance(var_y), _finite_variance(var_z))
        self._velocity = (vx / 1e3, vy / 1e3, vz / 1e3)
