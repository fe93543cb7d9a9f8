"""Takes a tick's inputs through the filters and their tests, and returns one belief."""

import math

from msgspec.structs import replace

from cfsafe.flight.estimation.belief import Belief
from cfsafe.flight.estimation.poses import LARGEST_BUFFER, Poses
from cfsafe.flight.estimation.response import ResponseModel
from cfsafe.flight.estimation.senses import Senses
from cfsafe.flight.estimation.source import SourceNoise
from cfsafe.flight.records import Event, Inputs, Phase
from cfsafe.flight.settings.control import covered_error
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import GRAVITY, ZERO, Vec3

_BUFFER_SIGMAS = 4.0  # three are exceeded in one of some thousand flights that press against a wall


class Estimator:
    """All times in this folder are flight times."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._response = scenario, ResponseModel(scenario.vehicle, scenario.loop.rate)
        self._covered, self._lag = covered_error(scenario.position.source), scenario.vehicle.modelled_lag
        self._parts: tuple[Senses, Poses] | None = None  # from the first pose and sample on
        self._newest = Belief()

    def command(self, force: Vec3, thrust: float) -> None:
        """What has been sent: the rotors' force per unit mass, and its size."""
        self._response.command(force, thrust)

    def update(self, inputs: Inputs, phase: Phase, events: list[Event]) -> Belief:
        self._response.advance(inputs.t + inputs.drone.uplink_delay)
        scenario, pose, samples, epoch = self._scenario, inputs.pose, inputs.drone.inertial, inputs.t - inputs.clock
        if pose is not None and not math.isfinite(sum(pose.position + pose.attitude) + pose.sigma):
            pose = None
        if self._parts is None:
            if pose is None or not pose.healthy or not samples:
                return Belief(self._response.newest[0], is_lost=inputs.t > scenario.failsafe.position_timeout)
            noise = SourceNoise(scenario, pose)
            senses = Senses(scenario, self._response, epoch, pose, samples[-1], noise)
            self._parts = senses, Poses(scenario, senses, epoch, pose, noise)
        if phase is Phase.LANDED:  # nothing is steered any more, so the pose is only shown
            shown = pose if pose is not None and pose.healthy and not self._newest.is_lost else self._newest
            return replace(self._newest, position=shown.position, velocity=ZERO, airborne=False, shareable=None)
        senses, poses = self._parts
        senses.update(inputs, phase)
        poses.update(pose, epoch, inputs.t, phase, events)
        self._newest = self._belief(senses, poses, inputs.t)
        return self._newest

    def _belief(self, senses: Senses, poses: Poses, now: float) -> Belief:
        motion, forces, attitude, t = senses.motion, senses.forces, senses.attitude, self._response.newest[0]
        position, velocity, acceleration, disturbance = motion.position, motion.velocity, ZERO, ZERO
        if senses.airborne:
            position, velocity = forces.carried(motion.time, t, position, velocity)
            acceleration, disturbance = forces.ahead(velocity)
        # The barriers act on position + lag·velocity, so it is the error of that which the buffer must hold.
        unsure = max(_BUFFER_SIGMAS * (motion.spread + self._lag * motion.speed_spread) - self._covered, 0.0)
        jumped = math.hypot(*poses.trust.steps)
        return Belief(
            t=t,
            ahead=(position, forces.without_ripple(velocity), acceleration),
            disturbance=disturbance,
            slope=self._response.slope,
            known_at=motion.time,
            position=motion.position,
            velocity=motion.velocity,
            height=senses.height,
            yaw=math.remainder(attitude.yaw + motion.turn, math.tau),
            turned=attitude.turned,
            thrust_scale=forces.scale,
            hover=(GRAVITY - forces.push[2]) / forces.scale,
            push=forces.push,
            trim=attitude.trim_angles,
            extra_buffer=min(unsure + jumped + poses.heading.allowance, LARGEST_BUFFER),
            jumped=jumped,
            airborne=senses.airborne,
            is_felt=senses.is_fresh(now),
            impact=senses.impact,
            may_have_touched=senses.may_have_touched,
            heading=poses.heading.verdict,
            is_missed=poses.is_missed,
            is_lost=poses.is_lost,
            refusal=poses.trust.refusal,
            is_cut_off=poses.is_cut_off,
            shareable=poses.shareable,
        )
