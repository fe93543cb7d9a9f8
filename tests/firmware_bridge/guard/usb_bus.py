"""A USB bus for pyusb that several processes share, and that enforces claims as Linux does.

Each device is a file in a folder, named `radio-ADDRESS` or `cable-ADDRESS`. A claim is a lock on that file, and
whatever is written to the device is appended to it. It stands alone, as a guarded program imports it too.
"""

import errno
import fcntl
from pathlib import Path
from types import SimpleNamespace

import libusb_package
import usb.backend
import usb.core

_IDS = {"radio": (0x1915, 0x7777), "cable": (0x0483, 0x5740)}
_PLACES = {"radio": 1, "cable": 2}  # the bus of each kind


class _Descriptor(SimpleNamespace):
    def __getattr__(self, name):
        return 0


class Bus(usb.backend.IBackend):
    def __init__(self, folder):
        self._folder = Path(folder)

    def enumerate_devices(self):
        return sorted(self._folder.glob("*-*"))

    def get_device_descriptor(self, path):
        kind, address = path.name.split("-")
        vendor, product = _IDS[kind]
        place = {"bus": _PLACES[kind], "address": int(address)}
        return _Descriptor(idVendor=vendor, idProduct=product, bcdDevice=0x53, bNumConfigurations=1, **place)

    def get_configuration_descriptor(self, path, configuration):
        return _Descriptor(bNumInterfaces=1, bConfigurationValue=1)

    def get_interface_descriptor(self, path, interface, alternate, configuration):
        if alternate:
            raise IndexError
        return _Descriptor(bNumEndpoints=2)

    def get_endpoint_descriptor(self, path, endpoint, *_):
        return _Descriptor(bEndpointAddress=(0x01, 0x81)[endpoint], bmAttributes=2)

    def open_device(self, path):
        return path.open("ab", buffering=0)

    def close_device(self, file):
        file.close()

    def claim_interface(self, file, interface):
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise usb.core.USBError("Resource busy", -6, errno.EBUSY) from None

    def release_interface(self, file, interface):
        fcntl.flock(file, fcntl.LOCK_UN)

    def set_configuration(self, file, value):
        self.claim_interface(file, 0)
        file.write(b"configured\n")

    def get_configuration(self, file):
        return 1

    def reset_device(self, file):
        pass

    def ctrl_transfer(self, file, kind, request, value, index, data, timeout):
        return len(data)

    def bulk_write(self, file, endpoint, interface, data, timeout):
        file.write(b"packet\n")
        return len(data)

    def bulk_read(self, file, endpoint, interface, buffer, timeout):
        return 0


def attach(folder):
    """Makes that folder this process's only USB bus."""
    bus = Bus(folder)
    libusb_package.get_libusb1_backend = lambda: bus
    usb.core.Device.manufacturer = "Bitcraze AB"
