"""The filter alone, for people with their own controller."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from cfsafe.flight.control.constraints import DisturbanceBound
from cfsafe.flight.control.core import CERTAIN, FilterCore
from cfsafe.flight.control.parameters import make_barrier
from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry import KINDS, Arena, Obstacle
from cfsafe.flight.records import FilterInput, Status
from cfsafe.flight.settings.control import BarrierName, FilterSettings
from cfsafe.flight.vectors import GRAVITY, UNKNOWN, ZERO, Array, Vec3, add

_DEFAULTS = FilterSettings()
_LONGEST_DELAY = 0.05  # s that the default gains bear without chatter, when the commands in flight are unknown
_LAG_AS_DELAY = 0.15  # the share of the lag that acts as more delay, when the present acceleration is unknown
_BLIND_PACE = 0.9  # by which the gains are lowered further in that case


class FilterResult(NamedTuple):
    """The filtered command, and what the filter did with the nominal."""

    acceleration: Array  # (3,), m/s², world frame, without gravity; always finite and within the limits
    status: Status


def _vector(value: Any) -> Vec3:
    """Three floats, or three NaNs for anything else."""
    try:
        x, y, z = value.tolist() if isinstance(value, np.ndarray) else value
        return float(x), float(y), float(z)
    except (TypeError, ValueError, OverflowError):
        return UNKNOWN


def _require(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(f"`{name}` must be from {low:g} to {high:g}, got {value}")


def _paced(settings: FilterSettings, pace: float) -> FilterSettings:
    """The same barrier, slowed to `pace` times the default's speed if it is faster."""
    g1, g2 = settings.gamma
    e1, e2 = settings.eta
    t1, t2 = settings.theta
    make_barrier(settings)  # so that bad gains are named as they were given
    speed = max(g1 + g2, -t2 if settings.barrier == "hocbf2" else 0.0, 1e-9)
    share = min(pace * sum(_DEFAULTS.gamma) / speed, 1.0)
    return replace(
        settings, gamma=(share * g1, share * g2), eta=(share * e1, e2 / share), theta=(share**2 * t1, share * t2)
    )


class SafetyFilter:
    """Changes a wanted acceleration as little as possible so that a quadrotor stays clear of obstacles.

    Args:
        obstacles: any of the shapes that `cfsafe` exports, such as Sphere.
        barrier: "hocbf1", "hocbf2" or "zeroing".
        arena: walls, floor and ceiling to stay within.
        buffer: m kept beyond each margin, against model error.
        lag: s, the time constant with which acceleration follows its command.
        delay: s from measuring the state to the command taking effect. Beyond about 0.03 s the gains are
            lowered to suit, so the drone closes in more slowly.
        max_tilt_deg: tilt limit.
        thrust_to_weight: greatest thrust over weight.
        speed_limit: m/s; gives way to the obstacles.
        braking: share of the available deceleration that the braking constraint counts on; 0 drops it.
        gamma, eta, theta: gains of the barriers, as in a scenario's [filter] table.
        thrust_error: share by which thrust may be off. Allowed for whenever `step` is given no `disturbance`.
    """

    def __init__(
        self,
        obstacles: Iterable[Obstacle] = (),
        barrier: BarrierName = _DEFAULTS.barrier,
        *,
        arena: Arena | None = None,
        buffer: float = _DEFAULTS.buffer,
        lag: float = 0.136,
        delay: float = 0.0,
        max_tilt_deg: float = _DEFAULTS.max_tilt_deg,
        thrust_to_weight: float = 1.4,
        speed_limit: float | None = None,
        braking: float = _DEFAULTS.braking,
        gamma: tuple[float, float] = _DEFAULTS.gamma,
        eta: tuple[float, float] = _DEFAULTS.eta,
        theta: tuple[float, float] = _DEFAULTS.theta,
        thrust_error: float = 0.1,
    ) -> None:
        shapes = list(obstacles)
        for shape in shapes:
            if not isinstance(shape, KINDS):
                kinds = " or a ".join(kind.__name__ for kind in KINDS)
                raise InputError(f"an obstacle must be a {kinds}, got {shape!r}")
            if arena is not None and (flaw := shape.flaw_within(arena.bounds)):
                raise InputError(f"the {shape.kind} {flaw}")
            if shape.body:
                raise InputError("a filter alone has no mocap to follow a `body`; give the sphere a `path`")
        _require("buffer", buffer, 0.0, 1.0)
        _require("lag", lag, 0.0, 1.0)
        _require("delay", delay, 0.0, 0.5)
        _require("max_tilt_deg", max_tilt_deg, 5.0, 45.0)
        _require("thrust_to_weight", thrust_to_weight, 1.05, 10.0)
        _require("thrust_error", thrust_error, 0.0, 0.3)
        _require("braking", braking, 0.0, 1.0)
        if speed_limit is not None:
            _require("speed_limit", speed_limit, 0.01, 100.0)
        for name, gains in (("gamma", gamma), ("eta", eta), ("theta", theta)):
            if len(gains) != 2:
                raise InputError(f"`{name}` must be two numbers, got {gains!r}")
        settings = FilterSettings(
            barrier, buffer, gamma=gamma, eta=eta, theta=theta, max_tilt_deg=max_tilt_deg, braking=braking
        )
        pace = _LONGEST_DELAY / max(delay, 1e-9)
        blind_pace = _BLIND_PACE * _LONGEST_DELAY / max(delay + _LAG_AS_DELAY * lag, 1e-9)
        self._with_acceleration = FilterCore.alone(shapes, arena, _paced(settings, pace), (lag, lag))
        self._without_acceleration = FilterCore.alone(shapes, arena, _paced(settings, blind_pace), (lag, lag))
        self._needs_time = any(shape.moves for shape in shapes)
        self._thrust_uncertainty = DisturbanceBound(0.0, thrust_error * GRAVITY)
        self._delay = delay
        self._max_thrust = thrust_to_weight * GRAVITY
        self._speed_limit = speed_limit
        self.step(ZERO, ZERO, ZERO, t=0.0)  # loads the machine code now, so that the first real step is not late

    def step(
        self,
        position: ArrayLike,
        velocity: ArrayLike,
        nominal: ArrayLike,
        acceleration: ArrayLike | None = None,
        *,
        disturbance: ArrayLike | None = None,
        t: float | None = None,
    ) -> FilterResult:
        """Filter one command. Vectors have three numbers, in SI units and the world frame, without gravity.

        `acceleration` is the present one, and makes the allowance for lag exact. `disturbance` is the part
        of it that is not commanded. `t` is needed when an obstacle moves. Bad input never raises: the status is
        "invalid_input", and the command brakes, or hovers if the state itself is unusable.
        """
        if self._needs_time and (t is None or not math.isfinite(t)):
            return FilterResult(np.zeros(3), Status.INVALID_INPUT)
        p = _vector(position)
        v = _vector(velocity)
        a = None if acceleration is None else _vector(acceleration)
        d = ZERO if disturbance is None else _vector(disturbance)
        if self._delay:  # the state is carried forward to when the command takes effect
            later_velocity = add(v, a or ZERO, self._delay)
            p = add(p, add(v, later_velocity), self._delay / 2)
            v = later_velocity
        state = FilterInput((t or 0.0) + self._delay, p, v, a, d, self._max_thrust, extra_buffer=0.0, floor=True)
        core = self._without_acceleration if a is None else self._with_acceleration
        uncertainty = self._thrust_uncertainty if disturbance is None else CERTAIN
        u, status = core.apply(state, _vector(nominal), self._speed_limit, uncertainty)
        return FilterResult(np.array(u), status)
