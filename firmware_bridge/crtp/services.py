"""The questions that a client asks of any drone, and names for the packets that give orders."""

import struct
from typing import NamedTuple

from cfsafe.firmware_bridge.crtp.log_service import LogService
from cfsafe.firmware_bridge.crtp.param_service import ParamService

LOOPBACK = "127.0.0.1"
HELLO = b"\xfd\x00"  # the first packet of a connection
NULL = b"\xff"  # a scan, or a sign of life

_STREAMED = {0: "stop", 6: "full-state", 7: "position", 11: "manual"}
_STREAMED |= {1: "velocity", 8: "velocity", 2: "z-distance", 9: "z-distance", 5: "hover", 10: "hover"}
_ROUTES = {
    (3, 0): "attitude setpoints",
    (4, 2): "writes to memory",
    (7, 1): "notices that a stream has stopped",
    (8, 0): "high-level commands",
    (13, 0): "platform commands",
    (13, 2): "packets of the app channel",
    (15, 3): "commands to the radio chip",
}


class Identity(NamedTuple):
    protocol: int  # CRTP version
    release: str
    device: str


def answer(packet: bytes, who: Identity, log: LogService, params: ParamService) -> bytes | None:
    """The reply's payload; None if it is no such question. Raises IndexError or struct.error if it is too short."""
    payload = packet[1:]
    match packet[0] >> 4, packet[0] & 3:
        case 15, 0:
            return payload
        case 15, 1:
            return b"Bitcraze Crazyflie".ljust(30, b"\0")
        case 13, 1:
            return (
                payload[:1] + (struct.pack("<I", who.protocol), who.release.encode(), who.device.encode())[payload[0]]
            )
        case 5, 0:
            return log.toc.answer(payload)
        case 5, 1:
            return log.control(payload)
        case 2, 0:
            return params.toc.answer(payload)
        case 2, 1:
            return params.read(payload)
        case 2, 3:
            return params.describe(payload, who.protocol)
    return None


def kind_of(packet: bytes) -> str:
    """In words, in the plural."""
    port, channel = packet[0] >> 4, packet[0] & 3
    if (port, channel) == (7, 0) and packet[1:]:
        return f"{_STREAMED.get(packet[1], 'unknown')} setpoints"
    if port == 6:
        return "positions or other localization packets"
    return _ROUTES.get((port, channel), f"packets for port {port}, channel {channel}")
