"""The still, convex obstacles, as one table for compiled code.

Each is a rectangular block with a radius all round it. A sphere's block is a point, a capsule's a line, and a
cylinder's a vertical line without end. One distance function therefore serves them all.
"""

import functools
import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cfsafe.flight.compiled import Record, entry_point, kernel, layout
from cfsafe.flight.geometry.terms import BarrierTerms, DroneState, ball_terms
from cfsafe.flight.vectors import ZERO, Vec3, add, clamped, dot, length, scaled, subtract, vector_of

if TYPE_CHECKING:
    from cfsafe.flight.geometry.shape import Obstacle

WORLD_AXES = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)

_SHARPEST = 0.01  # m, the least radius of curvature that a constraint divides by
_SLOPE_RESERVE = 0.03  # m kept beyond the buffer where the surface slopes at 45°

CORE = layout(
    center=(float, 3),
    axes=(float, (3, 3)),
    half=(float, 3),
    radius=float,  # m from the block to h = 0
    is_round=bool,  # its surface curves the same way everywhere, so the filter may count on that
    has_papers_h=bool,
)


class Block(NamedTuple):
    """A rectangular block in any orientation. Its sides may have no length, or an infinite one."""

    center: Vec3
    axes: tuple[Vec3, Vec3, Vec3]  # right-handed unit vectors
    half: Vec3  # m along each


def core_table(obstacles: Iterable["Obstacle"]) -> Record:
    """A row of CORE for each of these obstacles, which must all have a `block`."""
    rows = [
        (*shape.block, shape.safe_radius, shape.is_round, shape.papers_h(0.0) is not None)
        for shape in obstacles
        if shape.block is not None
    ]
    return np.array(rows, CORE)


@kernel
def block_of(core: Record) -> Block:
    axes = vector_of(core.axes[0]), vector_of(core.axes[1]), vector_of(core.axes[2])
    return Block(vector_of(core.center), axes, vector_of(core.half))


@kernel
def along_axes(block: Block, vector: Vec3) -> Vec3:
    """A vector of the world frame, in the block's."""
    return dot(block.axes[0], vector), dot(block.axes[1], vector), dot(block.axes[2], vector)


@kernel
def in_world(block: Block, vector: Vec3) -> Vec3:
    """A vector of the block's frame, in the world's."""
    return add(add(scaled(block.axes[0], vector[0]), block.axes[1], vector[1]), block.axes[2], vector[2])


@kernel
def locate(block: Block, point: Vec3) -> tuple[float, Vec3]:
    """The signed distance, and the outward normal in the block's frame. Inside, both are of the nearest face."""
    x, y, z = along_axes(block, subtract(point, block.center))
    excess = subtract((abs(x), abs(y), abs(z)), block.half)
    outside = _beyond_faces(block, (x, y, z))
    distance = length(outside)
    if distance > 1e-9:
        return distance, scaled(outside, 1.0 / distance)
    depth = max(excess[0], excess[1], excess[2])
    if depth == excess[0]:
        return depth, (math.copysign(1.0, x), 0.0, 0.0)
    if depth == excess[1]:
        return depth, (0.0, math.copysign(1.0, y), 0.0)
    return depth, (0.0, 0.0, math.copysign(1.0, z))


@kernel
def line_distance(block: Block, start: Vec3, end: Vec3) -> float:
    """The distance from a straight line. For one that enters the block, this is a lower bound."""
    first = along_axes(block, subtract(start, block.center))
    span = along_axes(block, subtract(end, start))
    distance = length(_beyond_faces(block, add(first, span, _nearest_share(block, first, span))))
    if not distance <= 1e-9:  # a line that is not finite gives NaN
        return distance
    # Inside, take each axis where the line comes nearest to the block's middle on that axis alone.
    depth = -math.inf
    for axis in range(3):
        last = first[axis] + span[axis]
        inmost = max(min(first[axis], last), -max(first[axis], last), 0.0)
        depth = max(depth, inmost - block.half[axis])
    return min(depth, 0.0)


