"""Which of a program's commands is in force, and when it has fallen silent. All is in the program's frame."""

import math
from collections.abc import Callable

import numpy as np

from cfsafe.firmware_bridge.guard.paths import FARTHEST, State
from cfsafe.firmware_bridge.guard.planner import Planner
from cfsafe.firmware_bridge.guard.setpoints import Streamed
from cfsafe.firmware_bridge.guard.stream import BRAKE_AFTER, LEASH, Stream
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import Array

LAND_AFTER = 2.0  # s of silence
_HAND_OVER = 0.3  # s for which a stream that was ended is held, as a high-level command usually follows
_HARMLESS = 0.5  # m; programs often stop this low
_LANDED = 0.15  # m
_OFF_THE_FLOOR = 0.03  # m
_LIFT_OFF = 0.6  # s that the drone takes to get going, so a take-off is begun that much ahead of the plan
_FORESIGHT = 1.0  # s


class Commander:
    def __init__(self, scenario: Scenario, parameters: dict[str, float], tell: Callable[[str], None]) -> None:
        self.planner = Planner(parameters, self._origin)
        self.failure = ""
        self.drone: State = np.zeros((3, 4))  # as estimated
        self.ground = 0.0  # the z at which it stands
        self._scenario, self._tell = scenario, tell
        self._stream: Stream | None = None
        self._streamed_at: float | None = None  # while set, the stream outranks the planner, even if it is a stop
        self._released_at = -math.inf
        self._plan: State | None = None  # the newest

    @property
    def is_flying(self) -> bool:
        return self._plan is not None

    def stream(self, wanted: Streamed | None, now: float) -> None:
        if wanted is None:
            self.stop("a stop or a zero thrust")
        else:
            self._stream = self._stream or Stream(self._origin(), self._scenario.vehicle, now)
            self._stream.receive(wanted, now)
            self.planner.stop()
        self._streamed_at = now

    def release(self, now: float) -> None:
        """The stream has ended, and the planner may take over."""
        if self._streamed_at is not None:
            self._streamed_at, self._released_at = None, now

    def forget_stop(self) -> None:
        """The stop that closed the last connection must not hold up the next."""
        if self._stream is None:
            self._streamed_at = None

    def stop(self, what: str) -> None:
        if self._height() > _HARMLESS:
            self._tell(f"{what} in the air would have dropped the drone, so it was landed")
        self._stream = self._plan = None
        self.planner.stop()

    def fail(self, why: str) -> None:
        """A program that falls silent just above the floor has only left out its stop."""
        if self._height() > _LANDED:
            self.failure = self.failure or why
        self._stream = self._plan = self._streamed_at = None
        self.planner.stop()

    def advance(self, now: float, max_thrust: float) -> tuple[State, Array] | None:
        """The plan and where it is heading; None if it wants to be on the floor. `max_thrust` is in m/s²."""
        self._watch(now)
        if self._streamed_at is None and not self.planner.is_idle(now):
            self._stream, state = None, self.planner.at(now)
            height, soon = self.planner.at(now + _LIFT_OFF)[0, 2], self.planner.at(now + _FORESIGHT)[0, :3]
        elif self._stream is not None:
            state = self._stream.advance(now, self.drone, self.ground, max_thrust)
            height, soon = state[0, 2] + _LIFT_OFF * state[1, 2], state[0, :3] + _FORESIGHT * state[1, :3]
        else:
            if self.is_flying:
                self.stop("the end of its commands")
            return None
        self._plan = state = state.clip(-FARTHEST, FARTHEST)
        is_aloft = max(height, state[0, 2]) > self.ground + _OFF_THE_FLOOR
        return (state, soon.clip(-FARTHEST, FARTHEST)) if is_aloft else None

    def _watch(self, now: float) -> None:
        planner, patience = self.planner, self._scenario.guard.hover_timeout
        if self._streamed_at is not None:
            if not planner.is_idle(now) and now - planner.began > BRAKE_AFTER:
                self._tell(
                    "ignored high-level commands after setpoints, as the firmware does until send_notify_setpoint_stop"
                )
            if self._stream is not None and now - self._streamed_at > LAND_AFTER:
                self.fail(f"its setpoints stopped for {LAND_AFTER:g} s in the air")
        elif planner.is_idle(now):
            if now - self._released_at > _HAND_OVER:
                self._stream = None
        elif now - planner.ends > patience:
            self.fail(f"it gave no command for guard.hover_timeout, which is {patience:g} s")

    def _height(self) -> float:
        return 0.0 if self._plan is None else float(min(self._plan[0, 2], self.drone[0, 2]) - self.ground)

    def _origin(self) -> State:
        """The plan, unless there is none, or it is a goal that the drone was still far from."""
        plan, is_goal = self._plan, self._stream is not None and not self._stream.is_integrated
        if plan is None or plan[0, 2] < self.ground or (is_goal and math.dist(plan[0, :3], self.drone[0, :3]) > LEASH):
            return self.drone.copy()
        return plan.copy()
