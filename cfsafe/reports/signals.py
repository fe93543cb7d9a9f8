"""What the report plots of our own logs besides the path, as one named array for each signal."""

import math
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfsafe.api.examined import VerifiedFlight
from cfsafe.flight.log import FlightLog
from cfsafe.flight.records import Measurement, MeasurementKind, PositionStatus, Setpoint, Status, Tick
from cfsafe.flight.vectors import UNKNOWN, Array, Vec3, euler_angles
from cfsafe.reports.references import ReferenceSetpoints

POSITION_STATUSES = tuple(PositionStatus)  # the signal `position_status` is an index into these

_FIRST_FORMAT_WITH_BY_BARRIER = 2
_POSE_KINDS = (MeasurementKind.POSITION, MeasurementKind.BEARING)


class PhaseSpan(NamedTuple):
    start: float  # s
    end: float  # s
    name: str


@dataclass(frozen=True)
class Signals:
    """Signals with one value for each tick; NaN where there is none."""

    t: Array
    values: dict[str, Array]  # by the names in `_tick_signals`
    variables: dict[str, Array]  # the onboard variables that the scenario asked for
    phases: list[PhaseSpan]
    acted_label: str  # what `acted_at` means
    is_guarded: bool

    @property
    def has_timing(self) -> bool:
        """Whether the loop was timed. A rehearsal is not: its clock stands still while it computes."""
        return bool((self.values["computing"] > 0).any())

    @property
    def wanted_positions(self) -> Array:
        """Where the drone was wanted, shape (N, 3)."""
        return np.column_stack([self.values[f"wanted_{axis}"] for axis in "xyz"]).astype(float)

    def at(self, t: float, *names: str) -> Array:
        """The named signals at the first tick that is not before t."""
        index = self._indices(np.array(t))
        return np.array([self.values[name][index] for name in names], dtype=float)

    def acted_at(self, times: Array) -> NDArray[np.bool_]:
        """Whether a barrier changed the command at the first tick that is not before each time."""
        return self.values["acted"][self._indices(times)] > 0

    def phase_at(self, t: float) -> str:
        return next((phase.name for phase in reversed(self.phases) if phase.start <= t), "")

    def _indices(self, times: Array) -> NDArray[np.intp]:
        return np.minimum(np.searchsorted(self.t, times), len(self.t) - 1)


def signals_if_alone(flights: Sequence[VerifiedFlight]) -> Signals | None:
    """The signals of a flight that is drawn alone and has one of our logs."""
    own_log = flights[0].own
    return read_signals(own_log.log) if own_log and len(flights) == 1 else None


def read_signals(log: FlightLog) -> Signals | None:
    """Reads the signals from a log's ticks. None if it has no tick."""
    variable_names = log.scenario.log.variables
    has_by_barrier = log.version >= _FIRST_FORMAT_WITH_BY_BARRIER
    references = ReferenceSetpoints(log.scenario)
    times = array("d")
    table = array("f")  # row by row; single precision is enough to draw, and hours of it fit
    row: dict[str, float] = {}
    phase_starts: list[float] = []
    phase_names: list[str] = []
    for tick in log.ticks():
        if not phase_names or tick.decision.phase != phase_names[-1]:
            phase_starts.append(tick.inputs.t)
            phase_names.append(tick.decision.phase.value)
        times.append(tick.inputs.t)
        row = _tick_signals(tick, references.at(tick), log.scenario.vehicle.mass, has_by_barrier)
        table.extend(row.values())
        table.extend(_or_nan(tick.inputs.drone.variables.get(name)) for name in variable_names)
    if not times:
        return None
    columns: list[Any] = list(np.frombuffer(table, np.float32).reshape(len(times), -1).T)
    phase_ends = [*phase_starts[1:], times[-1]]
    return Signals(
        t=np.frombuffer(times),
        values=dict(zip(row, columns[: len(row)], strict=True)),
        variables=dict(zip(variable_names, columns[len(row) :], strict=True)),
        phases=list(map(PhaseSpan, phase_starts, phase_ends, phase_names)),
        acted_label=f"{'a barrier' if has_by_barrier else 'a barrier or a limit'} changed the command",
        is_guarded=log.scenario.nominal.kind == "guard",
    )


def _tick_signals(tick: Tick, wanted: Setpoint, mass: float, has_by_barrier: bool) -> dict[str, float]:
    """All the signals of one tick. Every tick has the same names, in the same order."""
    return {
        **_health_signals(tick),
        **_filter_signals(tick, has_by_barrier),
        **_measured_motion(tick, mass),
        **_wanted_motion(tick, wanted),
        **_pose_test(tick.decision.measurements),
    }


def _health_signals(tick: Tick) -> dict[str, float]:
    inputs = tick.inputs
    status = tick.decision.position_status
    return {
        "lateness": tick.lateness,
        "computing": tick.compute_time,
        "battery": inputs.drone.battery if inputs.drone.has_battery else math.nan,
        "telemetry_age": inputs.clock - inputs.drone.stamp,
        "uplink_delay": inputs.drone.uplink_delay,
        "sigma": inputs.pose.sigma if inputs.pose else math.nan,
        "position_status": math.nan if status is None else POSITION_STATUSES.index(status),
    }


def _filter_signals(tick: Tick, has_by_barrier: bool) -> dict[str, float]:
    record = tick.decision.filtering
    acted = False
    if record is not None:
        acted = record.by_barrier if has_by_barrier else record.status is not Status.UNCHANGED
    return {
        "V": _or_nan(tick.decision.V),
        "acted": 1.0 if acted else 0.0,
        **_components("nominal_", record.nominal if record else None),
        **_components("filtered_", record.filtered if record else None),
    }


def _measured_motion(tick: Tick, mass: float) -> dict[str, float]:
    drone = tick.inputs.drone
    estimate = tick.decision.estimate
    attitude = drone.attitude
    if attitude is None and tick.inputs.pose is not None:
        attitude = tick.inputs.pose.attitude
    roll, pitch, _ = euler_angles(attitude) if attitude else UNKNOWN
    return {
        **_components("v", estimate.velocity if estimate else None),
        "roll": roll,
        "pitch": pitch,
        "yaw": estimate.yaw if estimate else math.nan,
        "thrust": mass * drone.inertial[-1].force[2] if drone.inertial else math.nan,
    }


def _wanted_motion(tick: Tick, wanted: Setpoint) -> dict[str, float]:
    command = tick.decision.command
    return {
        **_components("wanted_", wanted.position),
        **_components("wanted_v", wanted.velocity),
        "wanted_roll": command.roll,
        "wanted_pitch": command.pitch,
        "wanted_yaw": math.nan if wanted.yaw is None else math.remainder(wanted.yaw, math.tau),
        "wanted_thrust": command.thrust,
        "max_thrust": tick.inputs.max_thrust,
    }


def _pose_test(measurements: Sequence[Measurement]) -> dict[str, float]:
    """The estimator's test of the pose, if it tested one in this tick."""
    test = next((measurement for measurement in measurements if measurement.kind in _POSE_KINDS), None)
    return {
        **_components("innovation_", test.innovation if test else None),
        **_components("variance_", test.variance if test else None),
        "nis": test.nis if test else math.nan,
        "drift": test.drift if test else math.nan,
        "fused": float(test.fused) if test else math.nan,
    }


def _components(prefix: str, vector: Vec3 | None) -> dict[str, float]:
    x, y, z = vector or UNKNOWN
    return {f"{prefix}x": x, f"{prefix}y": y, f"{prefix}z": z}


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value
