"""Steers round the other drones. The filter alone would keep them apart, but could leave them face to face for good.

A drone that has another in its way picks the nearest free direction, to the right if both sides are alike. One that is
still stuck claims priority, and the others make way. They inherit its priority, so that they can in turn push on
whoever stands in their way. The oldest claim goes first, and of two equally old ones that of the lower rank.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfsafe.flight.control.neighbours import pair_buffer
from cfsafe.flight.planning.free_space import Column, FreeSpace, as_point
from cfsafe.flight.records import FilterInput, Neighbour
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import ZERO, Array, Vec3, add, clamped, cross, dot, limited, scaled, subtract

_USUAL_SPEED = 0.7  # m/s. Under a lower speed limit, all times and speeds here are scaled to match

# Choosing a direction.
_PERIOD = 0.1  # s between choices
_SLOTS = 10  # moments in each period, among which the drones' choices are spread
_HORIZON = 2.0  # s for which the others are taken to fly straight on
_MIN_SPEED = 0.3  # m/s, for which a direction is judged
_PASSING_CLEARANCE = 0.15  # m beyond the buffers, at which it would like to pass
_PASSING_TOLERANCE = 0.01  # m by which a direction may fall short of the clearance that is asked of it
_NEAR_GOAL = 0.12  # m from its goal, within which it goes round nothing
_PROBE_LENGTH = 0.5  # m of each direction that are tested for obstacles
_PROBE_CLEARANCE = 0.02  # m that this stretch must keep from them
_PROBE_TOLERANCE = 0.01  # m of clearance that its end may lose
_STEEP = 0.2  # a unit vector with a shorter level part counts as vertical

# The costs of a direction, in radians of turn.
_LEFT_COST = 0.35
_CLIMB_COST = 0.5  # for each radian up or down
_CONFLICT_COST = 1.5  # times a conflict's depth, in passing clearances, over the seconds until it
_CONFLICT_DELAY = 0.5  # s that are added to those, which keeps the cost finite
_UNDER_COST = 0.4  # of passing under or over another drone, as a share of a conflict's
_MAX_CONFLICT_DEPTH = 2.0  # passing clearances
_HARMLESS_COST = 0.05  # below it, the drone flies straight on
_SWITCHING_COST = 0.25  # for each radian from the direction that was chosen last
_BLOCKED_COST = 10.0  # of a direction that leads into an obstacle or a wall

# Priority.
_PATIENCE = 2.4  # s without progress before it is claimed; circling a crowd brings none for up to two
_PROGRESS = 0.15  # m nearer to the goal that count as progress
_AT_GOAL = 0.03  # m from its goal, within which it is never claimed
_GOT_THROUGH = 0.6  # m nearer to the goal, after which a claim ends
_MAX_CLAIM_TIME = 6.0  # s
_CLAIMED_LENGTH = 1.2  # m of its way that a drone with priority wants clear
_INHERITANCE_DELAY = 1e-3  # s by which an inherited claim counts as younger than its source
_STEP_ASIDE = 0.45  # m
_STEP_LEFT_BIAS = 0.02  # m; it decides the side for a drone that is exactly in the way
_STEP_FORWARD_SHARE = 0.3  # of a step aside that goes along the claimed way


def _candidate_directions() -> tuple[Array, Array]:
    """Unit vectors, by their parts ahead, to the right and up, and the cost of each. The first is straight on."""
    turns = [(0, 0)]  # degrees to the right, and up
    turns += [(side * yaw, 0) for yaw in (10, 20, 32, 45, 60, 75, 90, 115, 145, 179) for side in (1, -1)]
    turns += [(yaw, pitch) for pitch in (-70, -35, 35, 70) for yaw in (0, 45, -45, 100, -100)]
    yaw, pitch = np.radians(turns).T
    directions = np.column_stack([np.cos(pitch) * np.cos(yaw), np.cos(pitch) * np.sin(yaw), np.sin(pitch)])
    costs = np.arccos(directions[:, 0]) + np.where(yaw < 0.0, _LEFT_COST, 0.0) + _CLIMB_COST * np.abs(pitch)
    return directions, costs


_DIRECTIONS, _TURN_COSTS = _candidate_directions()


class _KeepOut(NamedTuple):
    """The ellipsoid round another drone, with the buffers of both."""

    radius: float  # m, sideways
    z_scale: float  # the factor on heights that makes it a ball


class _Zone(NamedTuple):
    """A ball round another drone, once heights are scaled, that this one would like to pass outside."""

    drone: Neighbour
    z_scale: float  # 0 makes it an upright cylinder
    radius: float  # m
    weight: float  # of the cost of entering it


class VelocityObstacles:
    """Chooses one drone's direction among the others, and keeps track of its claim to priority."""

    def __init__(self, scenario: Scenario, space: FreeSpace, rank: int) -> None:
        self._space = space
        self._rank = rank
        self._buffer = scenario.filter.buffer
        self._separation = scenario.separation
        self._is_enabled = scenario.detours
        self._time_scale = max(_USUAL_SPEED / scenario.mission.speed, 1.0)
        self._chosen_at = -math.inf
        self._announced_aim = ZERO
        self._detour: Vec3 | None = None  # from the drone to what it flies at in place of its aim
        self._priority_since: float | None = None  # the time of its claim, or of one that it has inherited
        self.restart(0.0)

    def restart(self, t: float, may_claim_priority: bool = True) -> None:
        """Begins the way to a new goal. Without `may_claim_priority`, it never claims priority on that way."""
        self._patience = _PATIENCE * self._time_scale if may_claim_priority else math.inf
        self._claimed_at: float | None = None  # the time of its own claim
        self._progress_at = t
        self._least_remaining = math.inf
        self._next_choice_at = -math.inf

    @property
    def is_held_up(self) -> bool:
        """Whether another drone keeps this one from flying straight to its aim."""
        return self._detour is not None or self._priority_since is not None

    def intent(self, t: float) -> tuple[Vec3 | None, float | None]:
        """What the others are told: where it is heading, and since when it has priority.

        Both are None unless it is being steered here.
        """
        if t - self._chosen_at < 2.0 * _PERIOD:
            return self._announced_aim, self._priority_since
        return None, None

    def request_priority(self, state: FilterInput, remaining: float) -> None:
        """Claims priority for a drone that is about to stall, if another is near.

        Through the filter, one that stands beside its goal can hold it off without being in its way.
        """
        may_claim = self._claimed_at is None and self._patience < math.inf and remaining > _AT_GOAL
        if not may_claim:
            return
        keep_out = self._keep_out(state)
        near = keep_out.radius + 2.0 * _PASSING_CLEARANCE
        if any(_scaled_distance(other.position, state.position, keep_out.z_scale) < near for other in state.neighbours):
            self._claim_priority(state.t, remaining)

    def steer(self, state: FilterInput, position: Vec3, aim: Vec3, speed: float) -> Vec3:
        """The point to fly at: `aim` itself if the way there is free, or else one that leads round the others."""
        if not (state.neighbours and self._is_enabled):
            return aim
        if state.t >= self._next_choice_at:
            self._chosen_at = state.t
            # Each drone chooses at a moment of its own, so that no tick has the work of all.
            self._next_choice_at = _PERIOD * (math.floor(state.t / _PERIOD + 0.5) + 1 + self._rank / _SLOTS)
            to_aim = subtract(aim, position)
            self._watch_progress(state.t, math.hypot(*to_aim))
            self._detour = self._choose_detour(state, to_aim, max(speed, _MIN_SPEED / self._time_scale))
            if self._detour is None or self._claimed_at is not None:
                self._announced_aim = aim
            else:
                self._announced_aim = add(position, self._detour)
        return aim if self._detour is None else add(position, self._detour)

    def columns(self, state: FilterInput, ignore_departing: bool = False) -> list[Column]:
        """The places at which this drone must not land, because another is or will be there.

        With `ignore_departing`, a drone below that is on its way to a landing spot does not count where it is now.
        """
        columns = []
        for other in state.neighbours:
            is_on_way_to_spot = other.shares and other.spot is not None
            must_yield_spot = is_on_way_to_spot and other.rank > self._rank
            is_below = other.position[2] < state.position[2]
            places = []
            if other.spot is not None and not must_yield_spot:
                places.append(other.spot)
            if not other.shares or (is_below and not (is_on_way_to_spot and ignore_departing)):
                places.append(other.position)
            radius = self._separation.sideways + pair_buffer(self._buffer + state.extra_buffer, other)
            columns += [Column(x, y, radius - state.extra_buffer) for x, y, _ in places]
        return columns

    def _keep_out(self, state: FilterInput) -> _KeepOut:
        separation = self._separation
        radius = separation.sideways + math.sqrt(2.0) * (self._buffer + state.extra_buffer)
        return _KeepOut(radius, z_scale=radius / (radius + separation.vertical - separation.sideways))

    def _claim_priority(self, t: float, remaining: float) -> None:
        self._claimed_at = t
        self._least_remaining = remaining

    def _note_progress(self, t: float, remaining: float) -> None:
        self._progress_at = t
        self._least_remaining = remaining

    def _watch_progress(self, t: float, remaining: float) -> None:
        """Claims priority when a detour has long brought no progress, and gives it up once the drone is through."""
        if self._claimed_at is not None:
            almost_there = min(_NEAR_GOAL, self._least_remaining / 4)
            is_through = remaining < max(self._least_remaining - _GOT_THROUGH, almost_there)
            if is_through or t - self._claimed_at > _MAX_CLAIM_TIME * self._time_scale:
                self._claimed_at = None
                self._note_progress(t, remaining)
        elif self._detour is None or self._priority_since is not None or remaining < self._least_remaining - _PROGRESS:
            self._note_progress(t, remaining)
        elif t - self._progress_at > self._patience:
            self._claim_priority(t, remaining)

    def _make_way(self, state: FilterInput, keep_out: _KeepOut) -> Vec3 | None:
        """The step out of the way of a drone that goes first, if one is needed. This drone inherits its priority."""
        self._priority_since = self._claimed_at
        rank = self._rank
        step_aside = None
        for other in state.neighbours:
            if other.insists_since is None or not _goes_first(other, self._priority_since, rank):
                continue
            step = _step_aside(state.position, other, keep_out)
            if step is not None:
                step_aside = step
                self._priority_since = other.insists_since + _INHERITANCE_DELAY
                rank = 0
        return step_aside

    def _choose_detour(self, state: FilterInput, to_aim: Vec3, speed: float) -> Vec3 | None:
        """The cheapest direction, as a vector as long as the way that is wanted. None if straight on will do."""
        keep_out = self._keep_out(state)
        step_aside = self._make_way(state, keep_out)
        is_making_way = step_aside is not None
        wanted = step_aside or to_aim
        length = math.hypot(*wanted)
        if length < _NEAR_GOAL:
            return step_aside
        duration = min(_HORIZON * self._time_scale, length / speed)
        rank = 0 if is_making_way else self._rank
        others = [
            other
            for other in state.neighbours
            if not self._must_yield(other, rank) and _can_meet(state.position, speed, other, duration, keep_out)
        ]
        if not others and not is_making_way:
            return None

        directions = _DIRECTIONS @ np.array(_frame_along(scaled(wanted, 1.0 / length)))
        goal = add(state.position, wanted)
        costs = _TURN_COSTS + self._conflict_costs(state, directions * speed, duration, goal, others, keep_out)
        if not is_making_way and costs[0] < _HARMLESS_COST:
            return None
        if self._detour is not None:  # or it would waver between two directions that are alike
            previous = np.divide(self._detour, math.hypot(*self._detour) + 1e-9)
            costs += _SWITCHING_COST * np.linalg.norm(directions - previous, axis=1)
        is_blocked = self._are_blocked(state, min(length, _PROBE_LENGTH) * directions)
        if not is_making_way:
            is_blocked[0] = False  # the way to its own aim is known to be open
        costs[is_blocked] += _BLOCKED_COST
        return as_point(length * directions[costs.argmin()])

    def _must_yield(self, other: Neighbour, rank: int) -> bool:
        """Whether the other drone will make way for this one, which then need not steer round it."""
        can_make_way = other.aim is not None
        return self._priority_since is not None and can_make_way and not _goes_first(other, self._priority_since, rank)

    def _are_blocked(self, state: FilterInput, steps: Array) -> NDArray[np.bool_]:
        """Whether each step leads nearer to an obstacle or a wall than the drone may be, and than it is."""
        here = np.array(state.position)
        ends = here + steps
        clearances = self._space.clearance(np.vstack([here, ends]))
        ends_too_near = clearances[1:] < min(clearances[0], state.extra_buffer) - _PROBE_TOLERANCE
        in_sight = self._space.in_sight(here, ends, state.extra_buffer + _PROBE_CLEARANCE)
        return np.asarray(ends_too_near | ~in_sight)

    def _conflict_costs(
        self,
        state: FilterInput,
        velocities: Array,
        duration: float,
        goal: Vec3,
        others: list[Neighbour],
        keep_out: _KeepOut,
    ) -> Array:
        """The cost of each velocity, by how deep and how soon it leads into the others if they fly straight on."""
        if not others:
            return np.zeros(len(velocities))
        zones = [zone for other in others for zone in self._zones_round(other, state, goal, keep_out)]
        scales = np.array([(1.0, 1.0, zone.z_scale) for zone in zones])
        offsets = np.array([subtract(zone.drone.position, state.position) for zone in zones]) * scales
        closing = (velocities[:, None] - np.array([zone.drone.velocity for zone in zones])) * scales

        # The closest approach, for each velocity and each zone.
        times = (closing * offsets).sum(axis=2) / ((closing * closing).sum(axis=2) + 1e-9)
        times = times.clip(0.0, duration)
        distances = np.linalg.norm(offsets - closing * times[:, :, None], axis=2)
        depths = (([zone.radius for zone in zones] - distances) / _PASSING_CLEARANCE).clip(0.0, _MAX_CONFLICT_DEPTH)
        costs = depths * _CONFLICT_COST / (_CONFLICT_DELAY + times / self._time_scale)
        return np.asarray(costs @ [zone.weight for zone in zones])

    def _zones_round(self, other: Neighbour, state: FilterInput, goal: Vec3, keep_out: _KeepOut) -> list[_Zone]:
        """What to steer round. No zone is wider than the distance that there is now, or will be at the goal.

        All the space under a drone that cannot dodge is its own. Under and over any other it is avoided where that
        costs little, since a drone whose motors stop falls faster than the one below can get away.
        """
        radius = self._separation.sideways + pair_buffer(self._buffer + state.extra_buffer, other)
        is_under_its_way_down = not other.shares and other.position[2] > state.position[2]
        z_scale = 0.0 if is_under_its_way_down else keep_out.z_scale
        at_goal = max(_scaled_distance(other.position, goal, z_scale), radius)
        at_present = _scaled_distance(other.position, state.position, z_scale)
        passing = min(radius + _PASSING_CLEARANCE, at_goal, at_present)
        zones = [_Zone(other, z_scale, passing - _PASSING_TOLERANCE, weight=1.0)]
        if other.shares and abs(other.position[2] - state.position[2]) > self._separation.sideways:
            beside = (_scaled_distance(other.position, point, 0.0) for point in (goal, state.position))
            zones.append(_Zone(other, 0.0, min(radius + _PASSING_CLEARANCE, *beside) - _PASSING_TOLERANCE, _UNDER_COST))
        return zones


