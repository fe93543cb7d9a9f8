"""Routes CRTP packets to the drone's services, and returns their replies."""

import math
import struct

from cfsafe.firmware_bridge.crtp.log_service import LogService
from cfsafe.firmware_bridge.crtp.services import Identity, answer, kind_of
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.sim.twin.drone import SimulatedDrone
from cfsafe.sim.twin.onboard.commander import IDLE
from cfsafe.sim.twin.onboard.variables import log_variables


class CrtpServer:
    def __init__(self, drone: SimulatedDrone, scenario: Scenario) -> None:
        self._drone = drone
        self.log = LogService(log_variables(drone), scenario.twin.uptime)
        self._params = drone.params
        self.ignored: set[str] = set()  # kinds of packet

    def handle(self, packet: bytes, now: float) -> list[bytes]:
        try:
            reply = self._answer(packet, now)
        except (IndexError, struct.error):
            self.ignored.add(f"{kind_of(packet)} that are too short")
            return []
        return [] if reply is None else [packet[:1] + reply]

    def _answer(self, packet: bytes, now: float) -> bytes | None:
        drone, channel, payload = self._drone, packet[0] & 3, packet[1:]
        match packet[0] >> 4, channel:
            case 3, 0:
                drone.commander.receive(payload, now)
                if not math.isfinite(sum(drone.commander.setpoint)):
                    drone.supervisor.stop_requested = True  # a real drone would not survive it either
            case 6, _ if channel == 0 or (channel == 1 and payload[0] == 8):
                drone.take_external(struct.unpack_from("<7f" if channel else "<3f", payload, channel))
            case 6, 1 if payload[0] in (3, 4):
                self._supervise(payload, now)
            case 2, 2:
                return self._write_param(payload)
            case 4, 0:
                return drone.memories.describe(payload)
            case 4, 1:
                return drone.memories.read(payload)
            case 7, 0 if payload[0] == 0:
                drone.commander.setpoint, drone.commander.received_at = IDLE, now
            case 13, 0 if payload[0] in (1, 2):
                return payload[:1] + (self._supervise(payload, now) or b"")[:1]
            case 9, 0 if drone.protocol >= 12 and payload[0] == 0x0C:
                return struct.pack("<BH", 0x8C, drone.supervisor.info)
            case 9, 1 if drone.protocol >= 12:
                result = self._supervise(payload, now)
                return result and bytes([payload[0] | 0x80]) + result
            case _:
                name = "Crazyflie 2.1 Brushless" if drone.hardware.brushless else "Crazyflie 2.1"
                if (
                    reply := answer(packet, Identity(drone.protocol, drone.release, name), self.log, self._params)
                ) is None:
                    self.ignored.add(kind_of(packet))
                return reply
        return None

    def _supervise(self, payload: bytes, now: float) -> bytes | None:
        supervisor = self._drone.supervisor
        match payload[0]:
            case 1:
                return bytes([supervisor.request_arming(bool(payload[1]), now), supervisor.powered])
            case 2:
                return bytes([supervisor.request_recovery(now)] * 2)
            case 3:
                supervisor.stop_requested = True
            case 4:
                supervisor.watchdog_at = now
        return None

    def _write_param(self, payload: bytes) -> bytes | None:
        reply = self._params.write(payload)
        self._drone.apply_parameters()
        return reply
