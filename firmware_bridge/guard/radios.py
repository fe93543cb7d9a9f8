"""Holds this computer's Crazyradios and cabled drones, so that a guarded program cannot fly past the guard.

A USB interface can be claimed by one process at a time, and without that claim no library can send a packet. The
devices are only claimed, and never configured or reset as cflib does, since someone may be flying with one.
"""

import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import usb.core
import usb.util
from cflib.crtp.radiodriver import RadioDriver
from cflib.drivers import cfusb, crazyradio

from cfsafe.firmware_bridge.link import remedies
from cfsafe.flight.errors import RefusedError

_INTERFACE = 0  # carries the packets, on the dongle and on the drone
_RADIO = "Crazyradio"
_CABLE = "cabled Crazyflie"


class _UsbLocation(NamedTuple):
    """Tells one device from the others. One that is plugged in again gets a new address."""

    kind: str
    bus: int | None
    address: int | None


class HeldRadios:
    """Claims every device but those through which cfsafe itself flies. Its methods raise RefusedError."""

    def __init__(self, flown_uris: Sequence[str]) -> None:
        self._held: dict[_UsbLocation, Any] = {}
        self._in_use = _locations_of(flown_uris, list(_find_devices()))

    def claim_new(self) -> None:
        """Claims what has been plugged in since the last call."""
        plugged_in = _find_devices()
        for location in self._held.keys() - plugged_in.keys():
            usb.util.dispose_resources(self._held.pop(location))
        for location, device in plugged_in.items():
            if location in self._held or location in self._in_use:
                continue
            try:
                usb.util.claim_interface(device, _INTERFACE)
            except (OSError, NotImplementedError) as error:  # NotImplementedError is a missing driver
                raise RefusedError(_cannot_hold(location, error)) from None
            self._held[location] = device

    def claim_flown(self) -> None:
        """Once cfsafe has closed its own links, claims their devices too."""
        self._in_use = set()
        self.claim_new()


def _find_devices() -> dict[_UsbLocation, Any]:
    """Returns the devices that are plugged in, in the order in which cflib numbers each kind."""
    try:
        found = {_RADIO: crazyradio._find_devices(), _CABLE: cfusb._find_devices()}
    except usb.core.NoBackendError:  # this computer has no USB library, and so no radio
        return {}
    except (OSError, ValueError) as error:  # pyusb's errors, as when it may not read a device's name
        raise RefusedError(
            f"cannot look for radios that a program could use unguarded: {error}. {remedies.usb_access()}"
        ) from None
    return {
        _UsbLocation(kind, device.bus, device.address): device for kind, devices in found.items() for device in devices
    }


def _locations_of(uris: Sequence[str], plugged_in: list[_UsbLocation]) -> set[_UsbLocation]:
    """Returns the devices that cflib opens for these URIs."""
    radios = [location for location in plugged_in if location.kind == _RADIO]
    cables = [location for location in plugged_in if location.kind == _CABLE]
    locations = set()
    for uri in uris:
        with contextlib.suppress(Exception):  # cflib raises the bare class; connecting will say what is wrong
            if uri.startswith("radio://"):
                locations.add(radios[RadioDriver.parse_uri(uri)[0]])
            elif uri.startswith("usb://"):
                locations.add(cables[int(uri.removeprefix("usb://"))])
    return locations


def _cannot_hold(location: _UsbLocation, error: Exception) -> str:
    return (
        f"cannot hold the {location.kind} at USB bus {location.bus}, address {location.address} ({error}), so a"
        f" program could fly unguarded through it. If another program has it, such as cfclient, close that; or unplug"
        f" it. {remedies.usb_access()}"
    )
