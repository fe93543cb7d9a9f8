"""The firmware's supervisor: arming, setpoint time-outs, tumble and emergency stop. It runs at 25 Hz."""

import math
from collections.abc import Sequence
from enum import Enum, auto

_SELF_ARMING_DELAY = 0.15  # s
_RPM_CHECK_TIME = 0.3  # s for which a Brushless spins its propellers while it arms
_ARMED_TIMEOUT = 30.0  # s armed without a take-off, after which it disarms
_LANDED_TIMEOUT = 3.0  # s after a landing, after which it disarms
_FLYING_MEMORY = 2.0  # s after a motor last ran above idle, for which it counts as flying
_LEVEL_OUT_AGE = 0.5  # s without a setpoint
_LOCK_AGE = 2.0  # s without a setpoint
_WATCHDOG_TIMEOUT = 1.0  # s; the watchdog starts when it is first fed

_UPRIGHT_FORCE = 0.5  # g along the body's z, from which it is upright
_FREE_FALL_FORCE = 0.1  # g on every axis, under which it falls freely
_INVERTED_FORCE = -0.2  # g along the body's z, under which it is upside down
_TILTED_TIME = 1.0  # s not upright, after which it has tumbled
_INVERTED_TIME = 0.1  # s, likewise, if it is upside down

# The bits of `supervisor.info`.
_CAN_ARM = 0x01
_IS_ARMED = 0x02
_ARMS_ITSELF = 0x04
_CAN_FLY = 0x08
_IS_FLYING = 0x10
_IS_TUMBLED = 0x20
_IS_LOCKED = 0x40
_IS_CRASHED = 0x80


class SupervisorState(Enum):
    DISARMED = auto()
    ARMING = auto()
    READY = auto()
    FLYING = auto()
    LEVEL_OUT = auto()  # the setpoints have stopped, and only their last thrust is kept
    LANDED = auto()
    CRASHED = auto()  # until a request for recovery
    LOCKED = auto()  # until a reboot


_STATE_BITS = {
    SupervisorState.DISARMED: 0,
    SupervisorState.ARMING: _IS_ARMED,
    SupervisorState.READY: _IS_ARMED | _CAN_FLY,
    SupervisorState.FLYING: _IS_ARMED | _CAN_FLY | _IS_FLYING,
    SupervisorState.LEVEL_OUT: _IS_ARMED | _CAN_FLY | _IS_FLYING,
    SupervisorState.LANDED: _IS_ARMED | _CAN_FLY,
    SupervisorState.CRASHED: _IS_CRASHED,
    SupervisorState.LOCKED: _IS_LOCKED,
}


class OnboardSupervisor:
    """The state machine that decides whether the motors may run."""

    def __init__(self, arms_itself: bool, release: str) -> None:
        self._arms_itself = arms_itself
        self._can_recover = release >= "2024.10"  # before, whatever ends a flight locks the drone
        self._armed_timeout = _ARMED_TIMEOUT if release >= "2025.02" else math.inf
        self._arming_time = _RPM_CHECK_TIME if release >= "2026.08" and not arms_itself else 0.0

        # The rest of the drone sets these three.
        self.stop_requested = False
        self.thrust_at = -math.inf  # when a motor last ran above idle
        self.watchdog_fed_at = math.inf

        self.is_tumbled = False
        self.is_flying = False
        self._upright_at = -math.inf
        self._enter(SupervisorState.DISARMED, 0.0)

    @property
    def info(self) -> int:
        """The bits of `supervisor.info`."""
        bits = self._state_bits
        if self._can_arm:
            bits |= _CAN_ARM
        if self._arms_itself:
            bits |= _ARMS_ITSELF
        if self.is_tumbled:
            bits |= _IS_TUMBLED
        return bits

    def request_arming(self, armed: bool, now: float) -> bool:
        """Arm or disarm, if the state allows it. Returns whether the drone is now as asked."""
        if armed and self._can_arm:
            self._enter(SupervisorState.ARMING, now)
        elif not armed and self._is_in_flight and not self._can_recover:
            self._enter(SupervisorState.LOCKED, now)
        elif not armed and self.powered and not self.levels_out:
            self._enter(SupervisorState.DISARMED, now)
        return self.powered == armed

    def request_recovery(self, now: float) -> bool:
        """Forget a crash, if the drone is upright again. Returns whether none is left."""
        if self.state is SupervisorState.CRASHED and not self.is_tumbled:
            self._enter(SupervisorState.DISARMED, now)
        return self.state is not SupervisorState.CRASHED

    def step(self, now: float, setpoint_age: float, specific_force: Sequence[float]) -> None:
        """Judge the conditions, and change state. `specific_force` is the accelerometer's reading, in g."""
        upward_force = specific_force[2]
        if upward_force >= _UPRIGHT_FORCE or max(map(abs, specific_force)) < _FREE_FALL_FORCE:
            self._upright_at = now  # free fall is no tumble
        tumble_time = _INVERTED_TIME if upward_force < _INVERTED_FORCE else _TILTED_TIME
        self.is_tumbled = now - self._upright_at > tumble_time
        self.is_flying = now - self.thrust_at < _FLYING_MEMORY
        state = self._next_state(now, setpoint_age)
        if state is not self.state:
            self._enter(state, now)

    @property
    def _can_arm(self) -> bool:
        return self.state is SupervisorState.DISARMED and not self.is_tumbled

    @property
    def _is_in_flight(self) -> bool:
        return bool(self._state_bits & _IS_FLYING)

    def _next_state(self, now: float, setpoint_age: float) -> SupervisorState:
        if self.stop_requested or now - self.watchdog_fed_at > _WATCHDOG_TIMEOUT:
            return SupervisorState.LOCKED
        if self.is_tumbled and self.powered:
            if self._can_recover:
                return SupervisorState.LOCKED if self.levels_out else SupervisorState.CRASHED
            return SupervisorState.LOCKED if self._is_in_flight else SupervisorState.DISARMED
        time_in_state = now - self._entered_at
        match self.state:
            case SupervisorState.DISARMED if self._arms_itself and self._can_arm:
                if time_in_state >= _SELF_ARMING_DELAY:
                    return SupervisorState.ARMING
            case SupervisorState.ARMING if time_in_state >= self._arming_time:
                return SupervisorState.READY
            case SupervisorState.READY | SupervisorState.LANDED if self.is_flying:
                return SupervisorState.FLYING
            case SupervisorState.READY if time_in_state > self._armed_timeout:
                return SupervisorState.DISARMED
            case SupervisorState.LANDED if time_in_state > _LANDED_TIMEOUT:
                return SupervisorState.DISARMED
            case SupervisorState.FLYING if setpoint_age > _LEVEL_OUT_AGE:
                return SupervisorState.LEVEL_OUT
            case SupervisorState.FLYING if not self.is_flying:
                return SupervisorState.LANDED
            case SupervisorState.LEVEL_OUT if setpoint_age > _LOCK_AGE:
                return SupervisorState.LOCKED
            case SupervisorState.LEVEL_OUT if setpoint_age <= _LEVEL_OUT_AGE:
                return SupervisorState.FLYING
        return self.state

    def _enter(self, state: SupervisorState, now: float) -> None:
        self.state = state
        self._entered_at = now
        self._state_bits = _STATE_BITS[state]
        self.powered = bool(self._state_bits & _IS_ARMED)
        self.obeys_thrust = bool(self._state_bits & _CAN_FLY)
        self.levels_out = state is SupervisorState.LEVEL_OUT
