"""Asks a user's controller at its own rate, and holds its last answer while the filter runs at the loop's."""

import math
import queue

from cfsafe.flight.records import ControllerOutput, Decision, FilterInput, Inputs
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.user_code.context import ControllerInput
from cfsafe.flight.user_code.hosts import Host
from cfsafe.flight.user_code.user_function import Reply

_SHARE_OF_TICK = 0.25  # that the loop may wait for an answer in a real flight
_BUSY_MACHINE = 3.0  # s that a rehearsal waits beyond the time-out, in case the system ran something else
_LEVEL = (0.0, 0.0, 0.0, 1.0)


class UserController:
    """One question is open at a time, so a slow controller always works on the newest state."""

    def __init__(self, host: Host, scenario: Scenario, name: str = "", drones: int = 1) -> None:
        """`name` is the drone's. So many `drones` share the time for which a tick may wait."""
        self._name, self._wait = name, _SHARE_OF_TICK / scenario.loop.rate / drones
        self.last: Decision | None = None  # the loop sets it after each tick
        self._host, self._settings = host, scenario.nominal
        self._tick = 1.0 / scenario.loop.rate
        self._period = 1.0 / (scenario.nominal.rate or scenario.loop.rate)
        self._due = -math.inf  # flight time, like the next two
        self._asked_at: float | None = None  # of the open question
        self._held_since = 0.0  # when the question of the held answer was asked
        self._held: ControllerOutput | None = None
        self._is_quick = True

    def ask(self, t: float, state: FilterInput, inputs: Inputs) -> ControllerOutput:
        """The answer in force on this tick. Before the first there is no acceleration, and the drone hovers."""
        failure = self._collect(inputs.t, is_fresh=False)
        if not failure and self._asked_at is None and inputs.t >= self._due - self._tick / 2:
            # Deadlines keep to their grid, unless a whole period was missed.
            self._due = (self._due if inputs.t < self._due + self._period else inputs.t) + self._period
            self._asked_at = inputs.t
            self._put(ControllerInput(t, state, inputs.pose.attitude if inputs.pose else _LEVEL, self.last, self._name))
            failure = self._collect(inputs.t, is_fresh=True)
        if failure := failure or self._overdue(inputs.t, has_ended=t >= self._settings.duration):
            return ControllerOutput(None, failure)
        held = self._held
        return (
            ControllerOutput(None)
            if held is None
            else ControllerOutput(held.acceleration, "", inputs.t - self._held_since, held.setpoint)
        )

    def _overdue(self, now: float, has_ended: bool) -> str:
        if self._asked_at is not None and now - self._asked_at > self._settings.patience:
            return f"it gave no answer within nominal.timeout, which is {self._settings.patience:g} s"
        return "it gave no answer in all of nominal.duration" if has_ended and self._held is None else ""

    def _collect(self, now: float, is_fresh: bool) -> str:
        """Take the reply if there is one; return its failure."""
        reply = self._poll(now, is_fresh)
        if reply is None:
            return ""
        self._held, self._held_since, self._asked_at = reply.answer, self._asked_at or now, None
        return reply.answer.failure

    def _put(self, question: ControllerInput) -> None:
        self._host.ask(question)

    def _poll(self, now: float, is_fresh: bool) -> Reply | None:
        """A controller that has been quick is waited for, so that its answer acts on the tick that asked."""
        try:
            reply = self._host.replies.get(is_fresh and self._is_quick, self._wait)
        except queue.Empty:
            return None
        self._is_quick = reply.took < self._wait
        return reply


class RehearsedController(UserController):
    """Simulated time stands still while the controller thinks, so the machine's speed changes nothing."""

    _reply: Reply | None = None
    _arrival = 0.0  # flight time

    def _put(self, question: ControllerInput) -> None:
        super()._put(question)
        settings = self._settings
        self._arrival = (self._asked_at or 0.0) + settings.rehearsed_delay
        try:
            reply = self._host.replies.get(timeout=settings.patience + _BUSY_MACHINE)
        except queue.Empty:
            return
        if reply.took <= settings.patience or reply.answer.failure:  # or else the time-out runs its course
            self._reply = reply

    def _poll(self, now: float, is_fresh: bool) -> Reply | None:
        if now < self._arrival - 1e-9:
            return None
        reply, self._reply = self._reply, None
        return reply
