"""Least-squares fits with jackknife intervals, which allow for residuals that are correlated in time."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from msgspec import Struct
from scipy.ndimage import gaussian_filter1d, minimum_filter1d
from scipy.optimize import least_squares
from scipy.signal import lfilter

from cfsafe.flight.analysis.identification.recording import STEP, Recording
from cfsafe.flight.analysis.verification.track import Mask, interpolate
from cfsafe.flight.errors import InputError
from cfsafe.flight.settings.vehicle import Vehicle
from cfsafe.flight.vectors import GRAVITY, Array

_JACKKNIFE_BLOCKS = 8
_STUDENT_T = 2.365  # 95 % for seven degrees of freedom

# Which samples are fitted.
_SHORTEST_FLIGHT = 2.0  # s
_STARTS_ALOFT = 0.3  # m; a log that is never lower than this holds no floor
_NEAR_FLOOR = 0.1  # m
_AIRBORNE_WINDOW = 61  # samples round a fitted one, all of which must be in the air

# The attitude's response. The bounds are those of a vehicle file.
_LAG_BOUNDS = (0.01, 0.4)  # s
_DELAY_BOUNDS = (0.0, 0.25)  # s
GAIN_BOUNDS = (0.4, 1.5)
_FIRST_GUESS = (0.08, 0.055, 0.9)  # lag, delay and gain
_AT_BOUND = 5e-4  # a result that is this near to a bound was stopped by it
_LEAST_TILT = math.radians(0.7)  # RMS of the commands, below which they show nothing
_WIDEST_TIME_INTERVAL = 0.06  # s to each side, for a lag or a delay to count as determined
_WIDEST_GAIN_INTERVAL = 0.2
_LARGEST_SUM_ERROR = 0.03  # s, of lag plus delay
_OPPOSITE_CORRELATION = -0.5  # of an angle with its setpoint

# The force balance.
_SMOOTHING = 8.0  # samples; both sides of the balance get the same
_THRUST_GAIN_BOUNDS = (0.3, 3.0)
_WIDEST_THRUST_INTERVAL = 0.1  # share to each side
_LEAST_LEVEL_SPEED = 0.15  # m/s, the standard deviation below which drag shows nothing
_LEAST_VERTICAL_SPEED = 0.1  # m/s, likewise

# The position's noise.
_LIFTING_SHARE = 0.85  # of the usual thrust, from which the drone may move
_FEWEST_STILL_SAMPLES = 40
_LARGEST_NOISE = 0.05  # m
_NEGLIGIBLE_NOISE = 1e-4  # m; an interval this narrow is good enough for any value

# What needs thrust and position, with its unit.
_MOTION_UNITS = {
    "thrust_gain": "",
    "hover_thrust": "N",
    "drag_horizontal": "N·s/m",
    "drag_vertical": "N·s/m",
    "position_noise": "m",
}


class Quantity(Struct):
    """A fitted value with its 95 % interval."""

    value: float
    low: float
    high: float
    unit: str
    determined: bool  # the flight shows it well enough to be written to a vehicle file


@dataclass(frozen=True)
class Fit:
    """The fitted quantities by name, and the signals by which a person can judge the fit."""

    quantities: dict[str, Quantity]
    airborne: Mask  # the samples that were fitted
    tilt: Array  # (N, 2) rad, as the fit predicts it
    acceleration: Array  # (N, 3) m/s², measured and smoothed
    predicted_acceleration: Array


def identify(flight: Recording, vehicle: Vehicle) -> Fit:
    """Fits the attitude's response and, if the recording has thrust and position, the forces and the noise."""
    mask = airborne(flight)
    if mask.sum() * STEP < _SHORTEST_FLIGHT:
        raise InputError(f"it holds less than {_SHORTEST_FLIGHT:g} s of flight, so nothing can be identified")
    _require_same_signs(flight, mask)
    attitude = _fit_attitude(flight, vehicle, mask)
    if all(np.isfinite(values).all() for values in (flight.thrust, flight.up, flight.positions)):
        motion, acceleration, predicted_acceleration = _fit_forces(flight, vehicle, mask)
        motion["position_noise"] = _fit_noise(flight, vehicle)
    else:
        motion = {name: _quantity(math.nan, math.nan, unit, widest=0.0) for name, unit in _MOTION_UNITS.items()}
        acceleration = predicted_acceleration = np.full((len(flight.t), 3), np.nan)
    response = respond(flight.t, flight.commanded, attitude["attitude_lag"].value, attitude["attitude_delay"].value)
    tilt = attitude["attitude_gain"].value * response
    return Fit(attitude | motion, mask, tilt, acceleration, predicted_acceleration)


