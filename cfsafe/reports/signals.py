"""What the report plots of our own logs, besides the path."""

import math
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cfsafe.flight.log import FlightLog
from cfsafe.flight.records import Measurement, MeasurementKind, PositionStatus, Setpoint, Status, Tick
from cfsafe.flight.vectors import UNKNOWN, Array, euler_angles
from cfsafe.reports.references import ReferenceSetpoints

_ACCELERATIONS = [f"{kind}_{axis}" for kind in ("nominal", "filtered") for axis in "xyz"]
_NAMES = ["V", "lateness", "computing", "battery", "telemetry_age", "uplink_delay", "sigma", "acted", *_ACCELERATIONS]
_MOTION = ["vx", "vy", "vz", "roll", "pitch", "yaw", "thrust"]
_NAMES += [*_MOTION, *(f"wanted_{name}" for name in (*"xyz", *_MOTION)), "most_thrust"]
_POSE_TEST = [*(f"{name}_{axis}" for name in ("innovation", "variance") for axis in "xyz"), "nis", "drift", "fused"]
_NAMES += [*_POSE_TEST, "position_status"]
_STATUSES = tuple(PositionStatus)
_NOT_FILTERED = (0.0, *[math.nan] * 6)


@dataclass(frozen=True)
class Signals:
    """A value a tick; NaN where there is none."""

    t: Array
    values: dict[str, Array]
    variables: dict[str, Array]  # the onboard variables that the scenario asked for
    phases: list[tuple[float, float, str]]  # start, end and name
    acted_label: str  # what `values["acted"]` means
    is_guarded: bool

    @property
    def has_timing(self) -> bool:
        """A rehearsal has none: its clock stands still while it computes."""
        return bool((self.values["computing"] > 0).any())

    @property
    def plan(self) -> Array:
        """Where the drone was wanted, shape (N, 3)."""
        return np.column_stack([self.values[f"wanted_{axis}"] for axis in "xyz"]).astype(float)

    def acted_at(self, t: Array) -> Array:
        return self.values["acted"][np.minimum(np.searchsorted(self.t, t), len(self.t) - 1)]

    def phase_at(self, t: float) -> str:
        return next((name for start, _, name in reversed(self.phases) if start <= t), "")


def read_signals(log: FlightLog) -> Signals | None:
    """None if the log has no tick."""
    variables, tells_barriers = log.scenario.log.variables, log.version >= 2
    times, rows, starts = array("d"), array("f"), []  # single precision is enough to draw, and hours of it fit
    phase, wishes = "", ReferenceSetpoints(log.scenario)
    for tick in log.ticks():
        if tick.decision.phase != phase:
            phase = tick.decision.phase.value
            starts.append((tick.inputs.t, phase))
        times.append(tick.inputs.t)
        rows.extend(_row(tick, tells_barriers))
        rows.extend(_motion(tick, wishes.of(tick), log.scenario.vehicle.mass))
        rows.extend(_pose_test(tick.decision.measurements))
        status = tick.decision.position_status
        rows.append(math.nan if status is None else _STATUSES.index(status))
        for name in variables:
            value = tick.inputs.drone.variables.get(name)
            rows.append(math.nan if value is None else value)
    if not times:
        return None
    columns: list[Any] = list(np.frombuffer(rows, np.float32).reshape(len(times), -1).T)
    ends = [*(start for start, _ in starts[1:]), times[-1]]
    return Signals(
        np.frombuffer(times),
        dict(zip(_NAMES, columns, strict=False)),
        dict(zip(variables, columns[len(_NAMES) :], strict=True)),
        [(start, end, name) for (start, name), end in zip(starts, ends, strict=True)],
        "a barrier changed the command" if tells_barriers else "a barrier or a limit changed the command",
        log.scenario.nominal.kind == "guard",
    )


def _row(tick: Tick, tells_barriers: bool) -> tuple[float, ...]:
    inputs, drone, filtering = tick.inputs, tick.inputs.drone, tick.decision.filtering
    row = (
        math.nan if tick.decision.V is None else tick.decision.V,
        tick.lateness,
        tick.compute_time,
        drone.battery if drone.has_battery else math.nan,
        inputs.clock - drone.stamp,
        drone.uplink_delay,
        math.nan if inputs.pose is None else inputs.pose.sigma,
    )
    if filtering is None:
        return row + _NOT_FILTERED
    acted = filtering.by_barrier if tells_barriers else filtering.status is not Status.UNCHANGED
    return (*row, acted, *filtering.nominal, *filtering.filtered)


def _pose_test(measurements: Sequence[Measurement]) -> tuple[float, ...]:
    """Of the pose that the estimator tested in one tick."""
    for each in measurements:
        if each.kind in (MeasurementKind.POSITION, MeasurementKind.BEARING):
            return (*each.innovation, *each.variance, each.nis, each.drift, each.fused)
    return (math.nan,) * len(_POSE_TEST)


def _motion(tick: Tick, wanted: Setpoint, mass: float) -> tuple[float, ...]:
    drone, estimate, command = tick.inputs.drone, tick.decision.estimate, tick.decision.command
    pose = tick.inputs.pose
    attitude = drone.attitude or (pose.attitude if pose else None)
    roll, pitch, _ = euler_angles(attitude) if attitude else UNKNOWN
    velocity, yaw = (estimate.velocity, estimate.yaw) if estimate else (UNKNOWN, math.nan)
    thrust = mass * drone.inertial[-1].force[2] if drone.inertial else math.nan
    wanted_yaw = math.nan if wanted.yaw is None else math.remainder(wanted.yaw, math.tau)
    return (
        *(*velocity, roll, pitch, yaw, thrust),
        *(wanted.position or UNKNOWN),
        *(*(wanted.velocity or UNKNOWN), command.roll, command.pitch, wanted_yaw, command.thrust),
        tick.inputs.max_thrust,
    )
