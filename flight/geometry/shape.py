"""What the filter, the roadmap, the landing, the verifier and the pictures ask of a shape.

World frame, metres, seconds of flight time. An obstacle is a core (a point, a line, a block) with `safe_radius`
all round it.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from random import Random
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry.cores import Block
from cfsafe.flight.geometry.primitives import Bounds, Extent, Mesh
from cfsafe.flight.geometry.terms import BarrierTerms
from cfsafe.flight.records import Body, FilterInput
from cfsafe.flight.schema import Table, key
from cfsafe.flight.vectors import ZERO, Array, Vec3

MAX_OBSTACLES = 200  # of each kind in a scenario
MAX_EXTENT = 1e4  # m; keeps every square and cube of a length finite

Radius = Annotated[float, key("Of the obstacle itself", "m", gt=0)]
Margin = Annotated[float, key("Added to the radius to define h; include the drone's own size", "m", ge=0)]
Metres = TypeVar("Metres", float, Array)


class ObstacleState(NamedTuple):
    """What the ground side knows of an obstacle at one moment."""

    position: Vec3  # its middle; of a cylinder, the point of its axis at z = 0
    velocity: Vec3
    radius: float  # m from its core to h = 0
    age: float = 0.0  # s since mocap saw it, if it follows a body
    growth: float = 0.0  # m that it can have strayed from `position` since then


class Shape(Table, frozen=True):
    """Anything with a barrier. Clearance is the signed distance to h = 0: with the margin, without the buffer."""

    @property
    def body(self) -> str:
        """The mocap body that it follows, if any.

        The place that such a shape itself gives is the twin's truth. The ground side asks `as_seen` or `state`,
        and verification `as_measured`.
        """
        return ""

    def as_seen(self, positions: Mapping[str, Vec3]) -> "Shape | None":
        """The shape, standing where `positions` has its body. None if they lack it, and itself if it follows none."""
        return self

    def without_truth(self) -> "Shape":
        """The shape without the keys that only tell the twin how to move its body."""
        return self

    def as_measured(self, t: Array, positions: Array, uncertainty: float = 0.0) -> "Shape":
        """The shape, moving through its body's sightings, (N,) and (N, 3). Itself if it follows none."""
        return self

    def hidden_for(self, start: float, end: float) -> float:
        """The longest time without a sighting that touches this stretch of a measured flight."""
        return 0.0

    def clearance(self, t: Array, points: Array) -> Array:
        """The signed distance to h = 0, at times (N,) and points (N, 3)."""
        raise NotImplementedError

    def clearance_at(self, t: float, point: Vec3) -> float:
        """The clearance of one point."""
        raise NotImplementedError

    def chord_clearance(self, t0: Array, t1: Array, p0: Array, p1: Array) -> Array:
        """A lower bound on the clearance along each straight line from p0 at t0 to p1 at t1."""
        raise NotImplementedError

    def proven_clearance(self, t: Array, points: Array, estimates: Array) -> Array:
        """The `estimates` that `clearance` gave for these points, but never positive where that cannot be shown."""
        return estimates

    def least_clearance(self, t: Array, points: Array) -> float:
        """The least clearance of an exact, finely sampled path, such as the twin's. It is positive only if clear."""
        clearances = self.proven_clearance(t, points, self.clearance(t, points))
        least = float(clearances.min())
        near = np.flatnonzero(clearances[:-1] < np.linalg.norm(np.diff(points, axis=0), axis=1))
        if least > 0.0 and len(near):  # a thin obstacle fits between two samples
            least = min(least, float(self.chord_clearance(t[near], t[near + 1], points[near], points[near + 1]).min()))
        return least

    def papers_h(self, clearance: Metres) -> Metres | None:
        """The paper's h in m², for the kinds that have one."""
        return None

    def mesh(self, t: float, bounds: Bounds, with_margin: bool = True) -> Mesh | None:
        """The surface at h = 0, or of the obstacle itself. One without end is cut to `bounds`."""
        return None

    def flaw_within(self, bounds: Bounds) -> str:
        """Why it cannot be flown by in that box, to follow its name. Empty if it can."""
        return ""


