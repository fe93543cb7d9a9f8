"""Carries the estimate forward, through the commands that are still on their way to the drone."""

from cfsafe.flight.compiled import Record, array_kernel
from cfsafe.flight.estimation import ekf
from cfsafe.flight.estimation.disturbance import total_disturbance
from cfsafe.flight.estimation.response import force_at, horizon, integrals
from cfsafe.flight.vectors import GRAVITY, Vec3, add, scaled

_DOWN = (0.0, 0.0, -GRAVITY)


@array_kernel
def motion_at(state: Record, time: float) -> tuple[Vec3, Vec3]:
    """The position and velocity of a flying drone at a time after the filter's."""
    span = time - state.ekf.time
    position = ekf.triple(state.ekf, ekf.POSITION)
    velocity = ekf.velocity(state.ekf)
    steady = add(total_disturbance(state.disturbance, velocity), _DOWN)
    gained, moved = integrals(state.response, state.ekf.time, time)
    position = add(add(add(position, velocity, span), steady, 0.5 * span * span), _as_reached(state, moved))
    return position, add(add(velocity, steady, span), _as_reached(state, gained))


@array_kernel
def acceleration_ahead(state: Record, velocity: Vec3) -> tuple[Vec3, Vec3]:
    """The acceleration when the next command starts to act, and all of it that the commands do not explain."""
    modelled = force_at(state.response, horizon(state.response))
    acceleration = add(add(_as_reached(state, modelled), total_disturbance(state.disturbance, velocity)), _DOWN)
    commanded = add(scaled(modelled, state.disturbance.thrust_scale), _DOWN)
    return acceleration, add(acceleration, commanded, -1.0)


@array_kernel
def _as_reached(state: Record, modelled: Vec3) -> Vec3:
    """A modelled force, or an integral of it, with the thrust scale and the tilt gain that have been learnt."""
    scale = state.disturbance.thrust_scale
    sideways = scale * state.disturbance.tilt_gain
    return sideways * modelled[0], sideways * modelled[1], scale * modelled[2]
