"""Decides which poses the observer is given, and when it must do without."""

import cmath
import math

from flight.estimation.allowance import Allowance
from flight.estimation.gate import Gate, Repeats, Ruling, has_flipped
from flight.estimation.heading import HeadingCheck
from flight.estimation.observer import LONGEST_STEP, NEAR_FLOOR, Observer
from flight.estimation.onboard import OnboardStrain
from flight.estimation.physics import PhysicsCheck
from flight.estimation.reckoning import Reckoning
from flight.estimation.response import ResponseModel
from flight.records import Estimate, Event, Inputs, Pose, Situation
from flight.settings.scenario import Scenario
from flight.vectors import GRAVITY, ZERO, Vec3, add, body_up, heading, scaled, subtract

_GAP = 0.045  # s without a believed pose, after which the drone's own sensors stand in
_SILENT = 0.2  # s; the state is never left older than this
_OUTAGE = 0.3  # s without telemetry, in which our commands are unlikely to have arrived either
_LONGEST_DROPOUT = 0.9  # s that an onboard estimate may coast; ordinary Lighthouse flights have 0.8
_STRAINED, _UPSET = 0.3, 1.0  # m/s and s
_AFLOAT = 0.02  # m; above this nothing holds the drone sideways
_SURER = 2.5  # a thrust axis that mocap sees is better evidence than a velocity derived from positions
_SUSPECT_HEADING = math.radians(12)
# In fast flight Lighthouse's heading can slip by 40° and recover on braking. Cut off then, its tilt stays wrong.
_FAST, _RECOVERY = 1.9, 0.5  # m/s, s
_MILD_SLIP, _MILD_ERROR = math.radians(45), math.radians(55)
_DARK = 0.3  # s; after longer without a pose, it may be our own heading that has strayed
_STEADY = 0.15  # s for which an axis may read the same and still teach the observer


