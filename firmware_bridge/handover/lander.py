"""Brings one drone down without the loop: by its own lander if its position allows that, and else by setpoints."""

import math
from collections.abc import Callable, Generator, Iterator
from itertools import chain
from typing import TypeAlias, TypeVar

from msgspec.structs import replace

from cfsafe.firmware_bridge.handover.descent import StreamedDescent, hover_thrust
from cfsafe.firmware_bridge.handover.report import Landing, Way
from cfsafe.firmware_bridge.handover.watched_link import WatchedLink
from cfsafe.flight.control.attitude import MOTORS_OFF
from cfsafe.flight.ports import Order
from cfsafe.flight.records import COMING_DOWN, Command, Phase, Pose
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import ZERO, heading, subtract, wrapped

_Result = TypeVar("_Result")
_Steps: TypeAlias = Generator[None, None, _Result]  # a procedure that yields to wait for the next step

_FRESH = 0.1  # s; telemetry or a pose that is older has been held up
_LIFTED = 0.02  # m above where it stood, from which a drone that spools up has left the floor
_NEAR_FLOOR = 0.1  # m, from which a fall does no harm

# What the drone's own estimate must be like, for its lander to fly on it.
_MAX_POSITION_ERROR = 0.3  # m from the loop's estimate
_MAX_HEADING_ERROR = math.radians(30.0)
_MAX_UNFORWARDED = 0.3  # s before the loop's last order, without a mocap pose

# The onboard landing.
_BELOW_FLOOR = 0.03  # m; the firmware stops the motors when the time is up, so its target lies under the floor
_MEAN_SPEED = 0.35  # m/s
_LEAST_DURATION = 1.5  # s
_REPEAT_PERIOD = 0.1  # s between requests to land, until one is answered
_ANSWER_TIMEOUT = 0.3  # s with fresh telemetry, after which the firmware is taken to have no lander
# Its estimate may then be on the floor while the drone is not, so its last moments are flown by setpoints.
_TAKE_BACK = 0.2  # s before its time is up, which is more than a round trip
_CUSHION_THRUST = 0.88  # of the hover thrust, at first
_CUSHION_FADING = 0.15  # of the hover thrust, each second
_CUSHION_TIME = 1.2  # s, in which the drone would sink by over a metre

# Which mocap poses are passed on meanwhile. The drone believes any.
_POSE_TOLERANCE = 0.05  # m from the last one
_MAX_SPEED = 4.0  # m/s, by which that tolerance grows
_MAX_TURN = math.radians(45.0)  # from the drone's own heading; more is a swap of markers

# On the floor.
_LEAST_SETTLING = 0.3  # s of zero thrust
_SETTLING_TIMEOUT = 5.0  # s; the firmware counts as flying for 2 s after its last thrust


