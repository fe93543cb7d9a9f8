"""The records in which the kernels keep their work. They allocate nothing, so callers pass them arrays of these."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cfsafe.flight.compiled import layout

Records: TypeAlias = NDArray[Any]  # a one-dimensional array of one of these layouts

# One step of a formula's tape, with space for its result.
STEP = layout(
    operation=int,
    first=np.uintp,  # the index of the step that gives the first operand
    second=np.uintp,  # and of the second; an operation of one operand repeats the first
    constant=float,  # a constant's value, or a power's exponent
    value=float,  # at a point
    gradient=(float, 3),
    rate=float,  # the derivative by time
    low=float,  # the least value in a cube
    high=float,  # and the greatest
    remainder=float,  # the most by which it differs in that cube from its tangent plane at the cube's centre
    may_cancel=bool,  # it holds a sum whose terms share a coordinate, so plain intervals may be far too wide
)

# A point of the surface h = 0, from which the search for the closest one can start.
SAMPLE = layout(
    position=(float, 3),
    normal=(float, 3),  # of length 1, towards h > 0
    speed=float,  # m/s of the surface along its normal
    slope=float,  # |∇h|
    is_slender=bool,  # the surface curves away so sharply that the normal says nothing of its surroundings
    rank=float,  # m; a search tries the lowest first, and never one that is infinite
)

# The point of one wall that is closest to a given point.
CONTACT = layout(
    position=(float, 3),
    normal=(float, 3),
    speed=float,
    slope=float,  # 0 where the surface is not smooth
    distance=float,  # m to the given point; negative if that is inside
    plane_distance=float,  # m from the tangent plane to the given point, likewise
)

# A cube that waits to be searched, in some searches for a stretch of time.
CUBE = layout(center=(float, 3), half_edge=float, start_time=float, end_time=float)

# A straight stretch of a path, whose distance from the solid is to be proven.
SEGMENT = layout(
    start=(float, 3),
    end=(float, 3),
    start_time=float,
    end_time=float,
    estimate=float,  # m, the distance at its start as the search for the closest point found it
)
