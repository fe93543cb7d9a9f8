"""The messages between the loop's process and the radio's.

    loop's process                   radio's process
    ConnectRequest        ------>    connects
                          <------    ConnectedReply
    PreflightRequest      ------>    runs pre-flight, as often as it is asked
                          <------    PreflightReply
    DescribeRequest       ------>    in a guarded flight only
                          <------    a DroneDescription of each drone
    ReadingsRequest       ------>
                          <------    a ReadingMessage of each drone, then None, and then one whenever it has news
    OrderMessage          ------>    on each tick, for each drone
    CatchUp               <----->    after a stall

A CfsafeError comes in place of a reply if the flight cannot start. When the orders stop, the radio's process sends
TakenOver, lands the drones, and sends a HandOver.

The program that started the flight gets those two as well, on a line of its own that outlives the loop, or else
NoneInFlight. All that it sends there is EmergencyStop.
"""

from collections.abc import Sequence
from typing import NamedTuple

from cfsafe.firmware_bridge.guard.relay import LogRequest, ParameterWrite
from cfsafe.firmware_bridge.preflight.checklist import Checklist
from cfsafe.flight.ports import Order
from cfsafe.flight.records import DroneStatus, Pose, Sighting
from cfsafe.flight.settings.scenario import Scenario


class LineAddress(NamedTuple):
    """Where the program that started the flight reaches the radio's process: a Unix socket, or a named pipe."""

    address: str
    key: bytes


class ConnectRequest(NamedTuple):
    scenario: Scenario
    uris: Sequence[str]


class ConnectedReply(NamedTuple):
    max_thrusts: dict[str, float]  # N, by the drones' names
    line: LineAddress


class PreflightRequest:
    """Asks for the pre-flight checks."""


class PreflightReply(NamedTuple):
    checklist: Checklist
    info: dict[str, str]  # for the log's header


class DescribeRequest:
    """Asks for the drones' variables and parameters, and lets a guarded program reach them from now on."""


class ReadingsRequest:
    """Asks for the drones' readings from now on."""


class ReadingMessage(NamedTuple):
    """What one drone's ports give now."""

    drone: str
    status: DroneStatus
    pose: Pose | None
    bodies: dict[str, Sighting]
    relayed: dict[str, float]  # the variables that were fetched for a guarded program


class OrderMessage(NamedTuple):
    drone: str
    order: Order


class CatchUp:
    """Is sent back behind fresh readings, which shows that all before it has been read."""


class RelayMessage(NamedTuple):
    """What a guarded program wants of a drone's firmware."""

    drone: str
    request: LogRequest | ParameterWrite


class NoteMessage(NamedTuple):
    """Says which of those wishes could not be met."""

    drone: str
    text: str


class PortErrorMessage(NamedTuple):
    """An exception in one drone's ports, on which the loop lands it."""

    drone: str
    error: Exception


class TakenOver:
    """Says that no order reaches the drones any more."""


class NoneInFlight:
    """Says, as the radio's process ends, that it has left no drone in the air."""


class EmergencyStop:
    """Asks for all motors to be cut."""
