"""`cfsafe scan`, and what a failed connection advises. Devices are stand-ins, and the one port scanned is ours."""

import array
import json
import socket

import pytest
import usb.core
from typer.testing import CliRunner

from cfsafe.cli.app import app
from cfsafe.firmware_bridge.link import remedies
from cfsafe.firmware_bridge.link.cflib_session import CflibSession
from cfsafe.firmware_bridge.link.scan import scan
from cfsafe.flight.errors import InputError, RefusedError
from tests.firmware_bridge.link.usb_devices import Cable, Crazyradio
from tests.support import running_twin

pytestmark = pytest.mark.usefixtures("lockstep")

_SET_CHANNEL = 1
_SET_ADDRESS = 2
_SET_RATE = 3


@pytest.fixture(autouse=True)
def silent(monkeypatch):
    """The URI of a port that never answers, and to which the UDP scan is confined."""
    with socket.socket(type=socket.SOCK_DGRAM) as port:
        port.bind(("127.0.0.1", 0))
        monkeypatch.delenv("SCAN_ADDRESS", raising=False)
        monkeypatch.setattr("cflib.crtp.udpdriver._NR_OF_PORTS_TO_SCAN", 1)
        monkeypatch.setattr("cflib.crtp.udpdriver._BASE_PORT", port.getsockname()[1])
        yield f"udp://127.0.0.1:{port.getsockname()[1]}"


class TunedRadio(Crazyradio):
    """Acknowledges only on the channel, rate and address of one of two drones."""

    drones = ((80, 2, "E7E7E7E7E7"), (10, 0, "E7E7E7E701"))

    def __init__(self, uri):
        super().__init__(uri)
        self.tuning = {}
        self.sent = set()

    def ctrl_transfer(self, kind, request, wValue, wIndex, timeout, data_or_wLength):
        self.tuning[request] = bytes(data_or_wLength).hex().upper() if request == _SET_ADDRESS else wValue

    def read(self, *arguments, **options):
        self.sent.add(self._outgoing)
        return array.array("B", [tuple(map(self.tuning.get, (_SET_CHANNEL, _SET_RATE, _SET_ADDRESS))) in self.drones])


def test_the_radio_is_swept_for_each_address_with_empty_packets(plug_in, silent):
    radio = plug_in(TunedRadio(silent))
    assert scan() == (["radio://0/80/2M/E7E7E7E7E7"], [])
    plug_in(radio)
    found = scan(["0xe7e7e7e701", "E7E7E7E702"])
    assert found.uris == ["radio://0/10/250K/E7E7E7E701"]
    assert "E7E7E7E702" in found.notes[0]
    assert radio.sent == {b"\xff"}


def test_the_command_lists_a_cable_and_a_twin(plug_in, silent, monkeypatch):
    plug_in(None)
    done = CliRunner().invoke(app, ["scan"])
    assert (done.exit_code, done.stdout) == (4, "No drone found.\n")
    assert "No Crazyradio" in done.stderr
    plug_in(Cable(silent))
    with running_twin() as twin:
        monkeypatch.setattr("cflib.crtp.udpdriver._BASE_PORT", int(twin["uri"].rpartition(":")[2]))
        done = CliRunner().invoke(app, ["scan", "--json"])
    assert done.exit_code == 0
    assert json.loads(done.stdout)["uris"] == ["usb://0", twin["uri"]]


def test_a_mistyped_address_is_refused(plug_in):
    plug_in(None)
    with pytest.raises(InputError, match="ten hex digits"):
        scan(["radio://0/80"])


class ForbiddenRadio(Crazyradio):
    def set_configuration(self, *_):
        raise usb.core.USBError("Access denied (insufficient permissions)", errno=13)


@pytest.mark.parametrize(("platform", "advice"), [("linux", "udev"), ("win32", "Zadig"), ("darwin", "accessory")])
def test_a_radio_that_may_not_be_opened_gets_its_platforms_remedy(plug_in, silent, monkeypatch, platform, advice):
    plug_in(ForbiddenRadio(silent))
    monkeypatch.setattr(remedies, "sys", type("sys", (), {"platform": platform}))
    with pytest.raises(RefusedError) as refusal:
        CflibSession("radio://0/80/2M")
    for message in (scan().notes[0], str(refusal.value)):
        assert "Access denied" in message
        assert [word for word in ("udev", "Zadig", "accessory") if word in message] == [advice]


def test_only_a_radio_link_gets_advice_about_radios(plug_in, silent, tmp_path):
    plug_in(None)
    for uri, advice in {silent: "simulator", f"serial://{tmp_path}/absent": "dialout", "usb://0": "cable"}.items():
        with pytest.raises(RefusedError, match=advice) as refusal:
            CflibSession(uri)
        assert "radio" not in (str(refusal.value) + remedies.poor_link(uri)).replace(str(tmp_path), "").lower()
