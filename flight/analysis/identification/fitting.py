"""Least-squares fits with jackknife intervals, which allow for residuals that are correlated in time."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d, minimum_filter1d
from scipy.optimize import least_squares
from scipy.signal import lfilter

from cfsafe.flight.analysis.identification.recording import STEP, Recording
from cfsafe.flight.errors import InputError
from cfsafe.flight.settings.vehicle import Vehicle
from cfsafe.flight.vectors import GRAVITY, Array

Mask = NDArray[np.bool_]

_BLOCKS = 8
_STUDENT = 2.365  # 95 % for seven degrees of freedom
_SMOOTHING = 8.0  # samples; both sides of the force balance get the same
_LEAST_TILT = math.radians(0.7)  # RMS of the commands, below which they show nothing
_BOUNDS = (0.01, 0.0, 0.4), (0.4, 0.25, 1.5)  # of lag, delay and gain, as in a vehicle file
_ON_BOUND = 5e-4
_WORST_SUM = 0.03  # s
_STARTS_ALOFT = 0.3  # m; a log that is never lower than this holds no floor
_FORCE_UNITS = {"thrust_gain": "", "hover_thrust": "N", "drag_horizontal": "N·s/m", "drag_vertical": "N·s/m"}


class Quantity(Struct):
    value: float
    low: float  # 95 % interval
    high: float
    unit: str
    determined: bool


@dataclass(frozen=True)
class Fit:
    quantities: dict[str, Quantity]
    airborne: Mask
    tilt: Array  # (N, 2) rad, as the fit predicts it
    acceleration: Array  # (N, 3) m/s², measured and smoothed
    predicted_acceleration: Array


def respond(t: Array, commands: Array, lag: float, delay: float) -> Array:
    """A first-order lag behind a dead time, column by column."""
    late = np.column_stack([np.interp(t - delay, t, column) for column in commands.T])
    half = STEP / (2.0 * lag + STEP)  # the trapezoid rule, which adds no delay of its own
    return np.asarray(lfilter([half, half], [1.0, 2.0 * half - 1.0], late, axis=0))


def airborne(flight: Recording) -> Mask:
    """The samples that are fitted: well clear of the floor, and with thrust to spare."""
    lowest = flight.positions[:, 2].min()
    height = flight.positions[:, 2] - (0.0 if lowest > _STARTS_ALOFT else lowest)
    grounded = (height <= 0.1) | (flight.thrust <= 0)  # false of what the log lacks, which is NaN
    return np.asarray(minimum_filter1d(~grounded, 61) & ~flight.saturated, dtype=bool)


def tilt_error(flight: Recording, predicted: Array) -> float:
    """RMS over both axes while airborne, in rad, without the constant offset of a drone's trim."""
    return float(np.sqrt((predicted - flight.tilt)[airborne(flight)].var(axis=0).mean()))


def _jackknife(estimate: Callable[[Mask], Array], mask: Mask) -> tuple[Array, Array]:
    """The estimate, and half its interval, from leaving out one stretch at a time."""
    partial = []
    for block in np.array_split(np.flatnonzero(mask), _BLOCKS):
        rest = mask.copy()
        rest[block] = False
        partial.append(estimate(rest))
    return estimate(mask), _STUDENT * np.sqrt((_BLOCKS - 1) * np.var(partial, axis=0))


def _quantity(value: float, half: float, unit: str, widest: float, excited: bool = True) -> Quantity:
    return Quantity(float(value), float(value - half), float(value + half), unit, bool(excited and half <= widest))


def _fit_attitude(flight: Recording, vehicle: Vehicle, mask: Mask) -> dict[str, Quantity]:
    def estimate(part: Mask) -> Array:
        def residuals(p: Array) -> Array:
            error = (p[2] * respond(flight.t, flight.commanded, p[0], p[1]) - flight.tilt)[part]
            return np.asarray((error - error.mean(axis=0)).ravel())

        lag, delay, gain = least_squares(residuals, [0.08, 0.055, 0.9], bounds=_BOUNDS, x_scale=[0.1, 0.1, 1]).x
        return np.array([lag, delay, lag + delay, gain])

    values, halves = _jackknife(estimate, mask)
    excited = float(flight.commanded[mask].std(axis=0).max()) > _LEAST_TILT
    kinds = {"attitude_lag": "s", "attitude_delay": "s", "attitude_total_lag": "s", "attitude_gain": ""}
    is_low, is_high = (np.abs(values[[0, 1, 3]] - ends) < _ON_BOUND for ends in _BOUNDS)
    lag, delay, gain = is_low | is_high
    stuck = lag, delay, is_low[:2].all() or is_high[:2].any(), gain
    found = {
        name: _quantity(value, half, unit, 0.06 if unit else 0.2, excited and not is_stuck)
        for (name, unit), value, half, is_stuck in zip(kinds.items(), values, halves, stuck, strict=True)
    }
    # Lag and delay stand in for each other. If one keeps its old value, the other must not spoil their sum.
    parts = {name: found[name] for name in ("attitude_lag", "attitude_delay")}
    total = sum(part.value if part.determined else getattr(vehicle, name) for name, part in parts.items())
    for part in parts.values():
        part.determined &= bool(abs(total - values[2]) < _WORST_SUM)
    return found


