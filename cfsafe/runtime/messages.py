"""The messages between the program that starts a flight and the loop's process.

    program                          loop's process
    PrepareMessage        ------>    loads the controllers, connects, and runs pre-flight
                          <------    ReadyMessage
    StartMessage          ------>    arms, flies and lands
                          <------    RunResult

A CfsafeError comes in place of either reply if the flight cannot start. During the flight the program also sends the
operator's Requests, and gets Frames to draw. It answers each ControllerInput with a ControllerReplyMessage, and each
GuardTickMessage with a GuardReplyMessage.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from cfsafe.firmware_bridge.guard.relay import DroneDescription, LogRequest, ParameterWrite
from cfsafe.flight.records import Requests, Tick
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.user_code.user_function import Reply
from cfsafe.runtime.radio_messages import LineAddress


class PrepareMessage(NamedTuple):
    """Says what is to be flown."""

    scenario: Scenario
    uris: Sequence[str]
    hosted_drones: tuple[str, ...]  # those whose controllers run in the program, as functions
    view: bool  # whether to serve the 3D page


class ReadyMessage(NamedTuple):
    """Says that pre-flight has passed."""

    offers: list[DroneDescription]  # in a guarded flight, the variables and parameters that each drone has
    radio: LineAddress


class StartMessage(NamedTuple):
    """Gives leave to arm."""

    log: Path
    repeat_preflight: bool  # a person was asked, and may have moved the drone meanwhile


class ControllerReplyMessage(NamedTuple):
    """The reply of a controller that runs in the program."""

    drone: str
    reply: Reply


class GuardTickMessage(NamedTuple):
    """One tick of a guarded flight. The guard sends nothing but a reply to each, so no program can flood the loop."""

    drones: list[tuple[Tick, dict[str, float]]]  # each drone's tick, and the variables that were fetched from it


class GuardReplyMessage(NamedTuple):
    """What the guarded program wants."""

    drones: list[
        tuple[Requests, list[LogRequest | ParameterWrite]]
    ]  # each drone's requests, and what to relay to its firmware