def _scaled_distance(a: Vec3, b: Vec3, z_scale: float) -> float:
    return math.hypot(a[0] - b[0], a[1] - b[1], z_scale * (a[2] - b[2]))


def _can_meet(position: Vec3, speed: float, other: Neighbour, duration: float, keep_out: _KeepOut) -> bool:
    """Whether the other drone could come within passing distance in that time, as seen from above."""
    distance = _scaled_distance(other.position, position, 0.0)
    return distance < keep_out.radius + _PASSING_CLEARANCE + duration * (speed + math.hypot(*other.velocity))


def _goes_first(other: Neighbour, priority_since: float | None, rank: int) -> bool:
    """Whether the other drone has priority over one with this claim and this rank."""
    if other.insists_since is None:
        return False
    return priority_since is None or (other.insists_since, other.rank) < (priority_since, rank)


def _frame_along(ahead: Vec3) -> tuple[Vec3, Vec3, Vec3]:
    """The unit vectors ahead, right and up. Two drones that meet on a vertical line have opposite rights too."""
    x, y, z = ahead
    across = (y, -x, 0.0) if math.hypot(x, y) > _STEEP else (0.0, z, -y)
    size = math.hypot(*across)
    right = across[0] / size, across[1] / size, across[2] / size
    return ahead, right, cross(right, ahead)


