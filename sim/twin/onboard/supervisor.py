"""The firmware's supervisor: arming, setpoint time-outs, tumble and emergency stop. It runs at 25 Hz."""

import math
from enum import Enum, auto

from cfsafe.flight.vectors import Vec3


class SupervisorState(Enum):
    DISARMED = auto()
    ARMING = auto()
    READY = auto()
    FLYING = auto()
    LEVEL_OUT = auto()
    LANDED = auto()
    CRASHED = auto()
    LOCKED = auto()


_POWERED = {
    SupervisorState.ARMING,
    SupervisorState.READY,
    SupervisorState.FLYING,
    SupervisorState.LEVEL_OUT,
    SupervisorState.LANDED,
}
_IN_FLIGHT = {SupervisorState.FLYING, SupervisorState.LEVEL_OUT}


class Supervisor:
    def __init__(self, arms_itself: bool, release: str) -> None:
        self._arms_itself = arms_itself
        self._can_recover = release >= "2024.10"  # before, whatever ends a flight locks the drone
        self._armed_timeout = 30.0 if release >= "2025.02" else math.inf  # s
        self._spin_up = 0.3 if release >= "2026.08" and not arms_itself else 0.0  # s of the propellers' RPM check
        self.stop_requested = self.is_tumbled = self.is_flying = False
        self.thrust_at = self._upright_at = -math.inf  # when a motor last ran above idle; when last upright
        self.watchdog_at = math.inf
        self._enter(SupervisorState.DISARMED, 0.0)

    @property
    def info(self) -> int:
        """The bits of `supervisor.info`."""
        return self._state_bits | self._can_arm | self._arms_itself << 2 | self.is_tumbled << 5

    @property
    def _can_arm(self) -> bool:
        return self.state is SupervisorState.DISARMED and not self.is_tumbled

    def request_arming(self, armed: bool, now: float) -> bool:
        if armed and self._can_arm:
            self._enter(SupervisorState.ARMING, now)
        elif not armed and self.state in _IN_FLIGHT and not self._can_recover:
            self._enter(SupervisorState.LOCKED, now)
        elif not armed and self.powered and self.state is not SupervisorState.LEVEL_OUT:
            self._enter(SupervisorState.DISARMED, now)
        return self.powered == armed

    def request_recovery(self, now: float) -> bool:
        if self.state is SupervisorState.CRASHED and not self.is_tumbled:
            self._enter(SupervisorState.DISARMED, now)
        return self.state is not SupervisorState.CRASHED

    def step(self, now: float, setpoint_age: float, felt: Vec3) -> None:
        """`felt` is the accelerometer's reading, in g."""
        upward_g = felt[2]
        if upward_g >= 0.5 or max(map(abs, felt)) < 0.1:  # free fall is no tumble
            self._upright_at = now
        self.is_tumbled = now - self._upright_at > (0.1 if upward_g < -0.2 else 1.0)
        self.is_flying = now - self.thrust_at < 2.0
        state = self._next_state(now, setpoint_age)
        if state is not self.state:
            self._enter(state, now)

    def _next_state(self, now: float, setpoint_age: float) -> SupervisorState:
        state, waited = self.state, now - self._since
        if self.stop_requested or now - self.watchdog_at > 1.0:
            return SupervisorState.LOCKED
        if self.is_tumbled and self.powered and not self._can_recover:
            return SupervisorState.LOCKED if state in _IN_FLIGHT else SupervisorState.DISARMED
        if self.is_tumbled and self.powered:
            return SupervisorState.LOCKED if state is SupervisorState.LEVEL_OUT else SupervisorState.CRASHED
        match state:
            case SupervisorState.DISARMED if self._arms_itself and waited >= 0.15 and self._can_arm:
                return SupervisorState.ARMING
            case SupervisorState.ARMING if waited >= self._spin_up:
                return SupervisorState.READY
            case SupervisorState.READY | SupervisorState.LANDED if self.is_flying:
                return SupervisorState.FLYING
            case SupervisorState.READY if waited > self._armed_timeout:
                return SupervisorState.DISARMED
            case SupervisorState.LANDED if waited > 3.0:
                return SupervisorState.DISARMED
            case SupervisorState.FLYING if setpoint_age > 0.5:
                return SupervisorState.LEVEL_OUT
            case SupervisorState.FLYING if not self.is_flying:
                return SupervisorState.LANDED
            case SupervisorState.LEVEL_OUT if setpoint_age > 2.0:
                return SupervisorState.LOCKED
            case SupervisorState.LEVEL_OUT if setpoint_age <= 0.5:
                return SupervisorState.FLYING
        return state

    def _enter(self, state: SupervisorState, now: float) -> None:
        self.state, self._since = state, now
        self.powered = state in _POWERED
        self.obeys_thrust = self.powered and state is not SupervisorState.ARMING
        self.levels_out = state is SupervisorState.LEVEL_OUT
        self._state_bits = self.powered << 1 | self.obeys_thrust << 3 | (state in _IN_FLIGHT) << 4
        self._state_bits |= (state is SupervisorState.LOCKED) << 6 | (state is SupervisorState.CRASHED) << 7
