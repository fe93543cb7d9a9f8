"""Where a CRTP packet goes. Its first byte has the port in the upper four bits, and the channel in the lowest two.

A route is that byte without the two bits between them, so in hexadecimal it reads as the port and then the channel.
"""

PARAM_TOC = 0x20
PARAM_READ = 0x21
PARAM_WRITE = 0x22
PARAM_DETAILS = 0x23
SETPOINT = 0x30  # attitude and thrust
MEMORY_INFO = 0x40
MEMORY_READ = 0x41
MEMORY_WRITE = 0x42
LOG_TOC = 0x50
LOG_CONTROL = 0x51
LOG_DATA = 0x52
EXTERNAL_POSITION = 0x60
LOCALIZATION = 0x61  # its first byte tells what follows, such as a pose
GENERIC_SETPOINT = 0x70  # likewise
SETPOINTS_STOPPED = 0x71
HIGH_LEVEL_COMMAND = 0x80
SUPERVISOR_INFO = 0x90
SUPERVISOR_COMMAND = 0x91
PLATFORM_COMMAND = 0xD0
VERSION = 0xD1
APP_CHANNEL = 0xD2
ECHO = 0xF0
LINK_SOURCE = 0xF1
RADIO_COMMAND = 0xF3

SUPERVISOR_PORT_PROTOCOL = 12  # the CRTP version that brought the supervisor's two routes

LINK_BITS = 0x0C  # the two bits between port and channel, which cflib sets in all that it sends


def route_of(packet: bytes) -> int:
    return packet[0] & ~LINK_BITS


def port_of(route: int) -> int:
    return route >> 4


def channel_of(route: int) -> int:
    return route & 0x03
