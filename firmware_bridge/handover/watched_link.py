"""The one way from the loop to a drone. It closes for good at the hand-over."""

import math
from collections.abc import Callable

from cfsafe.firmware_bridge.link.crazyflie import CrazyflieLink
from cfsafe.firmware_bridge.link.telemetry import Telemetry
from cfsafe.firmware_bridge.position.mocap import MocapSource
from cfsafe.flight.ports import Order
from cfsafe.flight.records import Phase, Pose
from cfsafe.flight.vectors import ZERO


class WatchedLink:
    """The loop's Link. It carries out the loop's orders, and keeps from them what a landing without the loop needs."""

    def __init__(
        self, drone: CrazyflieLink, telemetry: Telemetry, mocap: MocapSource | None, now: Callable[[], float]
    ) -> None:
        """`mocap` is None unless the drone's position comes from it."""
        self.drone = drone
        self.telemetry = telemetry
        self.source = mocap or telemetry
        self.max_thrust = drone.max_thrust
        self.status = drone.status
        self.is_handed_over = False
        self._now = now

        self.last_order: Order | None = None
        self.ordered_at = -math.inf  # Clock time
        self.onboard_pose: Pose | None = None  # the drone's own estimate at that time
        self.standing_pose: Pose | None = None  # the last before the motors were started
        self.forwarded_at = -math.inf  # Clock time at which the loop last passed a pose
        self.forwarded_position = ZERO

    @property
    def is_powered(self) -> bool:
        """Whether the last order had thrust."""
        order = self.last_order
        return order is not None and order.thrust > 0.0

    def send(self, order: Order) -> None:
        """Carries out an order. After the hand-over it drops all but an emergency stop."""
        if order.phase is Phase.STOPPED:
            self.drone.emergency_stop()
        if self.is_handed_over:  # one setpoint would stop the onboard lander, and the drone would fall
            return
        if order.command is not None:
            self.drone.send(order.command)
        if order.arm is not None:
            self.drone.request_arming(order.arm)
        if order.isolate:
            self.drone.isolate_estimator()
        if order.forward is not None and order.pose is not None:
            self.source.forward(order.pose, order.forward)
            self.forwarded_at = self._now()
            self.forwarded_position = order.forward

        self.last_order = order
        self.ordered_at = self._now()
        self.onboard_pose = self.telemetry.pose
        if order.phase is Phase.ARMING:
            self.standing_pose = order.pose
