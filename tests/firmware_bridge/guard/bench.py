"""A virtual drone whose real one stands on the floor."""

import functools
import struct

from cfsafe.firmware_bridge.crtp.param_service import Parameter
from cfsafe.firmware_bridge.guard.drone import VirtualDrone
from cfsafe.flight.records import Phase
from tests.firmware_bridge.guard.lockstep import Client, guarded, twins_offer


@functools.cache
def _standing():
    flight = guarded(lambda flight: iter([0.5]))
    return flight.scenario, [tick for tick in flight.ticks if tick.decision.phase is Phase.WAITING][-1]


class Bench:
    """Repeats one tick of a standing drone. `variables` are more log variables for the real drone to offer."""

    def __init__(self, variables=()):
        scenario, self._standing_tick = _standing()
        offer = twins_offer()
        parameters = offer.parameters | {"ring.effect": Parameter("B", 6)}
        offer = offer._replace(parameters=parameters, variables=offer.variables | dict.fromkeys(variables, "f"))
        self.drone = VirtualDrone(scenario, offer)
        self.cf = Client(self, "program")
        self.now = 0.0
        self.send = self.cf.send
        self.relay_requests = []
        self.packets = []
        self.fetched = {}
        self.parameters = self._table(0x2C)
        self.variables = self._table(0x5C)
        self.tick()

    def tick(self):
        self.now += 0.01
        requests = self.drone.observe(self._standing_tick, self.fetched, self.now)
        self.packets += self.drone.log_packets(self.now)
        self.relay_requests += self.drone.relay_requests(self.now)
        return requests

    def read(self, name):
        index, letter = self._parameter(name)
        return struct.unpack("<" + letter, self.send(b"\x2d" + index)[4:])[0]

    def write(self, name, value, by_name=False):
        index, letter = self._parameter(name)
        if by_name:
            return self.cf.set(name, letter, value)
        return self.send(b"\x2e" + index + struct.pack("<" + letter, value))

    def start_log(self, client, number, names, period=10):
        """Creates and starts a block of floats. Returns the errno of both replies."""
        entries = b"".join(struct.pack("<BH", 7, self.variables[name][0]) for name in names)
        requests = bytes([0x5D, 6, number]) + entries, bytes([0x5D, 3, number, period // 10])
        return [self.drone.receive(client, request, self.now)[-1] for request in requests]

    def _parameter(self, name):
        index, kind = self.parameters[name]
        return struct.pack("<H", index), {6: "f", 8: "B", 9: "H"}[kind & 0xF]

    def _table(self, header):
        """Downloads a table of contents, as the index and the type byte of each name."""
        count = int.from_bytes(self.send([header, 3])[2:4], "little")
        items = [self.send(struct.pack("<BBH", header, 2, index)) for index in range(count)]
        return {item[5:-1].replace(b"\0", b".").decode(): (index, item[4]) for index, item in enumerate(items)}
