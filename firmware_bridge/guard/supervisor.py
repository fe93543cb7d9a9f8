"""Arming, the emergency stop and its watchdog, as a program sees them."""

import math
import struct

from cfsafe.firmware_bridge.guard.planner import HighLevelPlanner
from cfsafe.firmware_bridge.link import supervisor_info
from cfsafe.firmware_bridge.link.session import Route
from cfsafe.flight.records import Phase, Tick

# Commands.
_ARM = 1
_RECOVER = 2
_STOP = 3
_WATCHDOG = 4
_GET_FLAGS = 0x0C

_SUPERVISOR_PORT = 9
_REPLY_BIT = 0x80  # set in the command's echo, on that port only
_COMMANDS_BY_ROUTE = {
    (_SUPERVISOR_PORT, 1): (_ARM, _RECOVER, _STOP, _WATCHDOG),
    (_SUPERVISOR_PORT, 0): (_GET_FLAGS,),
    (13, 0): (_ARM, _RECOVER),  # the platform port, before CRTP 12
    (6, 1): (_STOP, _WATCHDOG),  # the localization port, before CRTP 12
}

_WATCHDOG_TIMEOUT = 1.0  # s
_ARMING_TIME = 30.0  # s for which a request to arm is passed on, as long as the firmware stays armed
_DISARMING_TIME = 0.6  # s for which a request to disarm is passed on


class VirtualSupervisor:
    """Answers a program's requests to the firmware's supervisor, and keeps what it has asked for."""

    def __init__(self, arms_itself: bool) -> None:
        self.is_stopped = False  # by an emergency stop
        self._arms_itself = arms_itself
        self._is_armed = False  # by the program's last request
        self._request_expiry = -math.inf  # until when that request is passed on
        self._watchdog_fed_at = math.inf  # infinite while the watchdog is off

    def serves(self, route: Route, payload: bytes) -> bool:
        """Whether this packet is for `answer`."""
        return bool(payload) and payload[0] in _COMMANDS_BY_ROUTE.get(route, ())

    def is_disarming(self, payload: bytes) -> bool:
        return payload[0] == _ARM and not payload[1]

    def answer(self, route: Route, payload: bytes, flags: int, now: float) -> bytes | None:
        """Carries out a command. Returns the reply's payload, if there is one."""
        command = payload[0]
        port, _ = route
        echo = bytes([command | _REPLY_BIT if port == _SUPERVISOR_PORT else command])
        if command == _ARM:
            self._is_armed = bool(payload[1])
            self._request_expiry = now + (_ARMING_TIME if self._is_armed else _DISARMING_TIME)
            return echo + struct.pack("<??", True, self._is_armed)  # accepted, and the state
        if command == _RECOVER:
            return echo + struct.pack("<??", True, True)  # accepted, and recovered
        if command == _GET_FLAGS:
            return echo + struct.pack("<H", flags)
        if command == _STOP:
            self.is_stopped = True
        elif command == _WATCHDOG:
            self._watchdog_fed_at = now
        return None

    def watchdog_has_expired(self, now: float) -> bool:
        """Whether the program has stopped feeding the watchdog. That turns the watchdog off, so it is true once."""
        has_expired = now - self._watchdog_fed_at > _WATCHDOG_TIMEOUT
        if has_expired:
            self._watchdog_fed_at = math.inf
        return has_expired

    def wanted_arming(self, now: float) -> bool | None:
        """Returns what the program has lately asked for, or None if there is nothing to pass on."""
        return self._is_armed if now < self._request_expiry and not self._arms_itself else None

    def update(self, tick: Tick, planner: HighLevelPlanner, now: float) -> int:
        """Takes in a tick and returns `supervisor.info`. The guard arms by itself for a program that does not."""
        drone = tick.inputs.drone
        is_flying = tick.decision.phase is not Phase.WAITING
        if is_flying and self._is_armed:  # the request ends here, so that the propellers stop after the landing
            self._request_expiry = -math.inf
        is_locked = drone.locked or self.is_stopped
        is_armed = (self._is_armed or self._arms_itself or is_flying) and not is_locked
        is_planner_active = not planner.is_idle(now)
        flags = {
            supervisor_info.CAN_BE_ARMED: not (is_armed or is_locked),
            supervisor_info.ARMED: is_armed,
            supervisor_info.ARMS_ITSELF: self._arms_itself,
            supervisor_info.CAN_FLY: is_armed,
            supervisor_info.FLYING: is_flying,
            supervisor_info.TUMBLED: drone.tumbled,
            supervisor_info.LOCKED: is_locked,
            supervisor_info.PLANNER_ACTIVE: is_planner_active,
            supervisor_info.PLANNER_FINISHED: not is_planner_active or now >= planner.end_time,
        }
        return sum(flag for flag, is_set in flags.items() if is_set)