class Obstacle(Shape, frozen=True):
    """A shape that the drone must stay out of."""

    kind: ClassVar[str]  # its table in a scenario, and its name in reports
    is_convex: ClassVar[bool] = True  # if not, it may surround the drone, and change its form as it moves
    is_round: ClassVar[bool] = False  # its surface curves away from the drone alike everywhere

    if TYPE_CHECKING:  # each kind has it as a key

        @property
        def margin(self) -> float: ...

    @property
    def safe_radius(self) -> float:
        """The distance from the core to h = 0."""
        raise NotImplementedError

    @property
    def block(self) -> Block | None:
        """Its core, if that is a block which stands still. The filter then needs nothing else of it."""
        return None

    @property
    def moves(self) -> bool:
        return False

    @property
    def changes_form(self) -> bool:
        """Whether it deforms, so that one mesh and its `displacement` cannot show it."""
        return self.moves and not self.is_convex

    @property
    def motion_limits(self) -> tuple[float, float]:
        """The greatest speed and acceleration of the body that it follows."""
        return 0.0, 0.0

    def middle(self, t: float) -> Vec3:
        return self.core_near(t, ZERO)

    def state(self, t: float, bodies: Sequence[Body] = ()) -> ObstacleState | None:
        """Where it is and how it moves. None if it follows a body that has not been seen."""
        return ObstacleState(self.middle(t), ZERO, self.safe_radius)

    def displacement(self, t: float) -> Vec3:
        """How far it has moved since t = 0."""
        return ZERO

    def rough_clearance(self, t: Array, points: Array, within: float) -> Array:
        """A quick estimate of the clearance, for looking ahead in time. More than `within` counts as that."""
        return np.minimum(self.clearance(t, points), within)

    def may_come_near(self, points: Array, within: float, duration: float) -> NDArray[np.bool_]:
        """Whether its known motion may leave each point less clearance than `within`, from time 0 to `duration`."""
        raise NotImplementedError

    def acceleration_near(self, points: Array, duration: float) -> float:
        """The greatest acceleration in m/s² with which its known motion brings it to these points, up to `duration`."""
        raise NotImplementedError

    def core_near(self, t: float, point: Vec3) -> Vec3:
        """The point of the core that is nearest."""
        raise NotImplementedError

    def clearance_at(self, t: float, point: Vec3) -> float:
        return math.dist(point, self.core_near(t, point)) - self.safe_radius

    def ball_near(self, t: float, point: Vec3) -> tuple[Vec3, float] | None:
        """Centre and radius of a ball that holds all of it that is near the point, for steering round."""
        return self.core_near(t, point), self.safe_radius

    def is_in_line(self, t: float, start: Vec3, end: Vec3, ball: tuple[Vec3, float], room: float) -> bool:
        """Whether it comes within `room` of a line that passes through its `ball_near`, which may be larger than it."""
        now = np.array([t])
        ends = np.array([[start], [end]])
        return ball[1] == self.safe_radius or bool(self.chord_clearance(now, now, *ends)[0] < room)

    def ramming_target(self, chance: Random, t: float, origin: Vec3) -> Vec3:
        """A random point for a campaign to fly at from `origin`."""
        x, y, z = (value + self.safe_radius * chance.uniform(-0.4, 0.4) for value in self.core_near(t, origin))
        return x, y, z

    def anchors(self, extent: Extent) -> Array:
        """Points of the core, (K, 3), from which the roadmap looks for narrow gaps."""
        raise NotImplementedError

    def points_around(self, reach: float, extent: Extent) -> Array:
        """Points at `reach` from the core, (K, 3), through which the roadmap leads round it."""
        raise NotImplementedError

    @classmethod
    def group(cls, members: Sequence[Any], buffer: float) -> "Group":
        raise NotImplementedError


class Group:
    """The obstacles of one kind, grown by the buffer and laid out so that many cost little more than one.

    Results of shape (M, N) have a row for each point or line and a column for each of `still`.
    """

    _TABLES: ClassVar[tuple[str, ...]] = ()  # its arrays, besides `radii`, that have a row for each of `still`

    def __init__(self, members: Sequence[Obstacle], buffer: float) -> None:
        self.still = [shape for shape in members if not shape.moves]
        self.radii = np.array([shape.safe_radius + buffer for shape in self.still])

    def cover(self, low: Array, high: Array) -> None:
        """Prepares for queries within the free space's corners. Only `barrier_terms` may be asked before this."""

    def until(self, duration: float) -> "Group":
        """A copy whose `clearance_below` allows for the members' motion from time 0 to `duration`, at least."""
        return self

    def near(self, point: Array, reach: float) -> "Group":
        """A copy for the methods on arrays, which may lack the still members that are beyond `reach` of a point."""
        if not self._TABLES:
            return self
        group = copy.copy(self)
        kept = self.distances(point[None])[0] < reach
        for name in ("radii", *self._TABLES):
            setattr(group, name, getattr(self, name)[kept])
        return group

    def barrier_terms(self, state: FilterInput, reach: float, lag: float) -> list[BarrierTerms]:
        """The barriers of the members that have no `block`. A still one that is beyond `reach` may be left out."""
        return []

    def offsets(self, points: Array) -> Array:
        """The vectors from the nearest point of each core to each point, shape (M, N, 3)."""
        raise NotImplementedError

    def distances(self, points: Array) -> Array:
        """The distances from each point to each surface; negative inside."""
        offsets = self.offsets(points)
        return np.asarray(np.sqrt((offsets * offsets).sum(axis=2)) - self.radii)

    def passing_distances(self, starts: Array, ends: Array, exact_within: float) -> Array:
        """The distances from each line to each surface; far ones may be too low. One start may serve many ends."""
        raise NotImplementedError

    def clearance_below(self, points: Array, floor: float) -> Array:
        """The clearance of the way straight down from each point, to wherever a member is or will be, shape (M,)."""
        raise NotImplementedError


def is_point(point: tuple[float, ...], size: int) -> bool:
    return len(point) == size and all(abs(value) <= MAX_EXTENT for value in point)


def require_point(name: str, point: tuple[float, ...], size: int) -> None:
    if not is_point(point, size):
        raise InputError(f"`{name}` must be {size} finite numbers within ±{MAX_EXTENT:g}, got {list(point)}")


def require_size(radius: float, margin: float) -> None:
    if not 0 < radius <= MAX_EXTENT:
        raise InputError(f"`radius` must be above 0 and at most {MAX_EXTENT:g} m, got {radius}")
    require_margin(margin)


def require_margin(margin: float) -> None:
    if not 0 <= margin <= MAX_EXTENT:
        raise InputError(f"`margin` must be from 0 to {MAX_EXTENT:g} m, got {margin}")
