"""One recording, run with one position source.

Nobody flew these with cfsafe, so the phases and the commands are made up from what the drone did.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.ndimage import maximum_filter1d
from scipy.spatial.transform import Rotation

from benchmarks.replaying.packets import BODY, RecordedFeed, RecordedSession, derivative, log_variables, smoothed
from benchmarks.replaying.recording import Recording, Source, Table
from cfsafe.firmware_bridge.link.telemetry import Telemetry
from cfsafe.firmware_bridge.position.mocap import BodySource, MarkerSource
from cfsafe.firmware_bridge.position.stream import MocapStream
from cfsafe.flight.estimation.belief import Belief
from cfsafe.flight.estimation.bodies import BodyTracker
from cfsafe.flight.estimation.estimator import Estimator
from cfsafe.flight.ports import PoseSource
from cfsafe.flight.records import SAMPLE_PERIOD, Inputs, MeasurementKind, Phase, Requests
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.history import History, Route
from cfsafe.flight.supervisor.monitor import Monitor
from cfsafe.flight.supervisor.table import EXPLANATIONS, WORKING, Condition, decide
from cfsafe.flight.vectors import GRAVITY, Array

_SETTINGS = {
    "lighthouse": ["position.source=lighthouse"],
    "onboard": ["position.source=onboard"],
    "body": ["position.source=mocap"],
    "marker": ["position.source=mocap", "position.tracking=marker"],
}
_IGNORED = {Condition.FLOOR_NEAR, Condition.LANDING_OVERDUE, Condition.CANNOT_WAIT}  # these judge cfsafe's own landing
_WARM_UP = 0.2  # s of packets before the first tick, in which a marker is found
_ARMING_TIME = 0.1  # s
_QUIET_RATE = 3.0  # °/s that no sample exceeds while the drone stands
_QUIET_SAMPLES = 30
_LANDING_HEIGHT = 0.3  # m; the landing begins where the drone is last so high
_LONGEST_TRUTH_GAP = 0.05  # s over which the true position is interpolated
_THRUST_OVER_WEIGHT = 2.0  # the most that the link is said to allow


class Run(NamedTuple):
    file: str
    source: str
    alarm: str  # the first condition that would land the drone; empty if there is none
    alarm_time: float | None  # s
    nis_mean: float | None  # of every position that was tested in the air, whether or not it was then used
    max_error: float | None  # m from the estimate to the truth; None if the recording has no truth


def replay(recording: Recording, source: Source) -> Run:
    table = Table(recording)
    start = _start_time(recording, table)
    end = table.t[-1] if recording.touch_down is None else recording.touch_down
    landing = _landing_time(recording, table)
    scenario = _scenario(recording, table, source, start)
    commands = _Commands(recording, table, scenario)
    link = _Link(recording, table, scenario, start)
    estimator = Estimator(scenario)
    monitor = Monitor(scenario, BodyTracker(scenario))
    history = History(Route([], [], True), piloted=False)
    max_thrust = _THRUST_OVER_WEIGHT * scenario.vehicle.mass * GRAVITY
    ignored = _IGNORED if commands.are_recorded else _IGNORED | {Condition.THRUST_WRONG}

    beliefs: list[Belief] = []
    alarm = ""
    phase = Phase.PROVING if recording.lift_off is None else Phase.ARMING
    for now in np.arange(start, end, SAMPLE_PERIOD).tolist():
        link.advance(now)
        inputs = Inputs(now - start, now, link.poses.latest(), link.status(), Requests(), False, "", max_thrust)
        belief = estimator.update(inputs, phase, [])
        conditions = monitor.observe(inputs, belief, phase, 0.0, history).keys() - ignored
        rule = decide(phase if phase in WORKING or not belief.airborne else Phase.MISSION, conditions)
        beliefs.append(belief)
        if rule is not None and rule.condition in EXPLANATIONS:
            alarm = rule.condition.value
            break  # cfsafe would land from here, so the rest of the recording is not its flight
        phase = _next_phase(phase, belief, now - start, now >= landing)
        estimator.command(*commands.at(now, phase))

    alarm_time = now if alarm else None
    return Run(recording.file, source, alarm, alarm_time, _mean_nis(beliefs), _largest_error(table, beliefs, start))


def _next_phase(phase: Phase, belief: Belief, elapsed: float, is_landing: bool) -> Phase:
    """A recording has no wiggle, so it stays in PROVING, where the test of the heading has no deadline."""
    if phase is Phase.ARMING and elapsed >= _ARMING_TIME:
        return Phase.SPOOLING
    if phase is Phase.SPOOLING and belief.airborne:
        return Phase.PROVING
    return Phase.DESCENDING if is_landing else phase


def _start_time(recording: Recording, table: Table) -> float:
    """The last quiet moment before lift-off, or the slowest of the first second if the log starts in the air."""
    t = table.t[table.is_packet]
    earliest = max(t[0], table.t[table.is_frame][0] if table.is_frame.any() else t[0]) + _WARM_UP
    if recording.lift_off is None:
        speed = np.linalg.norm(derivative(t, table.vectors("pos")[table.is_packet]), axis=1)
        return float(t[np.where((t >= earliest) & (t < earliest + 1.0), speed, np.inf).argmin()])
    rate = np.linalg.norm(table.vectors("gyro")[table.is_packet], axis=1)
    is_quiet = maximum_filter1d(rate, _QUIET_SAMPLES) < _QUIET_RATE
    quiet = t[is_quiet & (t >= earliest) & (t < recording.lift_off - 3.0 * _ARMING_TIME)]
    return float(quiet[-1] if len(quiet) else earliest)


def _landing_time(recording: Recording, table: Table) -> float:
    if recording.touch_down is None:
        return math.inf
    rows = table.is_packet & (table.t < recording.touch_down)
    height = table.column("pos_z")[rows]
    is_high = height >= min(height[-1] + _LANDING_HEIGHT, height.max())
    return float(table.t[rows][is_high][-1])


def _scenario(recording: Recording, table: Table, source: Source, start: float) -> Scenario:
    """Its start is where the drone is at the first tick, on the floor or in the air."""
    scenario = load_scenario("sphere", [*_SETTINGS[source], f"vehicle={recording.vehicle}"])
    is_mocap = scenario.position.source == "mocap"
    rows = table.is_frame if is_mocap else table.is_packet
    positions = table.vectors("mocap_pos" if is_mocap else "pos")[rows]
    x, y, z = positions[np.searchsorted(table.t[rows], start - _WARM_UP)].tolist()
    floor = min(0.0, positions[:, 2].min()) if recording.lift_off is None else z
    arena = replace(scenario.arena, min=(-50.0, -50.0, float(floor)), max=(50.0, 50.0, 50.0))
    return replace(scenario, sphere=(), arena=arena, mission=replace(scenario.mission, start=(x, y, z)))


class _Link:
    """The real telemetry and position source, fed from the recording."""

    def __init__(self, recording: Recording, table: Table, scenario: Scenario, start: float) -> None:
        t = table.t[table.is_packet]
        variables = log_variables(table)
        is_sent = t >= start - _WARM_UP
        session: Any = RecordedSession(t[is_sent], {name: values[is_sent] for name, values in variables.items()})
        self._session = session
        self._feed = RecordedFeed(table, start - _WARM_UP, scenario.position.follows_marker)
        telemetry = Telemetry(session, scenario.position.source == "lighthouse", lambda: self._feed.now, scenario.log)
        ever_used = int(np.bitwise_or.reduce(variables["lighthouse.bsActive"].astype(int)))
        masks = [1 << bit for bit in range(16) if ever_used >> bit & 1]
        if len(masks) < len(recording.stations or ()):  # a station that is never received has no bit in the column
            masks = [1 << bit for bit in range(16)]
        telemetry.stations = dict(zip(masks, recording.stations or (), strict=False))
        telemetry.keep_alive()
        self.status = telemetry.status
        self.poses: PoseSource = telemetry
        stream = MocapStream(self._feed, "z", ())
        if scenario.position.follows_marker:
            self.poses = MarkerSource(stream, telemetry, scenario.mission.start)
        elif scenario.position.source == "mocap":
            self.poses = BodySource(stream, session, BODY)
        for now in np.arange(start - _WARM_UP, start, SAMPLE_PERIOD).tolist():
            self.advance(now)
            self.poses.latest()
            self.status()

    def advance(self, now: float) -> None:
        self._feed.now = now
        self._session.deliver(now)


class _Commands:
    """The commands that cfsafe's model of the drone needs to give the force that was felt, in m/s²."""

    def __init__(self, recording: Recording, table: Table, scenario: Scenario) -> None:
        vehicle = scenario.vehicle
        rows = table.is_packet
        self._t = table.t[rows]
        felt = GRAVITY * table.column("acc_z")[rows, None]
        force = smoothed(Rotation.from_quat(table.vectors("quat", "xyzw")[rows]).apply((0.0, 0.0, 1.0)) * felt)
        lags = np.array([vehicle.modelled_lag, vehicle.modelled_lag, vehicle.modelled_thrust_lag])
        self._force = force + lags * derivative(self._t, force)
        self._thrust = (smoothed(felt) + vehicle.thrust_lag * derivative(self._t, felt))[:, 0]
        self._dead_time = vehicle.modelled_delay
        self.are_recorded = recording.group.startswith("crazypad")  # only there is the thrust command known to be true
        if self.are_recorded:
            sent = table.column("thrust")[rows]
            is_flying = (self._t > (recording.lift_off or 0.0)) & (self._t < (recording.touch_down or math.inf))
            self._thrust = GRAVITY * sent / np.median(sent[is_flying])

    def at(self, now: float, phase: Phase) -> tuple[tuple[float, float, float], float]:
        if phase is Phase.ARMING:
            return (0.0, 0.0, 0.0), 0.0
        x, y, z = self._force[min(self._t.searchsorted(now + self._dead_time), len(self._t) - 1)].tolist()
        return (x, y, z), float(self._thrust[min(self._t.searchsorted(now), len(self._t) - 1)])