def _step_aside(position: Vec3, other: Neighbour, keep_out: _KeepOut) -> Vec3 | None:
    """The step off the way that another drone claims; None if this one is clear of it.

    The step also leads a little along that way, for where there is no space to the side.
    """
    claimed = limited(subtract(other.aim or other.position, other.position), _CLAIMED_LENGTH)
    offset = subtract(position, other.position)
    along = clamped(dot(offset, claimed) / (dot(claimed, claimed) + 1e-9), 0.0, 1.0)
    x, y, z = add(offset, claimed, -along)  # from the nearest point of the claimed way
    z_scale = keep_out.z_scale
    if along == 0.0 or math.hypot(x, y, z_scale * z) > keep_out.radius + _PASSING_CLEARANCE:
        return None
    ahead, right, _ = _frame_along(scaled(claimed, 1.0 / math.hypot(*claimed)))
    outward = add((x, y, z_scale * z_scale * z), right, -_STEP_LEFT_BIAS)  # the ellipsoid's normal
    step = add(_with_length(outward, 1.0), ahead, _STEP_FORWARD_SHARE)
    return _with_length(step, _STEP_ASIDE)


def _with_length(vector: Vec3, length: float) -> Vec3:
    return scaled(vector, length / (math.hypot(*vector) + 1e-9))
