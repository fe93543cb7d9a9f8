"""Finds the drones in reach. It sends only empty packets, which a drone acknowledges and ignores."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from cflib.crtp.radiodriver import RadioManager
from cflib.crtp.udpdriver import UdpDriver
from cflib.drivers import cfusb, crazyradio

from cfsafe.firmware_bridge.link import drivers, remedies
from cfsafe.flight.errors import InputError

DEFAULT_ADDRESS = "E7E7E7E7E7"
_DATA_RATES = {"2M": 2, "1M": 1, "250K": 0}  # the radio's code for each rate that a URI can name
_FIRST_CHANNEL = 0
_LAST_CHANNEL = 125
_RETRIES = 1  # of a packet that is not acknowledged
_EMPTY_PACKET = (0xFF,)


class Scan(NamedTuple):
    """The result of a scan."""

    uris: list[str]
    notes: list[str]  # where it could not look, or found nothing, and what to do


def scan(addresses: Sequence[str] = ()) -> Scan:
    """Looks on every radio channel for each of `addresses`, on USB, and on the simulators' usual UDP ports."""
    for address in addresses:
        if not re.fullmatch(r"(0x)?[0-9a-f]{1,10}", address, re.IGNORECASE):
            raise InputError(f"--address: {address!r} is not a radio address; write ten hex digits, like E7E7E7E701")
    drivers.load()
    found = Scan(uris=[], notes=[])
    normalised = [f"{int(address, 16):010X}" for address in addresses or [DEFAULT_ADDRESS]]
    _scan_radio(list(dict.fromkeys(normalised)), found)
    try:
        found.uris.extend(f"usb://{index}" for index in range(len(cfusb._find_devices())))
    except (OSError, ValueError) as error:  # pyusb's errors, as when it may not read a device's name
        found.notes.append(f"Cannot look at USB devices: {error}. {remedies.usb_access()}")
    found.uris.extend(uri for uri, _ in UdpDriver().scan_interface())
    return found


def _scan_radio(addresses: list[str], found: Scan) -> None:
    """Adds to `found` what the first Crazyradio hears at each address, on every channel and data rate."""
    try:
        if not crazyradio._find_devices():
            found.notes.append("No Crazyradio is plugged in.")
            return
        radio = RadioManager.open(0)
    except Exception as error:  # cflib raises the bare class
        found.notes.append(f"Cannot open the Crazyradio: {error}. {remedies.cannot_open('radio://')}")
        return
    radio.set_arc(_RETRIES)
    for address in addresses:
        radio.set_address(tuple(bytes.fromhex(address)))
        uris = []
        for rate, code in _DATA_RATES.items():
            radio.set_data_rate(code)
            channels = radio.scan_channels(_FIRST_CHANNEL, _LAST_CHANNEL, _EMPTY_PACKET)
            uris += [f"radio://0/{channel}/{rate}/{address}" for channel in channels]
        found.uris.extend(uris)
        if not uris:
            found.notes.append(f"No drone answers the radio at {address}. Switch it on, or give its --address.")
    radio.close()
