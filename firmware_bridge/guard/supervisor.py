"""Arming, the emergency stop and its watchdog, as a program sees them."""

import math
import struct

from cfsafe.firmware_bridge.guard.planner import Planner
from cfsafe.flight.records import Phase, Tick

Route = tuple[int, int]  # port and channel
_ARM, _RECOVER, _STOP, _WATCHDOG, _FLAGS = 1, 2, 3, 4, 0x0C
# Before CRTP 12 the commands were on two other ports.
_SERVED = {
    (9, 1): (_ARM, _RECOVER, _STOP, _WATCHDOG),
    (9, 0): (_FLAGS,),
    (13, 0): (_ARM, _RECOVER),
    (6, 1): (_STOP, _WATCHDOG),
}
_WATCHDOG_TIMEOUT = 1.0  # s
_ARMED_FOR, _DISARMING_FOR = 30.0, 0.6  # s for which a request is passed on; the first is the firmware's


class Supervisor:
    def __init__(self, arms_itself: bool) -> None:
        self.is_stopped = False
        self._arms_itself, self._is_armed = arms_itself, False
        self._asked_until, self._fed_at = -math.inf, math.inf

    def serves(self, route: Route, payload: bytes) -> bool:
        return bool(payload) and payload[0] in _SERVED.get(route, ())

    def is_disarming(self, payload: bytes) -> bool:
        return payload[0] == _ARM and not payload[1]

    def answer(self, route: Route, payload: bytes, flags: int, now: float) -> bytes | None:
        command = payload[0]
        echo = bytes([command | 0x80 if route[0] == 9 else command])
        if command == _ARM:
            self._is_armed = bool(payload[1])
            self._asked_until = now + (_ARMED_FOR if self._is_armed else _DISARMING_FOR)
            return echo + bytes([True, self._is_armed])
        self.is_stopped |= command == _STOP
        self._fed_at = now if command == _WATCHDOG else self._fed_at
        return {_FLAGS: echo + struct.pack("<H", flags), _RECOVER: echo + b"\1\1"}.get(command)

    def has_starved(self, now: float) -> bool:
        """True once."""
        if is_late := now - self._fed_at > _WATCHDOG_TIMEOUT:
            self._fed_at = math.inf
        return is_late

    def wanted_arming(self, now: float) -> bool | None:
        return self._is_armed if now < self._asked_until and not self._arms_itself else None

    def flags(self, tick: Tick, planner: Planner, now: float) -> int:
        """The bits of `supervisor.info`. The guard arms by itself for a program that does not."""
        drone = tick.inputs.drone
        is_flying = tick.decision.phase is not Phase.WAITING
        is_planned = not planner.is_idle(now)
        if is_flying and self._is_armed:  # so that the propellers stop after the landing
            self._asked_until = -math.inf
        is_locked = drone.locked or self.is_stopped
        is_armed = (self._is_armed or self._arms_itself or is_flying) and not is_locked
        bits = (
            not (is_armed or is_locked),
            is_armed,
            self._arms_itself,
            is_armed,
            is_flying,
            drone.tumbled,
            is_locked,
            False,
        )
        planned = is_planned, not is_planned or now >= planner.ends
        return sum(bit << place for place, bit in enumerate((*bits, *planned)))
