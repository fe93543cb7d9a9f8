"""Answers the questions that a client asks of any drone, and names the packets that give orders."""

import struct
from typing import NamedTuple

from cfsafe.firmware_bridge.crtp import commands, routes
from cfsafe.firmware_bridge.crtp.log_service import LogService
from cfsafe.firmware_bridge.crtp.param_service import ParamService

LOOPBACK = "127.0.0.1"
HELLO = b"\xfd\x00"  # the first packet of a connection
NULL = b"\xff"  # a scan, or a sign of life

_MAX_PAYLOAD = 30  # bytes

# By the first byte of the payload.
_GENERIC_SETPOINT_NAMES = {
    commands.STOP_SETPOINT: "stop",
    commands.OLD_VELOCITY_SETPOINT: "velocity",
    commands.OLD_Z_DISTANCE_SETPOINT: "z-distance",
    commands.OLD_HOVER_SETPOINT: "hover",
    commands.FULL_STATE_SETPOINT: "full-state",
    commands.POSITION_SETPOINT: "position",
    commands.VELOCITY_SETPOINT: "velocity",
    commands.Z_DISTANCE_SETPOINT: "z-distance",
    commands.HOVER_SETPOINT: "hover",
    commands.MANUAL_SETPOINT: "manual",
}
_ROUTE_NAMES = {
    routes.SETPOINT: "attitude setpoints",
    routes.MEMORY_WRITE: "writes to memory",
    routes.SETPOINTS_STOPPED: "notices that a stream has stopped",
    routes.HIGH_LEVEL_COMMAND: "high-level commands",
    routes.PLATFORM_COMMAND: "platform commands",
    routes.APP_CHANNEL: "packets of the app channel",
    routes.RADIO_COMMAND: "commands to the radio chip",
}


class Identity(NamedTuple):
    """What a drone says that it is."""

    protocol: int  # CRTP version
    release: str  # of the firmware
    device: str


def answer(packet: bytes, identity: Identity, log: LogService, params: ParamService) -> bytes | None:
    """The payload of the reply to a question about the link, the version, the log or the parameters.

    Returns None for any other packet. Raises IndexError or struct.error if the packet is too short.
    """
    payload = packet[1:]
    match routes.route_of(packet):
        case routes.ECHO:
            return payload
        case routes.LINK_SOURCE:
            return b"Bitcraze Crazyflie".ljust(_MAX_PAYLOAD, b"\0")
        case routes.VERSION:
            # In the order of the commands GET_PROTOCOL, GET_RELEASE and GET_DEVICE.
            replies = struct.pack("<I", identity.protocol), identity.release.encode(), identity.device.encode()
            return payload[:1] + replies[payload[0]]
        case routes.LOG_TOC:
            return log.toc.answer(payload)
        case routes.LOG_CONTROL:
            return log.control(payload)
        case routes.PARAM_TOC:
            return params.toc.answer(payload)
        case routes.PARAM_READ:
            return params.read(payload)
        case routes.PARAM_DETAILS:
            return params.describe(payload, identity.protocol)
    return None


def kind_of(packet: bytes) -> str:
    """What kind of packet this is, in words for a message, and in the plural."""
    route = routes.route_of(packet)
    port = routes.port_of(route)
    if route == routes.GENERIC_SETPOINT and len(packet) > 1:
        return f"{_GENERIC_SETPOINT_NAMES.get(packet[1], 'unknown')} setpoints"
    if port == routes.port_of(routes.LOCALIZATION):
        return "positions or other localization packets"
    return _ROUTE_NAMES.get(route, f"packets for port {port}, channel {routes.channel_of(route)}")
