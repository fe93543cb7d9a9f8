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


class _Place(NamedTuple):
    """Tells one device from the others. One that is plugged in again gets a new address."""

    kind: str
    bus: int | None
    address: int | None


class HeldRadios:
    """Claims every device but those through which cfsafe itself flies. Its methods raise RefusedError."""

    def __init__(self, flown_uris: Sequence[str]) -> None:
        self._held: dict[_Place, Any] = {}
        self._flown = _places_of(flown_uris, list(_plugged_in()))

    def claim_new(self) -> None:
        """Claims what has been plugged in since the last call."""
        plugged_in = _plugged_in()
        for place in self._held.keys() - plugged_in.keys():
            usb.util.dispose_resources(self._held.pop(place))
        for place, device in plugged_in.items():
            if place in self._held or place in self._flown:
                continue
            try:
                usb.util.claim_interface(device, _INTERFACE)
            except (OSError, NotImplementedError) as error:  # the second is libusb's word for a missing driver
                raise RefusedError(_cannot_hold(place, error)) from None
            self._held[place] = device

    def claim_flown(self) -> None:
        """Once cfsafe has closed its own links, claims their devices too."""
        self._flown = set()
        self.claim_new()


def _plugged_in() -> dict[_Place, Any]:
    """The devices, in the order in which cflib numbers each kind."""
    try:
        found = {_RADIO: crazyradio._find_devices(), _CABLE: cfusb._find_devices()}
    except usb.core.NoBackendError:  # this computer has no USB library, and so no radio
        return {}
    except (OSError, ValueError) as error:  # pyusb's errors, as when it may not read a device's name
        raise RefusedError(
            f"cannot look for radios that a program could use unguarded: {error}. {remedies.usb_access()}"
        ) from None
    return {_Place(kind, device.bus, device.address): device for kind, devices in found.items() for device in devices}


def _places_of(uris: Sequence[str], plugged_in: list[_Place]) -> set[_Place]:
    radios = [place for place in plugged_in if place.kind == _RADIO]
    cables = [place for place in plugged_in if place.kind == _CABLE]
    places = set()
    for uri in uris:
        with contextlib.suppress(Exception):  # cflib raises the bare class; connecting will say what is wrong
            if uri.startswith("radio://"):
                places.add(radios[RadioDriver.parse_uri(uri)[0]])
            elif uri.startswith("usb://"):
                places.add(cables[int(uri.removeprefix("usb://"))])
    return places


def _cannot_hold(place: _Place, error: Exception) -> str:
    return (
        f"cannot hold the {place.kind} at USB bus {place.bus}, address {place.address} ({error}), so a program could"
        f" fly unguarded through it. If another program has it, such as cfclient, close that; or unplug it."
        f" {remedies.usb_access()}"
    )
