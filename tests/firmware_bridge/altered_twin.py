"""A twin that a test may alter, served on loopback from a thread."""

import contextlib
import csv
import threading

from cfsafe.firmware_bridge import hardware
from cfsafe.firmware_bridge.crtp.param_service import Parameter
from cfsafe.flight.loop import DroneIO
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.sim.twin import SimWorld
from cfsafe.sim.twin.onboard import variables
from cfsafe.sim.twin.server import TwinServer
from tests.firmware_bridge.bare_loop import run_loop

_LETTERS = {"uint8_t": "B", "uint16_t": "H", "uint32_t": "I", "int8_t": "b", "int16_t": "h", "int32_t": "i"}


@contextlib.contextmanager
def served(*overrides, alter=lambda twin: None, natnet="4.2"):
    """Serve a twin after `alter` has changed it. Gives the twin, its URI, and the overrides that find its mocap."""
    scenario = load_scenario("sphere", overrides)
    stop = threading.Event()
    with contextlib.ExitStack() as stack:
        world = stack.enter_context(SimWorld(scenario))
        twin = world.first
        alter(twin)
        server = TwinServer(world, scenario, [0], False, natnet, stack)
        twin.pieces = []  # of the truth
        thread = threading.Thread(target=server.run, args=(stop.is_set, lambda truths: twin.pieces.append(truths[""])))
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        ports = [f"position.port={port}" for key, port in server.addresses.items() if key == "natnet_port"]
        yield twin, server.addresses["uri"], [*overrides, *ports]


@contextlib.contextmanager
def connect(scenario, uri):
    with hardware.connect(scenario, [uri]) as fleet:
        yield fleet.connections[""]


def run_flight(scenario, ports, operator):
    return run_loop(scenario, [DroneIO(ports, None, operator)])[0]


def play_crazysim(monkeypatch, reference_data):
    """Twins made from now on serve exactly the tables of CrazySim's firmware. What they do not model reads 0."""

    def rows(kind):
        with (reference_data / "firmware-vectors" / f"sitl_{kind}_toc.csv").open() as file:
            return {f"{row['group']}.{row['name']}": row for row in csv.DictReader(file)}

    def log_variables(drone):
        readers = {name: read for name, (_, read) in variables.log_variables(drone).items()}
        return {
            name: (_LETTERS.get(row["type"], "f"), readers.get(name, lambda: 0)) for name, row in rows("log").items()
        }

    def parameter(row):
        letter = _LETTERS.get(row["type"], "f")
        value = float(row["value"]) if letter == "f" else int(row["value"])
        return Parameter(letter, value, is_persistent=row["persistent"] == "1", is_read_only=row["access"] == "RO")

    monkeypatch.setattr("cfsafe.sim.twin.onboard.crtp.log_variables", log_variables)
    monkeypatch.setattr(
        "cfsafe.sim.twin.drone.parameters", lambda _: {name: parameter(row) for name, row in rows("param").items()}
    )
