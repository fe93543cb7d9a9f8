"""Kernels allocate nothing, so they keep their work in rows of plain arrays. These are the columns of those."""

from cfsafe.flight.compiled import kernel
from cfsafe.flight.vectors import Array, Vec3

# A seed and a contact both begin with a spot of the surface. Place and normal take three columns each.
PLACE, NORMAL, SPEED, SLOPE = 0, 3, 6, 7
URGENCY, SEED_WIDTH = 8, 9  # the former is for whoever searches the seeds
DISTANCE, TO_PLANE, CONTACT_WIDTH = 8, 9, 10  # signed, to the spot and to its tangent plane

# A cube that waits to be searched: its middle, half its edge, and in some searches a stretch of time.
MIDDLE, HALF, EARLY, LATE = 0, 3, 4, 5


@kernel
def triple(rows: Array, row: int, first: int) -> Vec3:
    return rows[row, first], rows[row, first + 1], rows[row, first + 2]


@kernel
def put_triple(rows: Array, row: int, first: int, values: Vec3) -> None:
    rows[row, first], rows[row, first + 1], rows[row, first + 2] = values
