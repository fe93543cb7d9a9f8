"""A guarded flight on the twin's clock. cflib packs the program's commands, and no socket lies between."""

import functools
import struct
from types import SimpleNamespace

import numpy as np
from cflib.crazyflie.commander import Commander
from cflib.crazyflie.high_level_commander import HighLevelCommander
from msgspec.structs import replace

from cfsafe.api.guarding import as_guarded
from cfsafe.firmware_bridge.guard.drone import VirtualDrone
from cfsafe.firmware_bridge.guard.relay import describe_drone
from cfsafe.flight.records import OffboardSetpoint, Phase, Requests
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.sim.lockstep import LockstepSession
from cfsafe.sim.rehearsal import rehearse
from cfsafe.sim.twin import Twin
from tests.firmware_bridge.guard.legs import Pilot

ROOM = ["mission.start=[-1.4,0,0]", "mission.speed=1.2"]


@functools.cache
def twins_offer():
    """The twin's variables and parameters, which a virtual drone passes on."""
    with Twin(load_scenario()) as twin:
        return describe_drone(LockstepSession(twin))


class Client:
    """A program's link to the virtual drone: cflib's commanders, and raw packets."""

    def __init__(self, flight, name):
        self._flight = flight
        self._name = name
        self.platform = SimpleNamespace(get_protocol_version=lambda: 12)
        self.commander = Commander(self)
        self.high_level_commander = HighLevelCommander(self)

    def send(self, packet):
        return self._flight.drone.receive(self._name, bytes(packet), self._flight.now)

    def send_packet(self, packet):
        self.reply = self.send([packet.header, *packet.data])

    def set(self, name, letter, value):
        return self.send(b"\x2f\0" + name.replace(".", "\0").encode() + b"\0\0" + struct.pack("<" + letter, value))

    def upload(self, pieces):
        data = b"".join(piece.pack() for piece in pieces)
        for at in range(0, len(data), 24):
            assert self.send(struct.pack("<BBI", 0x4E, 0, at) + data[at : at + 24])[-1] == 0


class Guarded:
    """The Operator of such a flight. `program(flight)` is a generator that yields the seconds to sleep."""

    def __init__(self, program, scenario, seed=0, folder=None, pings=True):
        self.scenario = as_guarded(scenario)
        self.drone = VirtualDrone(self.scenario, twins_offer())
        self.cf = Client(self, "program")
        self.pilot = Pilot(self.cf, lambda: self.t, lambda: self.state, self.cf.upload)
        self.ticks = []
        self.relay_requests = []
        self.packets = []
        self.pings = pings
        self._steps = program(self)
        self._due = None
        self._is_over = False
        self._requests = Requests(wish=OffboardSetpoint(0.0))
        self.flown = rehearse(self.scenario, seed, folder, operator=self)
        self.outcome = self.flown.outcome
        self.truth = self.flown.truth
        self.notes = self.drone.notes.all

    @property
    def phases(self):
        return [event.detail for tick in self.ticks for event in tick.decision.events if event.name == "phase"]

    def true_position(self, t):
        return self.truth[min(self.truth[:, 0].searchsorted(t), len(self.truth) - 1), 1:4]

    def requests(self):
        requests = self._requests
        self._requests = replace(self._requests, notes=())
        return requests

    def show(self, tick):
        self.ticks.append(tick)
        self.now = tick.inputs.clock
        self.t = tick.inputs.t
        estimate = tick.decision.estimate
        self.state = estimate and np.array([estimate.position, estimate.velocity])
        if self._due is None and self.drone.is_ready:
            self._due = self.t
        if self._due is not None and self.pings and len(self.ticks) % 10 == 0:
            self.cf.send(b"\xfc\0")
        while self._due is not None and self._due <= self.t + 1e-6 and not self._is_over:
            try:
                self._due += next(self._steps)
            except StopIteration as end:
                self._is_over = True
                self.result = end.value
        requests = self.drone.observe(tick, {}, self.now)
        self.packets += self.drone.log_packets(self.now)
        self.relay_requests += self.drone.relay_requests(self.now)
        self._requests = replace(requests, wish=replace(requests.wish, is_over=self._is_over))


def guarded(program, *overrides, **options):
    """Flies a program in the room of `sphere`, and returns the finished flight."""
    flight = Guarded(program, load_scenario("sphere", [*ROOM, *overrides]), **options)
    assert flight.outcome.end_reason != "error", flight.outcome.detail
    return flight


def is_filtered(flight):
    """Whether every command with thrust came from the filter, but for the last resort's."""
    decisions = (tick.decision for tick in flight.ticks)
    return all(
        decision.filtering or not decision.command.thrust or decision.phase is Phase.SINKING for decision in decisions
    )
