"""The conditions that a guarded program raises."""

import math

from cfsafe.flight.records import Inputs, OffboardSetpoint, Phase
from cfsafe.flight.supervisor.history import History
from cfsafe.flight.supervisor.table import LANDING, Condition

_UNANSWERED = 2.0  # s
_LEAST_REST = 0.2  # s, so that a program cannot change the phase on every tick
_NO_PROGRAM = OffboardSetpoint(0.0, failure="there is none; use `cfsafe guard`")


class ProgramWatch:
    """Tells from a guarded program's setpoints whether it runs, wants to fly, has ended or has failed."""

    def __init__(self) -> None:
        self._flew_at = -math.inf

    def observe(self, inputs: Inputs, phase: Phase, history: History) -> dict[Condition, str]:
        request = inputs.requests.wish or _NO_PROGRAM
        if phase not in LANDING:
            self._flew_at = inputs.t
        if request.failure:
            return {Condition.PROGRAM_FAILED: request.failure}
        if request.setpoint is not None and inputs.clock - request.stamp > _UNANSWERED:
            return {Condition.PROGRAM_FAILED: "its virtual drone stopped answering"}
        if request.is_over or history.cause is not None or history.crash:
            return {Condition.PROGRAM_ENDED: ""}
        conditions = {Condition.PROGRAM_RUNS: ""}
        if request.setpoint and (phase is Phase.WAITING or inputs.t - self._flew_at > _LEAST_REST):
            conditions[Condition.PROGRAM_FLIES] = ""
        return conditions
