"""h and clearance at the estimate, for the log and the live view. Verification works out its own."""

import math
from collections.abc import Mapping

from flight.shapes import Shape
from flight.vectors import Vec3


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
