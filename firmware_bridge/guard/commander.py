"""Which of a program's commands is in force, and when it has fallen silent. All is in the program's frame."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cfsafe.firmware_bridge.guard.paths import MAX_MAGNITUDE, POSITION, VELOCITY, XYZ, State, Z
from cfsafe.firmware_bridge.guard.planner import HighLevelPlanner
from cfsafe.firmware_bridge.guard.setpoints import StreamedSetpoint
from cfsafe.firmware_bridge.guard.stream import BRAKE_AFTER, MAX_LEAD, SetpointStream
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import Array

LAND_AFTER = 2.0  # s of silence
_HAND_OVER_TIME = 0.3  # s for which a stream that was ended is held, as a high-level command usually follows
_HARMLESS_STOP_HEIGHT = 0.5  # m; programs often stop this low
_LANDED_HEIGHT = 0.15  # m
_AIRBORNE_HEIGHT = 0.03  # m
_LIFT_OFF_TIME = 0.6  # s that the drone takes to get going, so a take-off is begun that much ahead of the plan
_LOOKAHEAD = 1.0  # s


class ProgramPlan(NamedTuple):
    """Where the program wants the drone to be."""

    state: State
    lookahead: Array  # x, y and z, about a second on


class CommandArbiter:
    """Chooses between streamed setpoints and the high-level planner, as the firmware's commander does."""

    def __init__(self, scenario: Scenario, parameters: dict[str, float], note: Callable[[str], None]) -> None:
        """`note` is told what was ignored or changed."""
        self.planner = HighLevelPlanner(parameters, self._start_state)
        self.failure = ""  # why the drone must land; empty while it need not
        self.drone_state: State = np.zeros((3, 4))  # as estimated
        self.ground = 0.0  # the z at which the drone stands
        self._scenario = scenario
        self._note = note
        self._stream: SetpointStream | None = None
        self._streamed_at: float | None = None  # while set, the stream outranks the planner, even if it is a stop
        self._released_at = -math.inf
        self._planned_state: State | None = None  # the newest

    @property
    def is_flying(self) -> bool:
        """Whether a command is in force."""
        return self._planned_state is not None

    def on_setpoint(self, setpoint: StreamedSetpoint | None, now: float) -> None:
        """Takes in a streamed setpoint. None is a stop."""
        if setpoint is None:
            self.stop("a stop or a zero thrust")
        else:
            if self._stream is None:
                self._stream = SetpointStream(self._start_state(), self._scenario.vehicle, now)
            self._stream.receive(setpoint, now)
            self.planner.stop()
        self._streamed_at = now

    def release_stream(self, now: float) -> None:
        """Lets the planner take over, since the program has said that its stream has ended."""
        if self._streamed_at is not None:
            self._streamed_at = None
            self._released_at = now

    def forget_stop(self) -> None:
        """Keeps the stop that closed the last connection from holding up the next."""
        if self._stream is None:
            self._streamed_at = None

    def stop(self, cause: str) -> None:
        """Drops all commands, so that the drone lands. A real drone would have cut its motors."""
        if self._height() > _HARMLESS_STOP_HEIGHT:
            self._note(f"{cause} in the air would have dropped the drone, so it was landed")
        self._drop_commands()

    def fail(self, reason: str) -> None:
        """Drops all commands and sets `failure`. A program that fails just above the floor has only left out a stop."""
        if self._height() > _LANDED_HEIGHT:
            self.failure = self.failure or reason
        self._drop_commands()
        self._streamed_at = None

    def advance(self, now: float, max_thrust: float) -> ProgramPlan | None:
        """Returns the plan at this time, or None if that is to be on the floor. `max_thrust` is in m/s²."""
        self._check_timeouts(now)
        if self._streamed_at is None and not self.planner.is_idle(now):
            self._stream = None
            state = self.planner.at(now)
            z_after_lift_off = self.planner.at(now + _LIFT_OFF_TIME)[POSITION, Z]
            lookahead = self.planner.at(now + _LOOKAHEAD)[POSITION, XYZ]
        elif self._stream is not None:
            state = self._stream.advance(now, self.drone_state, self.ground, max_thrust)
            z_after_lift_off = state[POSITION, Z] + _LIFT_OFF_TIME * state[VELOCITY, Z]
            lookahead = state[POSITION, XYZ] + _LOOKAHEAD * state[VELOCITY, XYZ]
        else:
            if self.is_flying:
                self.stop("the end of its commands")
            return None
        state = state.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
        self._planned_state = state
        if max(z_after_lift_off, state[POSITION, Z]) > self.ground + _AIRBORNE_HEIGHT:
            return ProgramPlan(state, lookahead.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE))
        return None

    def _drop_commands(self) -> None:
        self._stream = None
        self._planned_state = None
        self.planner.stop()

    def _check_timeouts(self, now: float) -> None:
        planner = self.planner
        hover_timeout = self._scenario.guard.hover_timeout
        if self._streamed_at is not None:
            if not planner.is_idle(now) and now - planner.start_time > BRAKE_AFTER:
                self._note(
                    "ignored high-level commands after setpoints, as the firmware does until send_notify_setpoint_stop"
                )
            if self._stream is not None and now - self._streamed_at > LAND_AFTER:
                self.fail(f"its setpoints stopped for {LAND_AFTER:g} s in the air")
        elif planner.is_idle(now):
            if now - self._released_at > _HAND_OVER_TIME:
                self._stream = None
        elif now - planner.end_time > hover_timeout:
            self.fail(f"it gave no command for guard.hover_timeout, which is {hover_timeout:g} s")

    def _height(self) -> float:
        """Returns the height of the plan or of the drone, whichever is lower, and 0 without a plan."""
        if self._planned_state is None:
            return 0.0
        return float(min(self._planned_state[POSITION, Z], self.drone_state[POSITION, Z]) - self.ground)

    def _start_state(self) -> State:
        """Returns the state that a new command starts from.

        That is the plan's, unless there is none, or it is below the floor or a goal that the drone was still far from.
        """
        planned = self._planned_state
        if planned is None or planned[POSITION, Z] < self.ground:
            return self.drone_state.copy()
        is_goal = self._stream is not None and not self._stream.is_integrated
        if is_goal and math.dist(planned[POSITION, XYZ], self.drone_state[POSITION, XYZ]) > MAX_LEAD:
            return self.drone_state.copy()
        return planned.copy()
