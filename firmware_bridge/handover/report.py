"""What became of the drones after a hand-over, and what that makes of the flight's outcome."""

from collections.abc import Mapping
from enum import StrEnum
from typing import NamedTuple

from msgspec.structs import replace

from cfsafe.flight.records import Outcome
from cfsafe.flight.supervisor.table import EXPLANATIONS, Condition

LOOP_KILLED = "loop_killed"  # an `end_reason`, which no tick can observe


class Way(StrEnum):
    """How a drone came down without the loop, in words for the flight's outcome."""

    STANDING = "the drone's motors were stopped on the floor"
    ONBOARD = "the drone's own lander took it straight down, with no filter"
    STREAMED = "the drone could not land by itself, so the radio's process flew it straight down, with no filter"
    STOPPED = "the drone's motors were cut"
    OUT_OF_REACH = "the drone could not be reached"


class Landing(NamedTuple):
    """The end of one drone's flight."""

    way: Way
    crash: str = ""  # for a person; empty if none was seen


class HandOver(NamedTuple):
    """The end of a flight that the loop did not finish."""

    was_killed: bool  # the loop had gone for good at the hand-over; else it had only stalled
    silence: float  # s from the loop's last order to the hand-over
    landings: Mapping[str, Landing]  # by the drones' names

    def applied_to(self, outcomes: Mapping[str, Outcome], death: str = "") -> dict[str, Outcome]:
        """The loop's outcomes so far, with what followed. `death` says how its process ended, if that is known."""
        reason = Condition.LOOP_LATE.value
        cause = f"the loop was silent for {self.silence:.2f} s"
        if self.was_killed:
            reason = LOOP_KILLED
            cause = death or "the loop ended without a word"
        return {name: _with_landing(outcome, self.landings[name], reason, cause) for name, outcome in outcomes.items()}


def _with_landing(outcome: Outcome, landing: Landing, reason: str, cause: str) -> Outcome:
    """One drone's outcome, with its landing. `reason` and `cause` say what became of the loop.

    If a fault had already cut the flight short, it stays the `end_reason`, unless an emergency stop followed.
    """
    detail = f"{cause}, and {landing.way}"
    if landing.way is Way.STOPPED:
        reason = Condition.EMERGENCY_STOP.value
        detail = f"{EXPLANATIONS[Condition.EMERGENCY_STOP]}. Before that, {cause}"
    elif outcome.end_reason in EXPLANATIONS:
        reason = outcome.end_reason
        detail = f"{outcome.detail}. Then {detail}"
    return replace(outcome, completed=False, end_reason=reason, detail=detail, crash=outcome.crash or landing.crash)