def _mean_nis(beliefs: list[Belief]) -> float | None:
    tested = [
        measurement.nis
        for belief in beliefs
        for measurement in belief.measurements
        if belief.airborne and measurement.kind is MeasurementKind.POSITION and measurement.dimensions == 3
    ]
    return float(np.mean(tested)) if tested else None


def _largest_error(table: Table, beliefs: list[Belief], start: float) -> float | None:
    """Against the columns `truth_*`, or else against mocap."""
    truth: Array = table.vectors("truth")
    if not np.isfinite(truth).any():
        truth = table.vectors("mocap_pos")
    rows = np.isfinite(truth).all(axis=1)
    estimates = np.array([(start + belief.known_at, *belief.position) for belief in beliefs if belief.known_at])
    if rows.sum() < 2 or not len(estimates):
        return None
    t = table.t[rows]
    after = t.searchsorted(estimates[:, 0])
    is_known = (after > 0) & (np.diff(t, prepend=t[0], append=np.inf)[after] <= _LONGEST_TRUTH_GAP)
    true = np.column_stack([np.interp(estimates[:, 0], t, axis) for axis in truth[rows].T])
    errors = np.linalg.norm(estimates[:, 1:] - true, axis=1)[is_known]
    return float(errors.max()) if len(errors) else None