class Lander:
    """One drone's landing after the hand-over. `landing` is set once it is over."""

    def __init__(self, scenario: Scenario, link: WatchedLink, now: Callable[[], float]) -> None:
        self.landing: Landing | None = None
        self._scenario = scenario
        self._link = link
        self._drone = link.drone
        self._now = now
        self._floor = scenario.arena.min[2]
        self._status = link.status()
        self._pose = link.source.latest()
        self._forwarded_position = link.forwarded_position
        self._forwarded_at = link.forwarded_at
        self._is_stopped = False
        order = _without_unsound_state(link.last_order)
        # The source's lasting steps, which are never passed on to the drone.
        self._steps = ZERO if order is None or order.state is None else order.state.steps
        self._procedure = self._come_down(order)

    def step(self, must_stop: bool) -> None:
        """Does what is due. `must_stop` says that the operator has asked for an emergency stop."""
        if self.landing is not None:
            return
        order = self._link.last_order
        if (must_stop or (order is not None and order.phase is Phase.STOPPED)) and not self._is_stopped:
            self._is_stopped = True
            self._procedure = self._cut_motors()
        try:
            self._status = self._link.status()
            self._pose = self._link.source.latest()
            next(self._procedure)
        except StopIteration as end:
            self.landing = end.value
        except Exception as error:  # the other drones must still be landed
            self.landing = Landing(Way.OUT_OF_REACH, f"its landing failed with {type(error).__name__}: {error}")

    def _come_down(self, order: Order | None) -> _Steps[Landing]:
        if order is None or order.phase is Phase.DONE:
            return Landing(Way.STANDING)
        way = yield from self._reach_floor(order)
        if way in (Way.STREAMED, Way.OUT_OF_REACH) and self._is_out_of_reach:
            return Landing(Way.OUT_OF_REACH, "the link was lost before it had been landed")
        yield from self._stop_motors()
        if self._status.tumbled:
            return Landing(way, "it tumbled")
        if self._status.locked and way is not Way.STANDING:
            return Landing(way, "the firmware locked it before it had been landed")
        return Landing(way)

    def _reach_floor(self, order: Order) -> _Steps[Way]:
        """Chooses the way down, and flies it."""
        if not self._link.is_powered or self._is_spooling_on_floor(order):
            return Way.STANDING
        if self._is_touching_down(order):  # a lander would begin by raising the thrust again
            yield from self._cushion(order, most_thrust=order.thrust)
            return Way.STANDING
        if self._has_onboard_position(order):
            if (yield from self._land_on_board()):
                yield from self._cushion(order)
                return Way.ONBOARD
            if self._is_out_of_reach:  # it may be landing unheard, which a setpoint would spoil
                return Way.OUT_OF_REACH
        yield from self._stream_descent(order)
        return Way.STREAMED

    def _is_touching_down(self, order: Order) -> bool:
        """Whether the loop's own landing has brought the drone to the floor, or nearly."""
        pose = self._fresh_pose()
        if order.phase not in COMING_DOWN or pose is None or not _trusts_source(order):
            return False
        return pose.position[2] - self._floor < _NEAR_FLOOR

    def _is_spooling_on_floor(self, order: Order) -> bool:
        """Whether the motors have begun to turn, and the drone is seen where it stood."""
        standing = self._link.standing_pose
        pose = self._fresh_pose()
        if order.phase is not Phase.SPOOLING or standing is None or pose is None:
            return False
        return pose.position[2] - standing.position[2] < _LIFTED

    def _has_onboard_position(self, order: Order) -> bool:
        """Whether the drone's own estimate was being fed at the last order, and agreed with the loop's."""
        link = self._link
        state = order.state
        onboard = link.onboard_pose
        if state is None or onboard is None or not state.is_heading_right or not _trusts_source(order):
            return False
        expected = state.position
        if self._scenario.position.source == "mocap":
            if self._scenario.position.follows_marker or link.ordered_at - link.forwarded_at > _MAX_UNFORWARDED:
                return False
            expected = subtract(expected, self._steps)
        heading_error = wrapped(heading(onboard.attitude) - state.yaw)
        return math.dist(onboard.position, expected) < _MAX_POSITION_ERROR and abs(heading_error) < _MAX_HEADING_ERROR

    def _land_on_board(self) -> _Steps[bool]:
        """Has the firmware land, and waits until that is nearly over. Returns False if the drone will not."""
        onboard = self._link.telemetry.pose
        if onboard is None:
            return False
        duration = max((onboard.position[2] - self._floor) / _MEAN_SPEED, _LEAST_DURATION)
        requested_at = -math.inf
        unanswered_since = self._now()
        while not self._drone.is_landing:
            now = self._now()
            if now - self._status.stamp > _FRESH:  # a fade holds back the packets and their answers alike
                unanswered_since = now
            if now - unanswered_since > _ANSWER_TIMEOUT or self._is_out_of_reach:
                return False
            if now - requested_at >= _REPEAT_PERIOD:
                requested_at = now
                self._drone.start_landing(self._floor - _BELOW_FLOOR, duration)
            self._forward_pose()
            yield
        for _ in self._for(duration - _TAKE_BACK):
            self._forward_pose()
            yield
        return True

    def _cushion(self, order: Order, most_thrust: float = math.inf) -> _Steps[None]:
        """Sends a level setpoint with too little thrust to lift the drone. One that is still in the air sinks on it."""
        hover = hover_thrust(self._scenario.vehicle, order)
        began = self._now()
        for _ in self._for(_CUSHION_TIME):
            thrust = hover * (_CUSHION_THRUST - _CUSHION_FADING * (self._now() - began))
            self._drone.send(Command(0.0, 0.0, 0.0, min(thrust, most_thrust)))
            self._forward_pose()
            yield

    def _forward_pose(self) -> None:
        """Gives the drone the newest mocap pose as the loop would have, unless it cannot be the drone's."""
        pose = self._fresh_pose()
        onboard = self._link.telemetry.pose
        if pose is None or onboard is None:
            return
        position = subtract(pose.position, self._steps)
        reach = _POSE_TOLERANCE + _MAX_SPEED * (self._now() - self._forwarded_at)
        turn = wrapped(heading(pose.attitude) - heading(onboard.attitude))
        if math.dist(position, self._forwarded_position) < reach and abs(turn) < _MAX_TURN:
            self._link.source.forward(pose, position)
            self._forwarded_position = position
            self._forwarded_at = self._now()

    def _stream_descent(self, order: Order) -> _Steps[None]:
        """Sends setpoints until the drone is down. From the first of them on, the onboard lander is out of play."""
        descent = StreamedDescent(self._scenario, order, self._link.ordered_at)
        while not descent.is_done and self._status.connected:
            pose = self._fresh_pose() if _trusts_source(order) else None
            self._drone.send(descent.command(self._now(), pose))
            if order.isolate:
                self._drone.isolate_estimator()
            yield

    def _stop_motors(self) -> _Steps[None]:
        """Sends zero thrust until the drone no longer counts as flying, and disarms it, since a Brushless idles."""
        began = self._now()
        for _ in self._for(_SETTLING_TIMEOUT):
            if self._is_out_of_reach:  # if only the way back is dead, it may still be in the air
                return
            if not self._status.flying and self._now() - began > _LEAST_SETTLING:
                self._drone.request_arming(False)  # any sooner, that would lock older firmware
                return
            self._drone.send(MOTORS_OFF)
            yield

    def _cut_motors(self) -> _Steps[Landing]:
        """Repeats the emergency stop until the drone reports it."""
        pose = self._fresh_pose()
        height = 0.0 if pose is None else pose.position[2] - self._floor
        for _ in self._for(_SETTLING_TIMEOUT):
            self._drone.emergency_stop()
            if self._status.locked or not self._status.connected:
                break
            yield
        fall = f"its motors stopped {height:.1f} m above the floor"
        return Landing(Way.STOPPED, fall if height > _NEAR_FLOOR else "")

    @property
    def _is_out_of_reach(self) -> bool:
        return not self._status.connected or self._now() - self._status.stamp > self._scenario.failsafe.link_timeout

    def _fresh_pose(self) -> Pose | None:
        pose = self._pose
        return pose if pose is not None and self._now() - pose.stamp < _FRESH else None

    def _for(self, duration: float) -> Iterator[None]:
        """Goes round until so many seconds have passed."""
        deadline = self._now() + duration
        while self._now() < deadline:
            yield


def _without_unsound_state(order: Order | None) -> Order | None:
    """The order, without its state if that is not finite."""
    if order is None or order.state is None:
        return order
    state = order.state
    numbers = (*chain(*state.predicted), *state.disturbance, *state.trim, state.yaw, state.thrust_scale)
    return order if math.isfinite(sum(numbers)) else replace(order, state=None)


def _trusts_source(order: Order) -> bool:
    """Whether the loop still believed the position system."""
    return not order.isolate and order.state is not None and not order.state.is_lost
