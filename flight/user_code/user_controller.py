"""Asks a user's controller at its own rate, and holds its last answer while the filter runs at the loop's."""

import math
import queue

from cfsafe.flight.records import ControllerOutput, Decision, FilterInput, Inputs
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.user_code.context import ControllerInput
from cfsafe.flight.user_code.hosts import Host
from cfsafe.flight.user_code.user_function import Reply

_SHARE_OF_TICK = 0.25  # that the loop may wait for an answer in a real flight
_BUSY_MACHINE_TIME = 3.0  # s that a rehearsal waits beyond the time-out, in case the system ran something else
_LEVEL_ATTITUDE = (0.0, 0.0, 0.0, 1.0)


class UserController:
    """The loop's side of a user's controller, in a real flight.

    One request is open at a time, so a slow controller always works on the newest state. Times are flight times.
    """

    def __init__(self, host: Host, scenario: Scenario, name: str = "", drones: int = 1) -> None:
        """`name` is the drone's. So many `drones` share the time for which a tick may wait."""
        self.last: Decision | None = None  # the loop sets it after each tick
        self._host = host
        self._drone_name = name
        self._settings = scenario.nominal
        self._max_wait = _SHARE_OF_TICK / scenario.loop.rate / drones
        self._tick_period = 1.0 / scenario.loop.rate
        self._request_period = 1.0 / (scenario.nominal.rate or scenario.loop.rate)
        self._next_request_at = -math.inf
        self._requested_at: float | None = None  # of the open request
        self._answer: ControllerOutput | None = None  # the newest
        self._answer_requested_at = 0.0
        self._was_quick = True  # whether that came within `_max_wait`

    def ask(self, t: float, state: FilterInput, inputs: Inputs) -> ControllerOutput:
        """The answer in force on this tick, `t` seconds after the controller took over.

        Before the first answer there is no acceleration, and the drone hovers.
        """
        now = inputs.t
        failure = self._receive(now, may_wait=False)
        is_due = self._requested_at is None and now >= self._next_request_at - self._tick_period / 2
        if is_due and not failure:
            self._schedule_next_request(now)
            self._requested_at = now
            attitude = inputs.pose.attitude if inputs.pose else _LEVEL_ATTITUDE
            self._send(ControllerInput(t, state, attitude, last=self.last, drone=self._drone_name), now)
            failure = self._receive(now, may_wait=self._was_quick)  # then its answer acts on the tick that asked
        failure = failure or self._timeout_failure(now, has_ended=t >= self._settings.duration)
        if failure:
            return ControllerOutput(None, failure)
        if self._answer is None:
            return ControllerOutput(None)
        age = now - self._answer_requested_at
        return ControllerOutput(self._answer.acceleration, age=age, setpoint=self._answer.setpoint)

    def _schedule_next_request(self, now: float) -> None:
        """Requests keep to their grid, unless a whole period was missed."""
        if now >= self._next_request_at + self._request_period:
            self._next_request_at = now
        self._next_request_at += self._request_period

    def _timeout_failure(self, now: float, has_ended: bool) -> str:
        """Words for an answer that is overdue; empty if none is."""
        if self._requested_at is not None and now - self._requested_at > self._settings.answer_timeout:
            return f"it gave no answer within nominal.timeout, which is {self._settings.answer_timeout:g} s"
        if has_ended and self._answer is None:
            return "it gave no answer in all of nominal.duration"
        return ""

    def _receive(self, now: float, may_wait: bool) -> str:
        """Takes the reply if there is one, and returns its failure."""
        reply = self._poll(now, may_wait)
        if reply is None:
            return ""
        self._answer = reply.answer
        self._answer_requested_at = self._requested_at or now
        self._requested_at = None
        self._was_quick = reply.duration < self._max_wait
        return reply.answer.failure

    def _send(self, request: ControllerInput, now: float) -> None:
        self._host.ask(request)

    def _poll(self, now: float, may_wait: bool) -> Reply | None:
        try:
            return self._host.replies.get(block=may_wait, timeout=self._max_wait)
        except queue.Empty:
            return None


class RehearsedController(UserController):
    """The loop's side of a user's controller, in a rehearsal.

    Simulated time stands still while the controller thinks, so the machine's speed changes nothing. Each reply is held
    back for the scenario's delay instead.
    """

    _delayed_reply: Reply | None = None
    _arrives_at = 0.0

    def _send(self, request: ControllerInput, now: float) -> None:
        super()._send(request, now)
        patience = self._settings.answer_timeout
        self._arrives_at = now + self._settings.rehearsed_delay
        try:
            reply = self._host.replies.get(timeout=patience + _BUSY_MACHINE_TIME)
        except queue.Empty:
            return
        if reply.duration <= patience or reply.answer.failure:  # or else the time-out runs its course
            self._delayed_reply = reply

    def _poll(self, now: float, may_wait: bool) -> Reply | None:
        if now < self._arrives_at - 1e-9:
            return None
        reply = self._delayed_reply
        self._delayed_reply = None
        return reply
