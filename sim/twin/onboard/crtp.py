"""Routes CRTP packets to the drone's services, and returns their replies."""

import math
import struct

from flight.settings.scenario import Scenario
from sim.twin.drone import Drone
from sim.twin.onboard.commander import IDLE
from sim.twin.onboard.log_service import LogService
from sim.twin.onboard.variables import log_variables


class CrtpServer:
    def __init__(self, drone: Drone, scenario: Scenario) -> None:
        self._drone = drone
        self.log = LogService(log_variables(drone), scenario.twin.uptime)
        self._params = drone.params

    def handle(self, packet: bytes, now: float) -> list[bytes]:
        try:
            reply = self._answer(packet[0] >> 4, packet[0] & 3, packet[1:], now)
        except (IndexError, struct.error):
            return []  # too short for its kind
        return [] if reply is None else [packet[:1] + reply]

    def _answer(self, port: int, channel: int, payload: bytes, now: float) -> bytes | None:
        drone = self._drone
        match port, channel:
            case 3, 0:
                drone.commander.receive(payload, now)
                if not math.isfinite(sum(drone.commander.setpoint)):
                    drone.supervisor.stop_requested = True  # a real drone would not survive it either
            case 6, _:
                self._localization(channel, payload, now)
            case 15, 0:
                return payload
            case 15, 1:
                return b"Bitcraze Crazyflie".ljust(30, b"\0")
            case 5, 0:
                return self.log.toc.answer(payload)
            case 5, 1:
                return self.log.control(payload)
            case 2, 0:
                return self._params.toc.answer(payload)
            case 2, 1:
                return self._params.read(payload)
            case 2, 2:
                return self._write_param(payload)
            case 2, 3:
                return self._params.describe(payload, drone.protocol)
            case 4, 0:
                return drone.memories.describe(payload)
            case 4, 1:
                return drone.memories.read(payload)
            case 7, 0 if payload[0] == 0:
                drone.commander.setpoint, drone.commander.received_at = IDLE, now
            case 13, 1:
                name = b"Crazyflie 2.1 Brushless" if drone.hardware.brushless else b"Crazyflie 2.1"
                versions = struct.pack("<I", drone.protocol), drone.release.encode(), name
                return payload[:1] + versions[payload[0]]
            case 13, 0 if payload[0] in (1, 2):
                return payload[:1] + (self._supervise(payload, now) or b"")[:1]
            case 9, 0 if drone.protocol >= 12 and payload[0] == 0x0C:
                return struct.pack("<BH", 0x8C, drone.supervisor.info)
            case 9, 1 if drone.protocol >= 12:
                result = self._supervise(payload, now)
                return result and bytes([payload[0] | 0x80]) + result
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

    def _localization(self, channel: int, payload: bytes, now: float) -> None:
        is_position = channel == 0 or (channel == 1 and payload[0] == 8)
        if channel == 1 and payload[0] in (3, 4):
            self._supervise(payload, now)
        elif is_position:
            self._drone.take_external(struct.unpack_from("<7f" if channel else "<3f", payload, channel))

    def _write_param(self, payload: bytes) -> bytes | None:
        reply = self._params.write(payload)
        self._drone.apply_parameters()
        return reply
