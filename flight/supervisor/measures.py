"""h and clearance at the estimate, for the log and the live view. Verification works out its own."""

import math
from collections.abc import Mapping

from cfsafe.flight.geometry import Separation, Shape
from cfsafe.flight.records import Decision, FilterInput
from cfsafe.flight.vectors import Vec3, subtract


def measure(barriers: Mapping[str, Shape], t: float, position: Vec3) -> tuple[float | None, float, str]:
    """The least h in m², over the barriers that have one, and the least clearance in m with its barrier's name."""
    least_h, least, nearest = None, math.inf, ""
    for name, barrier in barriers.items():
        clearance = barrier.clearance_at(t, position)
        h = barrier.papers_h(clearance)
        if h is not None and (least_h is None or h < least_h):
            least_h = h
        if clearance < least:
            least, nearest = clearance, name
    return least_h, least, nearest


def measure_separation(decision: Decision, separation: Separation, state: FilterInput) -> None:
    """Makes another drone the decision's nearest barrier, if one is."""
    (x, y, z), flat, least = state.position, separation.sideways / separation.vertical, math.inf
    for other in state.neighbours:  # the nearest where the ellipsoid is a ball, which is as good and takes no search
        ox, oy, oz = other.position
        if (distance := math.hypot(x - ox, y - oy, flat * (z - oz))) < least:
            least, nearest = distance, other
    if least < math.inf and (clearance := separation.clearance_at(subtract(state.position, nearest.position))) < (
        math.inf if decision.clearance is None else decision.clearance
    ):
        decision.clearance, decision.nearest = clearance, f"drone {nearest.name}"
