import pytest
from cflib.crtp.radiodriver import RadioManager

from tests.firmware_bridge.link.usb_devices import Cable, Crazyradio


@pytest.fixture
def plug_in(monkeypatch):
    """Makes a stand-in, or None, the only device that cflib can find."""

    def plug(device):
        for driver, kind in (("crazyradio", Crazyradio), ("cfusb", Cable)):
            found = [device] if isinstance(device, kind) else []
            monkeypatch.setattr(f"cflib.drivers.{driver}._find_devices", lambda found=found: found)
        monkeypatch.setattr(RadioManager, "_radios", [])
        return device

    return plug