@kernel
def _nearest_share(block: Block, first: Vec3, span: Vec3) -> float:
    """How far along a line in the block's frame its nearest point lies, from 0 to 1.

    The slope of the squared distance only rises, and is linear between the places where the line crosses a face's
    plane. So its zero lies between the last of those places where it is negative and the first where it is not.
    """
    early, early_slope = 0.0, dot(_beyond_faces(block, first), span)
    late, late_slope = 1.0, dot(_beyond_faces(block, add(first, span)), span)
    if early_slope >= 0.0 or late_slope <= 0.0:
        return early if early_slope >= 0.0 else late
    for axis in range(3):
        for side in (-1.0, 1.0):
            share = (side * block.half[axis] - first[axis]) / span[axis] if span[axis] != 0.0 else early
            if not early < share < late:
                continue
            slope = dot(_beyond_faces(block, add(first, span, share)), span)
            if slope < 0.0:
                early, early_slope = share, slope
            else:
                late, late_slope = share, slope
    return early + (late - early) * early_slope / (early_slope - late_slope)


@kernel
def _beyond_faces(block: Block, local: Vec3) -> Vec3:
    """The vector to a point from the block's nearest point, both in the block's frame."""
    x, y, z = local
    a, b, c = block.half
    return x - clamped(x, -a, a), y - clamped(y, -b, b), z - clamped(z, -c, c)


@kernel
def core_terms(core: Record, state: DroneState, buffer: float, lag: float) -> BarrierTerms:
    """The barrier of one core, grown by `buffer`."""
    block = block_of(core)
    distance, normal = locate(block, state.position)
    radius = core.radius + buffer
    if not core.is_round:
        return _tangent_plane_terms(block, distance, normal, state, radius, lag)
    velocity = state.velocity
    acceleration = state.acceleration
    if math.isinf(block.half[2]):  # a cylinder is a ball to the level part of the motion
        velocity = velocity[0], velocity[1], 0.0
        acceleration = acceleration[0], acceleration[1], 0.0
    return ball_terms(distance, normal, velocity, acceleration, state.knows_acceleration, radius, lag)


@kernel
def _tangent_plane_terms(
    block: Block, distance: float, normal: Vec3, state: DroneState, radius: float, lag: float
) -> BarrierTerms:
    """The barrier of the plane that touches the shape where it is nearest. `normal` is in the block's frame.

    Round an edge or a corner the surface curves away, but that help ends at once where a face begins, and a drone
    that had counted on it would be too fast to stop. So curvature enters only where it hurts.

    On a slope the constraint lets a push sideways make up for one up or down. Tilt is the less certain of the two, and
    a straight slope, unlike a sphere's, lasts long enough for the error to add up. So a slope has a reserve.
    """
    velocity = along_axes(block, state.velocity)
    leading_velocity = add(velocity, along_axes(block, state.acceleration), lag)
    rate = dot(normal, velocity)
    leading_rate = dot(normal, leading_velocity)
    along_curved_axes = 0.0
    for axis in range(3):
        if normal[axis] != 0.0 or block.half[axis] == 0.0:
            along_curved_axes += velocity[axis] * leading_velocity[axis]
    centripetal = (along_curved_axes - rate * leading_rate) / max(distance, radius, _SHARPEST)
    outward = in_world(block, normal)
    reserve = 2.0 * _SLOPE_RESERVE * abs(outward[2]) * math.hypot(outward[0], outward[1])
    return BarrierTerms(outward, distance - radius - reserve + lag * rate, leading_rate, min(centripetal, 0.0), False)


@kernel
def nearest_core(cores: Record, point: Vec3) -> tuple[int, float, float]:
    """The row that is nearest to a point, its clearance in m, and the least of the paper's h in m²."""
    nearest = -1
    least_clearance = math.inf
    least_h = math.inf
    for index in range(len(cores)):
        core = cores[index]
        clearance = locate(block_of(core), point)[0] - core.radius
        if clearance < least_clearance:
            nearest = index
            least_clearance = clearance
        if core.has_papers_h:
            least_h = min(least_h, ball_h(clearance, core.radius))
    return nearest, least_clearance, least_h


@kernel
def ball_h(clearance: Any, radius: float) -> Any:
    """The paper's h = |p − c|² − r², from the clearance |p − c| − r, which may be an array."""
    return clearance * (clearance + 2.0 * radius)


@functools.cache
def compiled_nearest_core() -> Callable[[Record, Vec3], tuple[int, float, float]]:
    function: Callable[[Record, Vec3], tuple[int, float, float]] = entry_point(nearest_core, np.zeros(1, CORE), ZERO)
    return function