def respond(t: Array, commands: Array, lag: float, delay: float) -> Array:
    """The response of a first-order lag behind a dead time, column by column."""
    delayed = interpolate(t - delay, t, commands)
    weight = STEP / (2.0 * lag + STEP)  # by the trapezoid rule, which adds no delay of its own
    return np.asarray(lfilter([weight, weight], [1.0, 2.0 * weight - 1.0], delayed, axis=0))


def airborne(flight: Recording) -> Mask:
    """The samples that are fitted: well clear of the floor, and with thrust to spare."""
    lowest = flight.positions[:, 2].min()
    floor = 0.0 if lowest > _STARTS_ALOFT else lowest
    # Both tests are false for what the log lacks, which is NaN.
    is_grounded = (flight.positions[:, 2] - floor <= _NEAR_FLOOR) | (flight.thrust <= 0)
    return np.asarray(minimum_filter1d(~is_grounded, _AIRBORNE_WINDOW) & ~flight.saturated, dtype=bool)


def tilt_error(flight: Recording, predicted: Array) -> float:
    """The RMS error over both axes while airborne, in rad, without the constant offset of a drone's trim."""
    return float(np.sqrt((predicted - flight.tilt)[airborne(flight)].var(axis=0).mean()))


def _jackknife(estimate: Callable[[Mask], Array], mask: Mask) -> tuple[Array, Array]:
    """The estimate, and the half-width of its interval, from leaving out one block of samples at a time."""
    partial_estimates = []
    for block in np.array_split(np.flatnonzero(mask), _JACKKNIFE_BLOCKS):
        rest = mask.copy()
        rest[block] = False
        partial_estimates.append(estimate(rest))
    return estimate(mask), _STUDENT_T * np.sqrt((_JACKKNIFE_BLOCKS - 1) * np.var(partial_estimates, axis=0))


def _quantity(value: float, half_width: float, unit: str, widest: float, is_valid: bool = True) -> Quantity:
    """Builds a quantity, which is determined if its fit is valid and its half-width at most `widest`."""
    is_determined = bool(is_valid and half_width <= widest)
    return Quantity(float(value), float(value - half_width), float(value + half_width), unit, is_determined)


def _require_same_signs(flight: Recording, mask: Mask) -> None:
    """Raises InputError if an angle runs against its setpoint."""
    commanded = flight.commanded[mask] - flight.commanded[mask].mean(axis=0)
    measured = flight.tilt[mask] - flight.tilt[mask].mean(axis=0)
    for name, setpoint, angle in zip(("roll", "pitch"), commanded.T, measured.T, strict=True):
        is_opposite = np.mean(setpoint * angle) < _OPPOSITE_CORRELATION * setpoint.std() * angle.std()
        if setpoint.std() > _LEAST_TILT and is_opposite:
            raise InputError(f"its {name} runs against its setpoint; the two are logged with opposite signs")


def _fit_attitude(flight: Recording, vehicle: Vehicle, mask: Mask) -> dict[str, Quantity]:
    """Fits tilt = gain · (first-order lag behind a dead time) of the command, on both axes together."""
    lower, upper = np.transpose([_LAG_BOUNDS, _DELAY_BOUNDS, GAIN_BOUNDS])

    def estimate(part: Mask) -> Array:
        def residuals(parameters: Array) -> Array:
            lag, delay, gain = parameters
            error = (gain * respond(flight.t, flight.commanded, lag, delay) - flight.tilt)[part]
            return np.asarray((error - error.mean(axis=0)).ravel())  # the mean is the drone's trim

        lag, delay, gain = least_squares(residuals, _FIRST_GUESS, bounds=(lower, upper), x_scale=[0.1, 0.1, 1]).x
        return np.array([lag, delay, gain, lag + delay])

    values, half_widths = _jackknife(estimate, mask)
    is_excited = float(flight.commanded[mask].std(axis=0).max()) > _LEAST_TILT
    at_lower = np.abs(values[:3] - lower) < _AT_BOUND
    at_upper = np.abs(values[:3] - upper) < _AT_BOUND
    # If only one of lag and delay is at its lower bound, the other makes up for it, and their sum is still right.
    total_at_bound = at_lower[:2].all() or at_upper[:2].any()
    is_valid = is_excited & ~np.append(at_lower | at_upper, total_at_bound)
    units = "s", "s", "", "s"
    widest = _WIDEST_TIME_INTERVAL, _WIDEST_TIME_INTERVAL, _WIDEST_GAIN_INTERVAL, _WIDEST_TIME_INTERVAL
    lag, delay, gain, total = map(_quantity, values, half_widths, units, widest, is_valid)

    # Lag and delay stand in for each other. If one keeps its old value, the other must not spoil their sum.
    written_lag = lag.value if lag.determined else vehicle.attitude_lag
    written_delay = delay.value if delay.determined else vehicle.attitude_delay
    if abs(written_lag + written_delay - total.value) >= _LARGEST_SUM_ERROR:
        lag.determined = delay.determined = False
    return {"attitude_lag": lag, "attitude_delay": delay, "attitude_total_lag": total, "attitude_gain": gain}