def _fit_forces(flight: Recording, vehicle: Vehicle, mask: Mask) -> tuple[dict[str, Quantity], Array, Array]:
    """a + g = k·thrust·up/m - drag·v/m + wind, with one k, two drags and a level wind."""

    def smooth(values: Array) -> Array:
        return np.asarray(gaussian_filter1d(values, _SMOOTHING, axis=0))

    velocity = np.gradient(smooth(flight.positions), STEP, axis=0)
    acceleration, lift = np.gradient(velocity, STEP, axis=0), np.array([0.0, 0.0, GRAVITY])
    push = smooth(respond(flight.t, flight.thrust[:, None], vehicle.thrust_lag, 0.0) * flight.up)
    forces = [push, -velocity * (1, 1, 0), -velocity * (0, 0, 1)]
    winds = [np.broadcast_to(axis, push.shape) for axis in np.eye(3)[:2]]
    terms = np.stack([*forces, *winds], axis=2) / vehicle.mass

    def estimate(part: Mask) -> Array:
        return np.asarray(np.linalg.lstsq(terms[part].reshape(-1, 5), (acceleration[part] + lift).ravel())[0])

    values, halves = _jackknife(estimate, mask)
    if not 0.3 <= values[0] * vehicle.thrust_gain <= 3.0:
        raise InputError("its thrust does not explain its motion; check the vehicle's mass and build")
    speeds, hover = velocity[mask].std(axis=0), vehicle.mass * GRAVITY / values[0]
    quantities = {
        "thrust_gain": _quantity(values[0] * vehicle.thrust_gain, halves[0] * vehicle.thrust_gain, "", 0.1),
        "hover_thrust": _quantity(hover, hover * halves[0] / values[0], "N", 0.1 * hover),
        "drag_horizontal": _quantity(values[1], halves[1], "N·s/m", values[1] / 2, speeds[:2].max() > 0.15),
        "drag_vertical": _quantity(values[2], halves[2], "N·s/m", values[2] / 2, speeds[2] > 0.1),
    }
    return quantities, acceleration, terms @ values - lift


def _fit_noise(flight: Recording, vehicle: Vehicle) -> Quantity:
    """From the wait before take-off: in the air, noise cannot be told from motion."""
    lifting = np.flatnonzero(flight.thrust > 0.85 * np.median(flight.thrust[flight.thrust > 0]))[0]
    still = flight.positions[:lifting]
    if len(still) < 40 or not 1e-9 < np.ptp(still, axis=0).max() <= 0.05:  # rounding can hide all noise
        return Quantity(vehicle.position_noise, 0.0, 0.05, "m", False)
    mask = np.ones(len(still), dtype=bool)
    (value,), (half,) = _jackknife(lambda part: np.sqrt(still[part].var(axis=0).mean(keepdims=True)), mask)
    return _quantity(value, half, "m", max(value, 1e-4))


def _require_same_signs(flight: Recording, mask: Mask) -> None:
    commanded, tilt = (angles[mask] - angles[mask].mean(axis=0) for angles in (flight.commanded, flight.tilt))
    for name, wanted, got in zip(("roll", "pitch"), commanded.T, tilt.T, strict=True):
        if wanted.std() > _LEAST_TILT and np.mean(wanted * got) < -0.5 * wanted.std() * got.std():
            raise InputError(f"its {name} runs against its setpoint; the two are logged with opposite signs")


def identify(flight: Recording, vehicle: Vehicle) -> Fit:
    mask = airborne(flight)
    if mask.sum() * STEP < 2.0:
        raise InputError("it holds less than 2 s of flight, so nothing can be identified")
    _require_same_signs(flight, mask)
    attitude = _fit_attitude(flight, vehicle, mask)
    if all(np.isfinite(values).all() for values in (flight.thrust, flight.up, flight.positions)):
        forces, acceleration, predicted = _fit_forces(flight, vehicle, mask)
        forces["position_noise"] = _fit_noise(flight, vehicle)
    else:
        units = _FORCE_UNITS | {"position_noise": "m"}
        forces = {name: _quantity(math.nan, math.nan, unit, 0.0) for name, unit in units.items()}
        acceleration = predicted = np.full((len(flight.t), 3), np.nan)
    lag, delay, _, gain = (quantity.value for quantity in attitude.values())
    quantities = attitude | forces
    return Fit(quantities, mask, gain * respond(flight.t, flight.commanded, lag, delay), acceleration, predicted)
