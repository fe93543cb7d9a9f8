"""Takes a tick's inputs to the compiled estimator, and returns its belief."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cfsafe.flight.compiled import entry_point
from cfsafe.flight.estimation import integrity
from cfsafe.flight.estimation.belief import Belief
from cfsafe.flight.estimation.heading import VERDICTS
from cfsafe.flight.estimation.imu import Sample
from cfsafe.flight.estimation.innovations import as_measurements
from cfsafe.flight.estimation.land_detector import CONTACTS
from cfsafe.flight.estimation.onboard_reset import ResetDetector
from cfsafe.flight.estimation.source_quality import PoseSample
from cfsafe.flight.estimation.state import new_memory, set_up_state
from cfsafe.flight.estimation.step import TickInput, TickOutput, step
from cfsafe.flight.records import COMING_DOWN, Event, Inputs, Phase, Pose, PositionStatus
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import GRAVITY, UNKNOWN, ZERO, Array, Vec3, subtract

_GROUNDED = frozenset({Phase.ARMING, Phase.WAITING, Phase.LANDED, Phase.DONE})
_SAMPLE_COLUMNS = 11
_NO_POSE = PoseSample(-math.inf, ZERO, ZERO, (0.0, 0.0, 0.0, 1.0), 0.0, ZERO, 0, UNKNOWN)
_REFUSALS = {
    integrity.NOT_REFUSED: "",
    integrity.OUTLIER: "ignored a position {:.2f} m off",
    integrity.DRIFTING: "ignored positions that drift from what the drone feels",
    integrity.FLIPPED: "ignored a pose whose attitude had flipped",
    integrity.STUCK: "ignored a position that is stuck on an axis",
}


@functools.cache
def compiled_step() -> Callable[[Any, TickInput, Array, PoseSample], TickOutput]:
    """The machine code of one tick. Load it before a flight: that takes a second, or a minute after an install."""
    tick = TickInput(0.0, 0.0, ZERO, 0.0, False, False, False, False)
    function: Callable[..., TickOutput] = entry_point(
        step, new_memory(), tick, np.zeros((1, _SAMPLE_COLUMNS)), _NO_POSE
    )
    return function


class Estimator:
    """The estimator of one drone. It starts with the first pose and inertial sample."""

    def __init__(self, scenario: Scenario) -> None:
        self.belief = Belief()  # the newest
        self._scenario = scenario
        self._step = compiled_step()
        self._memory = new_memory()
        self._innovations = self._memory["log"]["rows"][0]
        self._has_started = False
        self._resets = ResetDetector()
        self._force = ZERO
        self._thrust = 0.0
        self._pose_stamp = -math.inf
        self._refusal = ""

    def command(self, force: Vec3, thrust: float) -> None:
        """Notes what has been sent: the rotors' force per unit mass, and its size."""
        self._force = force
        self._thrust = thrust

    def update(self, inputs: Inputs, phase: Phase, events: list[Event]) -> Belief:
        """One tick. A refused or stepped position is added to `events`."""
        self.belief = self._estimate(inputs, phase, events)
        return self.belief

    def _estimate(self, inputs: Inputs, phase: Phase, events: list[Event]) -> Belief:
        epoch = inputs.t - inputs.clock  # the flight time at which the clock read 0
        samples = inputs.drone.inertial
        self._resets.observe(samples)
        pose = self._new_pose(inputs.pose, epoch, inputs.t)
        if not self._has_started:
            if pose is _NO_POSE or not samples:
                is_late = inputs.t > self._scenario.failsafe.position_timeout
                return Belief(inputs.t, status=PositionStatus.LOST if is_late else PositionStatus.COASTING)
            first = Sample(epoch + samples[-1].stamp, samples[-1].force, samples[-1].rates, samples[-1].attitude)
            set_up_state(self._memory[0], self._scenario, first, pose)
            self._has_started = True

        tick = TickInput(
            inputs.t,
            inputs.drone.uplink_delay,
            self._force,
            self._thrust,
            phase in _GROUNDED,
            phase in COMING_DOWN,
            phase is Phase.CLIMBING,
            inputs.requests.false_alarm,
        )
        rows = [(epoch + sample.stamp, *sample.force, *sample.rates, *sample.attitude) for sample in samples]
        output = self._step(self._memory, tick, np.array(rows, dtype=float).reshape(-1, _SAMPLE_COLUMNS), pose)
        if phase is not Phase.LANDED:  # the floor's blows would be told as faults
            self._tell(output, inputs.t, events)
        return self._belief(output, pose, inputs.pose is not None and inputs.pose.was_reset)

    def _new_pose(self, pose: Pose | None, epoch: float, now: float) -> PoseSample:
        """The pose, if it is usable and has not been seen before."""
        if pose is None or (self._has_started and pose.stamp <= self._pose_stamp):
            return _NO_POSE
        if not math.isfinite(sum(pose.position) + sum(pose.attitude) + pose.sigma):
            return _NO_POSE
        self._pose_stamp = pose.stamp
        station_count = 1 if pose.seen_from else pose.station_count or 0
        time = min(epoch + pose.stamp, now)
        station = pose.seen_from or UNKNOWN
        velocity = pose.velocity or ZERO
        return PoseSample(
            time, pose.position, velocity, pose.attitude, pose.sigma, pose.variances, station_count, station
        )

    def _tell(self, output: TickOutput, now: float, events: list[Event]) -> None:
        refusal = _REFUSALS[output.refusal].format(output.refused_distance) if output.refusal else ""
        if refusal and refusal != self._refusal:
            events.append(Event(now, "position_outlier", refusal))
        self._refusal = refusal
        if output.new_step:
            events.append(Event(now, "position_jump", f"the position stepped by {output.new_step:.2f} m"))

    def _belief(self, output: TickOutput, pose: PoseSample, was_reset: bool) -> Belief:
        return Belief(
            t=output.horizon,
            predicted=output.predicted,
            disturbance=output.disturbance,
            slope=output.slope,
            known_at=output.known_at,
            position=output.position,
            velocity=output.velocity,
            height=output.height,
            yaw=output.yaw,
            turned=output.turned,
            thrust_scale=output.thrust_scale,
            hover=(GRAVITY - output.external[2]) / output.thrust_scale,
            external=output.external,
            trim=output.trim,
            extra_buffer=output.extra_buffer,
            steps=output.steps,
            contact=CONTACTS[output.contact],
            impact=output.impact,
            has_imu=output.has_imu,
            vibration=output.vibration,
            heading=VERDICTS[output.heading],
            status=integrity.STATUSES[output.status],
            refusal=self._refusal,
            was_reset=self._resets.was_reset or was_reset,
            is_pose_measured=output.is_pose_measured,
            must_isolate=output.must_isolate,
            forward=subtract(pose.position, output.steps) if output.may_forward else None,  # a step would kick it
            measurements=as_measurements(self._innovations[: output.measurements]),
        )