def _fit_forces(flight: Recording, vehicle: Vehicle, mask: Mask) -> tuple[dict[str, Quantity], Array, Array]:
    """Fits m·(a + g) = k·thrust·up - drag·v + wind, with one k, two drags and a level wind.

    Returns the quantities, the measured acceleration and the predicted one.
    """

    def smooth(values: Array) -> Array:
        return np.asarray(gaussian_filter1d(values, _SMOOTHING, axis=0))

    gravity = np.array([0.0, 0.0, GRAVITY])
    velocity = np.gradient(smooth(flight.positions), STEP, axis=0)
    acceleration = np.gradient(velocity, STEP, axis=0)
    thrust = smooth(respond(flight.t, flight.thrust[:, None], vehicle.thrust_lag, 0.0) * flight.up)
    drags = [-velocity * (1, 1, 0), -velocity * (0, 0, 1)]
    winds = [np.broadcast_to(axis, thrust.shape) for axis in np.eye(3)[:2]]
    regressors = np.stack([thrust, *drags, *winds], axis=2) / vehicle.mass  # sample, axis, unknown

    def estimate(part: Mask) -> Array:
        equations = regressors[part].reshape(-1, regressors.shape[2])
        return np.asarray(np.linalg.lstsq(equations, (acceleration[part] + gravity).ravel())[0])

    values, half_widths = _jackknife(estimate, mask)
    k, level_drag, vertical_drag = values[:3]
    k_error, level_error, vertical_error = half_widths[:3]
    thrust_gain = k * vehicle.thrust_gain
    least_gain, greatest_gain = _THRUST_GAIN_BOUNDS
    if not least_gain <= thrust_gain <= greatest_gain:
        raise InputError("its thrust does not explain its motion; check the vehicle's mass and build")
    hover = vehicle.mass * GRAVITY / k
    speed_sigmas = velocity[mask].std(axis=0)
    moved_level = speed_sigmas[:2].max() > _LEAST_LEVEL_SPEED
    moved_vertically = speed_sigmas[2] > _LEAST_VERTICAL_SPEED
    quantities = {
        "thrust_gain": _quantity(thrust_gain, k_error * vehicle.thrust_gain, "", _WIDEST_THRUST_INTERVAL),
        "hover_thrust": _quantity(hover, hover * k_error / k, "N", _WIDEST_THRUST_INTERVAL * hover),
        "drag_horizontal": _quantity(level_drag, level_error, "N·s/m", level_drag / 2, moved_level),
        "drag_vertical": _quantity(vertical_drag, vertical_error, "N·s/m", vertical_drag / 2, moved_vertically),
    }
    return quantities, acceleration, regressors @ values - gravity


def _fit_noise(flight: Recording, vehicle: Vehicle) -> Quantity:
    """Measures the position's noise in the wait before take-off. In the air it cannot be told from motion."""
    usual_thrust = np.median(flight.thrust[flight.thrust > 0])
    lift_off = np.flatnonzero(flight.thrust > _LIFTING_SHARE * usual_thrust)[0]
    still = flight.positions[:lift_off]
    # Rounding can hide all noise.
    if len(still) < _FEWEST_STILL_SAMPLES or not 1e-9 < np.ptp(still, axis=0).max() <= _LARGEST_NOISE:
        return Quantity(vehicle.position_noise, low=0.0, high=_LARGEST_NOISE, unit="m", determined=False)

    def estimate(part: Mask) -> Array:
        return np.asarray(np.sqrt(still[part].var(axis=0).mean(keepdims=True)))

    (sigma,), (half_width,) = _jackknife(estimate, np.ones(len(still), dtype=bool))
    return _quantity(sigma, half_width, "m", widest=max(sigma, _NEGLIGIBLE_NOISE))
