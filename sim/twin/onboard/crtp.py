"""Routes CRTP packets to the drone's services, and returns their replies."""

import struct

from cfsafe.firmware_bridge.crtp import commands, routes
from cfsafe.firmware_bridge.crtp.log_service import LogService
from cfsafe.firmware_bridge.crtp.services import Identity, answer, kind_of
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.sim.twin.drone import SimulatedDrone
from cfsafe.sim.twin.onboard.planner import Refused
from cfsafe.sim.twin.onboard.setpoints import IDLE, decode_generic, is_known_generic
from cfsafe.sim.twin.onboard.variables import log_variables

_REPLY_FLAG = 0x80  # added to a command's number, on the supervisor's port


class CrtpServer:
    """The drone's end of the link."""

    def __init__(self, drone: SimulatedDrone, scenario: Scenario) -> None:
        self._drone = drone
        self._params = drone.params
        self.log = LogService(log_variables(drone), scenario.twin.uptime)
        self.ignored: set[str] = set()  # the kinds of packet that have come and were not obeyed, in words

    def handle(self, packet: bytes, now: float) -> bytes | None:
        """Act on a packet, and return the reply, if it gets one."""
        try:
            reply = self._dispatch(packet, now)
        except (IndexError, struct.error):
            self.ignored.add(f"{kind_of(packet)} that are too short")
            return None
        return None if reply is None else packet[:1] + reply

    def _dispatch(self, packet: bytes, now: float) -> bytes | None:
        """Pass a packet to its service, and return the reply's payload."""
        drone = self._drone
        payload = packet[1:]
        has_supervisor_port = drone.protocol >= routes.SUPERVISOR_PORT_PROTOCOL
        match routes.route_of(packet):
            case routes.SETPOINT:
                drone.commander.receive(payload, now)
            case routes.GENERIC_SETPOINT if is_known_generic(payload, drone.protocol):
                drone.commander.stream(decode_generic(payload), now)
            case routes.GENERIC_SETPOINT:
                drone.commander.stream(IDLE, now)
                self.ignored.add(f"generic setpoints of type {payload[0]}, and stops its motors for them")
            case routes.SETPOINTS_STOPPED if payload[0] == commands.NOTIFY_SETPOINT_STOP:
                drone.commander.end_stream()
            case routes.HIGH_LEVEL_COMMAND:
                return payload[:3].ljust(3, b"\0") + bytes([self._command_planner(payload, now)])
            case routes.EXTERNAL_POSITION:
                drone.receive_measurement(struct.unpack_from("<3f", payload))
            case routes.LOCALIZATION if payload[0] == commands.EXTERNAL_POSE:
                drone.receive_measurement(struct.unpack_from("<7f", payload, 1))
            case routes.LOCALIZATION if payload[0] in (commands.EMERGENCY_STOP, commands.FEED_WATCHDOG):
                self._command_supervisor(payload, now)
            case routes.PLATFORM_COMMAND if payload[0] in (commands.ARM, commands.RECOVER):
                return payload[:1] + self._command_supervisor(payload, now)[:1]
            case routes.SUPERVISOR_INFO if has_supervisor_port and payload[0] == commands.GET_SUPERVISOR_INFO:
                info = drone.supervisor.info | drone.planner.info(now)
                return struct.pack("<BH", commands.GET_SUPERVISOR_INFO | _REPLY_FLAG, info)
            case routes.SUPERVISOR_COMMAND if has_supervisor_port:
                if result := self._command_supervisor(payload, now):
                    return bytes([payload[0] | _REPLY_FLAG]) + result
            case routes.PARAM_WRITE:
                reply = self._params.write(payload)
                drone.apply_parameters()
                return reply
            case routes.MEMORY_INFO:
                return drone.memories.describe(payload)
            case routes.MEMORY_READ:
                return drone.memories.read(payload)
            case routes.MEMORY_WRITE:
                return drone.memories.write(payload)
            case _:
                return self._answer_question(packet)
        return None

    def _answer_question(self, packet: bytes) -> bytes | None:
        """Answer what any drone would, and note any other packet as ignored."""
        drone = self._drone
        device = "Crazyflie 2.1 Brushless" if drone.hardware.brushless else "Crazyflie 2.1"
        reply = answer(packet, Identity(drone.protocol, drone.release, device), self.log, self._params)
        if reply is None:
            self.ignored.add(kind_of(packet))
        return reply

    def _command_planner(self, payload: bytes, now: float) -> int:
        """Carry out a high-level command, and return the error number of its reply, which cflib does not look at."""
        try:
            self._drone.planner.obey(payload, now, can_fly=self._drone.supervisor.obeys_thrust)
        except Refused as refusal:
            self.ignored.add(str(refusal))
            return refusal.error_number
        return 0

    def _command_supervisor(self, payload: bytes, now: float) -> bytes:
        """Carry out a command. Returns its result for the reply, which is empty for a command that has none."""
        supervisor = self._drone.supervisor
        command = payload[0]
        if command == commands.ARM:
            has_worked = supervisor.request_arming(bool(payload[1]), now)
            return struct.pack("??", has_worked, supervisor.powered)
        if command == commands.RECOVER:
            is_recovered = supervisor.request_recovery(now)
            return struct.pack("??", is_recovered, is_recovered)
        if command == commands.EMERGENCY_STOP:
            supervisor.stop_requested = True
        elif command == commands.FEED_WATCHDOG:
            supervisor.watchdog_fed_at = now
        return b""