class Estimator:
    def __init__(self, scenario: Scenario) -> None:
        vehicle, position = scenario.vehicle, scenario.position
        self.response = ResponseModel(vehicle, scenario.loop.rate)
        self.observer = Observer(vehicle, self.response)
        self._reckoning = Reckoning(self.observer, self.response)
        self.climb, self._tilt = self._reckoning.climb, self._reckoning.tilt
        self.heading, self.allowance = HeadingCheck(), Allowance(position.source == "lighthouse")
        self.airborne = False
        self.rest_height = math.nan  # the z that is measured on the floor
        self.seen = -math.inf  # flight time of the last pose that was believed
        self.is_blind = self.is_lost = False  # for a moment; for longer than the time-out
        self.shareable: Vec3 | None = None  # a position that this tick brought and that the drone may be given
        self.first_yaw = 0.0  # as reported on the floor
        self._fast_at = -math.inf
        self.is_askew = False  # the onboard heading has swung away, as when the Lighthouse deck is knocked round
        self.refusal = ""  # why the newest pose was not believed
        self._gate, self._repeats, self._physics = Gate(vehicle.position_noise), Repeats(), PhysicsCheck()
        self.strain = OnboardStrain()
        self.isolated = False  # the onboard filter is cut off from its position system, for the rest of the flight
        self._can_isolate = position.source == "lighthouse"
        self._turn: float | None = None
        self._sees_thrust_axis = position.source == "mocap" and not position.follows_marker
        self._mass, self._timeout = vehicle.mass, scenario.failsafe.position_timeout
        self._floor_below_start = scenario.mission.start[2] - scenario.arena.min[2]
        self._upset_at = -math.inf
        self._stamp = -math.inf  # of the last pose that was looked at
        self._believed_at = self._yaw = 0.0
        self._measured = self._steps = ZERO
        self._coasting = self._cut_off = self._has_landed = False

    @property
    def height(self) -> float:
        return self.observer.position[2] - self.rest_height

    @property
    def yaw(self) -> float:
        """The true heading, as far as is known."""
        return self._yaw + self.heading.error

    @property
    def _is_settled(self) -> bool:
        """After a jump the velocity is off for a while, and would teach a wrong heading and a wrong drag."""
        return not self.heading.is_proven or self.seen - self._upset_at > _UPSET

    def lift_off(self, acceleration: float) -> None:
        """Start the observer, from the thrust that it took to rise with this acceleration."""
        self.airborne = True
        self.observer.set_scale((GRAVITY + acceleration) / max(self.response.thrust_at(self.observer.time), 1.0))

    def _may_recover(self) -> bool:
        """Whether the heading has only slipped in fast flight, as opposed to the deck having turned."""
        check = self.heading
        is_mild = abs(check.slip) < _MILD_SLIP and abs(check.error) < _MILD_ERROR and not self.is_askew
        return check.is_proven and is_mild and self.seen - self._fast_at < _RECOVERY

    def distrust_heading(self) -> None:
        """From now on nothing may feed the onboard filter, which would turn a wrong heading into a wrong tilt."""
        if self._may_recover():
            return
        self.heading.is_proven, self.isolated = False, self._can_isolate

    def touch_down(self) -> None:
        self.airborne, self._has_landed, self.shareable = False, True, None

    def update(self, inputs: Inputs, events: list[Event]) -> None:
        """`climb` must have had these inputs already."""
        pose = inputs.pose
        if self._has_landed:  # nothing is steered any more, so the pose is only shown
            if pose is not None and pose.healthy and _finite(pose):
                self.observer.position, self.observer.velocity = pose.position, ZERO
            return
        self.response.advance(inputs.t + inputs.drone.uplink_delay)
        self._cut_off = inputs.clock - inputs.drone.stamp > _OUTAGE
        self._gate.adrift |= self._cut_off
        self._tilt.update(inputs, self.climb)
        self.shareable, yaw = None, self._yaw
        if pose is not None and pose.stamp > self._stamp and not self.isolated:
            self._stamp, self._coasting = pose.stamp, not pose.healthy
            if pose.healthy and _finite(pose):
                self._measure(pose, inputs.t - max(inputs.clock - pose.stamp, 0.0), inputs.t, events)
        self.is_blind = inputs.t - self._believed_at > _GAP
        patience = max(self._timeout, _LONGEST_DROPOUT) if self._coasting and not self._cut_off else self._timeout
        rises_unseen = not self.airborne and self._physics.is_distrustful
        self.is_lost = self.isolated or rises_unseen or inputs.t - max(self.seen, 0.0) > patience
        turned = 0.0 if inputs.drone.turn is None or self._turn is None else inputs.drone.turn - self._turn
        self._turn = inputs.drone.turn
        if self.airborne:
            self._use_own_sensors(inputs, turned, self._yaw - yaw)
        elif not inputs.drone.flying:
            self._reckoning.airspeed.stand(inputs.drone.side_force)

    def _use_own_sensors(self, inputs: Inputs, turned: float, reported_turn: float) -> None:
        observer, climb, reckoning, side_force = self.observer, self.climb, self._reckoning, inputs.drone.side_force
        if self.is_blind:
            self._yaw += turned
        elif self._turn is not None and not self._cut_off:
            self.heading.compare_turns(turned, reported_turn, climb.step)
        if climb.step:
            reckoning.feel(side_force, self.yaw, self.height, not self.is_blind and self._is_settled)
            if climb.surprise and not self._cut_off:
                reckoning.take_surprise(self.height)
        if self.is_blind and climb.is_fresh and climb.time > observer.time:
            reckoning.advance(side_force, self.yaw, self.rest_height)
            self._physics.restart(observer.velocity)
        elif observer.time < inputs.t - _SILENT:
            observer.forget_gusts(and_mismatch=True)
            observer.coast(inputs.t - _SILENT)

    def situation(self, inputs: Inputs, floor: bool) -> Situation:
        observer, (t, x, y, z, _) = self.observer, self.response.newest
        scale = observer.thrust_scale
        max_thrust = max(scale * inputs.max_thrust / self._mass, 1.02 * GRAVITY)
        if not self.airborne:
            return Situation(t, observer.position, observer.velocity, ZERO, ZERO, max_thrust, 0.0, floor)
        position, velocity = observer.carried(t)
        dx, dy, dz = disturbance = observer.disturbance(velocity)
        acceleration = scale * x + dx, scale * y + dy, scale * z - GRAVITY + dz
        extra = self.allowance.extra_buffer(inputs.t - self._believed_at - _GAP, self._coasting)
        return Situation(
            t, position, observer.without_ripple(velocity), acceleration, disturbance, max_thrust, extra, floor
        )

    def estimate(self, state: Situation) -> Estimate:
        observer, yaw = self.observer, math.remainder(self.yaw, math.tau)
        acceleration = state.acceleration or ZERO
        return Estimate(
            observer.position, observer.velocity, acceleration, state.disturbance, yaw, observer.thrust_scale
        )

    def _measure(self, pose: Pose, when: float, now: float, events: list[Event]) -> None:
        observer = self.observer
        if math.isnan(self.rest_height):
            self._measured = observer.position = pose.position
            self.rest_height = pose.position[2] - self._floor_below_start
            observer.time = self.seen = when - 0.01
            self._yaw = heading(pose.attitude)
        if when <= self.seen:
            return
        if self.airborne and when - observer.time > LONGEST_STEP:
            observer.coast(when - 0.01)
        dt, unseen = when - observer.time, when - self.seen  # dt is negative if reckoning has run ahead of this pose
        force = self._force_at_pose(pose, when - 0.5 * dt)
        acceleration = observer.acceleration(force) if self.airborne else ZERO
        position, velocity = observer.predicted(acceleration, dt)
        miss = subtract(pose.position, position)

        ruling, refusal = self._judge(pose, when, miss, acceleration)
        if refusal and not self.refusal:
            events.append(Event(now, "position_outlier", refusal))
        self.refusal = refusal
        if refusal or (self.heading.is_proven and self.strain.size > _STRAINED):
            self._upset_at = when
        if refusal:
            return
        if ruling is Ruling.STEP:
            events.append(Event(now, "position_jump", f"the position stepped by {math.hypot(*miss):.2f} m"))
            self.allowance.add_step(math.hypot(*miss))
            position, miss, self._steps = pose.position, ZERO, add(self._steps, miss)
        observer.time = self.seen = when
        self._believed_at, self._measured, self._yaw = now, pose.position, heading(pose.attitude)
        self.allowance.sigma = pose.sigma
        if self._can_isolate and math.hypot(*velocity) > _FAST:
            self._fast_at = when
        if not self.airborne:
            self.first_yaw = self._yaw
        # A wrong heading ruins the onboard tilt only in motion, and a step would kick it.
        if self.heading.is_proven or not self.airborne:
            self.shareable = subtract(pose.position, self._steps)
        if ruling is Ruling.STEP or unseen > LONGEST_STEP + 0.01 or dt <= 0.0:
            observer.position, observer.velocity = pose.position, add(velocity, miss, 1.0 / max(unseen, 0.2))
            self._physics.restart(observer.velocity)
            self.strain.restart(pose.position)
            return
        before, doubt = observer.velocity, self.allowance.doubt
        measured = self._onboard_velocity(pose, unseen, now, events)
        if self.allowance.doubt > doubt:  # a step is being swallowed, and what it did to the velocity is undone
            miss, position = ZERO, pose.position
            velocity = self._physics.velocity.real, self._physics.velocity.imag, velocity[2]
            observer.forget_gusts(and_mismatch=False)
        surprise = observer.correct(position, velocity, miss, measured, dt)
        self._learn(surprise, force, before, dt)
        if self._sees_thrust_axis and self.heading.is_proven:
            self._tilt.compare(body_up(pose.attitude), self.yaw, dt)

    def _onboard_velocity(self, pose: Pose, dt: float, now: float, events: list[Event]) -> Vec3 | None:
        """None while the heading is in doubt, since only the positions can show that it is wrong."""
        strain, allowance = self.strain, self.allowance
        if pose.velocity is None or not self.airborne or self.height <= NEAR_FLOOR:
            strain.restart(pose.position)
            return None
        if swallowed := strain.update(pose.position, pose.velocity, self.observer.velocity, allowance.spread, dt):
            if self.seen - self._upset_at > _UPSET:
                events.append(Event(now, "position_jump", "the onboard position was dragged aside"))
            allowance.add_step(swallowed)
            self._upset_at = self.seen
        allowance.note_strain(self.heading.slip, strain.size, dt)
        is_sound = self.heading.is_proven and self._is_settled
        return strain.velocity(pose.velocity) if is_sound and abs(self.heading.error) < _SUSPECT_HEADING else None

    def _force_at_pose(self, pose: Pose, t: float) -> Vec3:
        """Mocap sees the true thrust axis, even of a body that is defined off the nose."""
        if self._sees_thrust_axis:
            return scaled(body_up(pose.attitude), self.response.thrust_at(t) * self.observer.thrust_scale)
        return self._reckoning.force(t, self.yaw)

    def _judge(self, pose: Pose, when: float, miss: Vec3, acceleration: Vec3) -> tuple[Ruling, str]:
        """The gate's ruling, and what is wrong with the pose if it is not to be believed."""
        unseen, velocity = when - self.seen, self.observer.velocity
        if has_flipped(pose.attitude, self._yaw, unseen, self.airborne):
            self.is_askew |= self._can_isolate and self.airborne and unseen < _DARK
            return Ruling.OUTLIER, "ignored a pose whose attitude had flipped"
        may_stand = not self.airborne or self.height < 0.1
        if self._repeats.is_stuck(pose.position, when, velocity, acceleration, may_stand):
            return Ruling.OUTLIER, "ignored a position that does not move although the drone does"
        if self._physics.distrusts(miss, when):
            return Ruling.OUTLIER, "ignored positions that are at odds with the thrust and tilt"
        leap = math.dist(pose.position, self._measured)
        ruling = self._gate.judge(miss, leap, unseen, self.allowance.error(unseen, pose.sigma > 0.0))
        return ruling, f"ignored a position {math.hypot(*miss):.2f} m off" if ruling is Ruling.OUTLIER else ""

    def _learn(self, surprise: Vec3, force: Vec3, before: Vec3, dt: float) -> None:
        observer = self.observer
        if self._repeats.longest > _STEADY:
            return
        if self.climb.is_fresh:
            self.climb.follow(observer.velocity[2], dt)
        if (agreed := self._physics.check(observer, force, self.climb, self.airborne, dt)) is not None:
            observer.velocity = agreed
            observer.forget_gusts(and_mismatch=True)
        elif self.airborne and self.height <= NEAR_FLOOR:
            observer.learn_support(surprise)
        elif self.airborne and not self._cut_off:
            observer.learn(surprise, force, dt)
        if self.airborne and not self._cut_off and self._tilt.is_live and self._is_settled:
            self._check_heading(force, before, dt)

    def _check_heading(self, force: Vec3, before: Vec3, dt: float) -> None:
        """Compare the way that the drone tilts, by its own account, with the way that it is pushed."""
        observer = self.observer
        expected = self._tilt.lean_at(observer.time) * cmath.rect(
            math.hypot(*force) * dt, self._yaw + self.heading.slip
        )
        if self._sees_thrust_axis:
            self.heading.update(_SURER * expected, _SURER * dt * complex(force[0], force[1]), dt)
        elif self.height > _AFLOAT:
            was = complex(before[0], before[1]) * (1.0 - observer.drag[0] * dt)
            self.heading.update(expected, complex(observer.velocity[0], observer.velocity[1]) - was, dt)


def _finite(pose: Pose) -> bool:
    return math.isfinite(math.hypot(*pose.position, *pose.attitude, *(pose.velocity or ZERO), pose.sigma))
