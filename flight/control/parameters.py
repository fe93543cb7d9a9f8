"""The safety filter's parameters, as one record for its kernels."""

import math

import numpy as np

from cfsafe.flight.compiled import Record, layout
from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry import Arena, Separation
from cfsafe.flight.settings.control import FilterSettings
from cfsafe.flight.theory.barriers import Barrier, Hocbf1, Hocbf2, Zeroing

BARRIERS = ("zeroing", "hocbf1", "hocbf2")
ZEROING, HOCBF1, HOCBF2 = range(3)

PARAMETERS = layout(
    barrier=int,  # an index into BARRIERS
    gamma=(float, 2),  # the gains of the zeroing barrier, which recovery and braking use too
    eta=(float, 2),  # of hocbf1
    theta=(float, 2),  # of hocbf2
    braking=float,  # the share of the available deceleration that braking counts on; 0 drops that condition
    buffer=float,  # m
    max_tilt=float,  # rad
    tilt_lag=float,  # s, the time constant of the horizontal acceleration
    thrust_lag=float,  # s, that of the vertical one
    barrier_lag=float,  # s, the τ of the barriers: `tilt_lag`, or 0 where the lag is not modelled
    has_arena=bool,
    arena_low=(float, 3),  # m, a corner of the box to stay in, with margin and buffer
    arena_high=(float, 3),
    separation_sideways=float,  # m, the semi-axes of the ellipsoid round another drone
    separation_vertical=float,
)


def make_barrier(settings: FilterSettings) -> Barrier:
    """The barrier that the settings name. Raises InputError for gains that break its guarantee."""
    if settings.barrier == "hocbf1":
        return Hocbf1(settings.eta, max_rate=sum(settings.gamma))
    if settings.barrier == "hocbf2":
        return Hocbf2(settings.theta)
    if settings.barrier == "zeroing":
        return Zeroing(settings.gamma)
    raise InputError(f"`barrier` must be hocbf1, hocbf2 or zeroing, got {settings.barrier!r}")


def filter_parameters(
    settings: FilterSettings, arena: Arena | None, separation: Separation, lags: tuple[float, float], tilt_gain: float
) -> Record:
    """An array of one PARAMETERS. `lags` are of tilt and of thrust, and `tilt_gain` is reached over commanded tilt."""
    make_barrier(settings)
    Zeroing(settings.gamma)  # recovery needs sound gains under every barrier
    memory = np.zeros(1, PARAMETERS)
    parameters = memory[0]
    parameters["barrier"] = BARRIERS.index(settings.barrier)
    parameters["gamma"] = settings.gamma
    parameters["eta"] = settings.eta
    parameters["theta"] = settings.theta
    parameters["braking"] = settings.braking
    parameters["buffer"] = settings.buffer
    parameters["max_tilt"] = math.radians(settings.max_tilt_deg) * min(tilt_gain, 1.0)
    parameters["tilt_lag"], parameters["thrust_lag"] = lags
    parameters["barrier_lag"] = lags[0] if settings.model_lag else 0.0
    parameters["separation_sideways"] = separation.sideways
    parameters["separation_vertical"] = separation.vertical
    if arena is not None:
        parameters["has_arena"] = True
        parameters["arena_low"], parameters["arena_high"] = arena.flight_bounds(settings.buffer)
    return memory
