"""Lets a quick obstacle pass, if its known motion will miss the drone.

A barrier takes whatever approaches to keep on coming. The drone cannot outrun something quick, and would only throw
itself at the walls in trying. So such a barrier is left out for as long as the drone keeps off the obstacle's way.
"""

from cfsafe.flight.geometry.terms import BarrierTerms
from cfsafe.flight.records import FilterInput
from cfsafe.flight.vectors import ZERO, Vec3, add, dot

BERTH = 0.07  # m beyond the buffer; a landing site keeps more
COASTING = 0.6  # s for which the drone is taken to go on as it does

# An obstacle is quick if it approaches at more than either of these. The filter alone copes with any other.
QUICK_SPEED = 1.4  # m/s
QUICK_ACCELERATION = 2.0  # m/s²


def leading_velocity(state: FilterInput, lag: float) -> Vec3:
    """The velocity that the drone will reach if it is commanded no more acceleration."""
    return add(state.velocity, state.acceleration or ZERO, lag)


def comes_quickly(terms: BarrierTerms, velocity: Vec3) -> bool:
    """Whether a barrier's own motion, without that of a drone at this leading velocity, is a quick approach."""
    return dot(terms.normal, velocity) - terms.rate > QUICK_SPEED or -terms.drift > QUICK_ACCELERATION
