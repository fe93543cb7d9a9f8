"""Ways round the other drones. The filter alone would keep them apart, but could leave them face to face for good.

A drone that has another in its way picks the nearest free direction, to the right if both sides are alike. One that is
still stuck insists, and the others make way, pushing on whoever stands in theirs.
"""

import math

import numpy as np
from numpy.typing import NDArray

from cfsafe.flight.control.others import pair_buffer
from cfsafe.flight.planning.free_space import Column, FreeSpace, as_point
from cfsafe.flight.records import FilterInput, Neighbour
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import ZERO, Array, Vec3, add, clamped, dot, limited, scaled, subtract

_PERIOD = 0.1  # s between choices
_HORIZON = 2.0  # s
_ROOM = 0.15  # m beyond the buffers, at which it would like to pass
_THERE, _AT_GOAL = 0.12, 0.03  # m from its goal: too near to go round anything, and to ask for more room
_PROGRESS, _GOT_THROUGH = 0.15, 0.6  # m nearer to the goal
_PATIENCE, _LONGEST_INSISTING = 2.4, 6.0  # s; circling a crowd brings no progress for up to two
_CLAIMED = 1.2  # m of its way, that a drone which insists wants clear
_STEP_ASIDE = 0.45  # m
_LOOKED_AT = 0.5  # m of each direction, for obstacles
_HARMLESS, _STEADINESS, _SHUT = 0.05, 0.25, 10.0  # costs, in radians of turn
_USUAL_SPEED = 0.7  # m/s. Under a lower speed limit, all times and speeds here are scaled to match
_LEAST_SPEED = 0.3  # m/s, for which a direction is judged


def _directions() -> tuple[Array, Array]:
    """By their parts ahead, to the right and up; and what each costs, in radians of turn. The first is straight on."""
    turns = [(side * yaw, 0) for yaw in (0, 10, 20, 32, 45, 60, 75, 90, 115, 145, 179) for side in (1, -1)][1:]
    turns += [(yaw, pitch) for pitch in (-70, -35, 35, 70) for yaw in (0, 45, -45, 100, -100)]
    yaw, pitch = np.radians(turns).T
    parts = np.column_stack([np.cos(pitch) * np.cos(yaw), np.cos(pitch) * np.sin(yaw), np.sin(pitch)])
    return parts, np.arccos(parts[:, 0]) + 0.35 * (yaw < 0.0) + 0.5 * np.abs(pitch)


_PARTS, _COSTS = _directions()


class VelocityObstacles:
    def __init__(self, scenario: Scenario, space: FreeSpace, rank: int) -> None:
        self._space, self._rank, self._buffer = space, rank, scenario.filter.buffer
        self._separation, self._is_on = scenario.separation, scenario.detours
        self._slowness = max(_USUAL_SPEED / scenario.mission.speed, 1.0)
        self._chosen_at, self._aim = -math.inf, ZERO
        self._way: Vec3 | None = None  # from the drone to what it flies at instead
        self._claim: float | None = None  # since when it, or a drone for which it makes way, insists
        self.restart(0.0)

    def restart(self, t: float, may_insist: bool = True) -> None:
        """For a new goal."""
        self._patience = _PATIENCE * self._slowness if may_insist else math.inf
        self._own_claim: float | None = None
        self._progress_at, self._least_remaining, self._due = t, math.inf, -math.inf

    @property
    def is_held_up(self) -> bool:
        return self._way is not None or self._claim is not None

    def intent(self, t: float) -> tuple[Vec3 | None, float | None]:
        """For the others: where it is heading, and since when it insists. Neither, unless it is being steered here."""
        return (self._aim, self._claim) if t - self._chosen_at < 2.0 * _PERIOD else (None, None)

    def insist(self, state: FilterInput, remaining: float) -> None:
        """For a drone that is about to stall. Through the filter, one that stands beside its goal can hold it off."""
        if self._own_claim is None and self._patience < math.inf and remaining > _AT_GOAL:
            radius, squash = self._ball(state)
            if any(_apart(other.position, state.position, squash) < radius + 2.0 * _ROOM for other in state.neighbours):
                self._own_claim, self._least_remaining = state.t, remaining

    def steer(self, state: FilterInput, position: Vec3, aim: Vec3, speed: float) -> Vec3:
        """`aim` itself if the way there is free, or else a point to fly at instead."""
        if not (state.neighbours and self._is_on):
            return aim
        if state.t >= self._due:  # each drone at a moment of its own, so that no tick has the work of all
            self._chosen_at, self._due = state.t, _PERIOD * (math.floor(state.t / _PERIOD + 0.5) + 1 + self._rank / 10)
            self._choose(state, subtract(aim, position), max(speed, _LEAST_SPEED / self._slowness))
            self._aim = aim if self._way is None or self._own_claim is not None else add(position, self._way)
        return aim if self._way is None else add(position, self._way)

    def columns(self, state: FilterInput, spare_clearing: bool = False) -> list[Column]:
        """Where it may not come down. With `spare_clearing`, without the spots of those that must yield to its own."""
        columns = []
        for other in state.neighbours:
            radius = self._separation.sideways + pair_buffer(self._buffer + state.extra_buffer, other)
            is_choosing = other.shares and other.spot is not None
            places = [other.spot] if other.spot and not (is_choosing and other.rank > self._rank) else []
            if not other.shares or (other.position[2] < state.position[2] and not (is_choosing and spare_clearing)):
                places.append(other.position)
            columns += [Column(x, y, radius - state.extra_buffer) for x, y, _ in places]
        return columns

    def _ball(self, state: FilterInput) -> tuple[float, float]:
        """The ellipsoid's radius with the buffers, and the factor on heights that makes it a ball."""
        radius = self._separation.sideways + math.sqrt(2.0) * (self._buffer + state.extra_buffer)
        return radius, radius / (radius + self._separation.vertical - self._separation.sideways)

    def _choose(self, state: FilterInput, line: Vec3, speed: float) -> None:
        self._watch_progress(state.t, math.hypot(*line))
        radius, squash = self._ball(state)
        self._claim, rank = self._own_claim, self._rank
        aside = None
        for other in state.neighbours:
            if _goes_first(other, self._claim, rank) and (step := _step_aside(state, other, radius + _ROOM, squash)):
                aside, self._claim, rank = step, (other.insists_since or 0.0) + 1e-3, 0
        line = aside or line
        length = math.hypot(*line)
        duration = min(_HORIZON * self._slowness, length / speed)
        others = [
            other
            for other in state.neighbours
            if (self._claim is None or other.aim is None or _goes_first(other, self._claim, rank))
            and _apart(other.position, state.position, squash * other.shares)
            < radius + _ROOM + duration * (speed + math.hypot(*other.velocity))
        ]
        if length < _THERE or not (others or aside):
            self._way = aside
            return
        ways = _PARTS @ _axes(scaled(line, 1.0 / length))
        costs = _COSTS + self._conflicts(state, ways * speed, duration, line, others, squash)
        if aside is None and costs[0] < _HARMLESS:
            self._way = None
            return
        if self._way is not None:  # or it would waver between two that are alike
            costs += _STEADINESS * np.linalg.norm(ways - np.divide(self._way, math.hypot(*self._way) + 1e-9), axis=1)
        is_shut = self._are_shut(state, min(length, _LOOKED_AT) * ways)
        is_shut[0] &= aside is not None  # the way to its own aim is known to be open
        self._way = as_point(length * ways[(costs + _SHUT * is_shut).argmin()])

    def _watch_progress(self, t: float, remaining: float) -> None:
        if self._own_claim is not None:
            is_through = remaining < max(self._least_remaining - _GOT_THROUGH, min(_THERE, self._least_remaining / 4))
            if is_through or t - self._own_claim > _LONGEST_INSISTING * self._slowness:
                self._own_claim, self._progress_at, self._least_remaining = None, t, remaining
        elif self._way is None or self._claim is not None or remaining < self._least_remaining - _PROGRESS:
            self._progress_at, self._least_remaining = t, remaining
        elif t - self._progress_at > self._patience:
            self._own_claim, self._least_remaining = t, remaining

    def _are_shut(self, state: FilterInput, steps: Array) -> NDArray[np.bool_]:
        """Whether each leads nearer to an obstacle or a wall than it may, and than it is."""
        here, space, extra = np.array(state.position), self._space, state.extra_buffer
        rooms = space.room(np.vstack([here, here + steps]))
        is_seen = space.in_sight(here, here + steps, extra + 0.02)
        return np.asarray((rooms[1:] < min(rooms[0], extra) - 0.01) | ~is_seen)

    def _conflicts(
        self, state: FilterInput, velocities: Array, duration: float, line: Vec3, others: list[Neighbour], squash: float
    ) -> Array:
        """For each velocity, how deep and how soon it leads into the others, were they to fly straight on."""
        if not others:
            return np.zeros(len(velocities))
        own, goal, rows = self._buffer + state.extra_buffer, add(state.position, line), []
        for other in others:
            x, y, z = subtract(other.position, state.position)
            is_under = not other.shares and z > 0.0
            radius, flat = self._separation.sideways + pair_buffer(own, other), squash * (not is_under)
            # Room that its goal or its present place does not have cannot be asked of the way.
            room = min(max(_apart(other.position, goal, flat), radius), radius + _ROOM, math.hypot(x, y, flat * z))
            rows.append((x, y, z, *other.velocity, 1.0, 1.0, flat, room - 0.01))
        table = np.array(rows)
        scales, rooms = table[:, 6:9], table[:, 9]
        offsets, closing = table[:, :3] * scales, (velocities[:, None] - table[:, 3:6]) * scales
        times = np.clip((closing * offsets).sum(axis=2) / ((closing * closing).sum(axis=2) + 1e-9), 0.0, duration)
        depths = rooms - np.linalg.norm(offsets - closing * times[:, :, None], axis=2)
        return np.asarray((np.clip(depths / _ROOM, 0.0, 2.0) * 1.5 / (0.5 + times / self._slowness)).sum(axis=1))


def _apart(one: Vec3, other: Vec3, squash: float) -> float:
    return math.hypot(one[0] - other[0], one[1] - other[1], squash * (one[2] - other[2]))


def _goes_first(other: Neighbour, claim: float | None, rank: int) -> bool:
    """Whoever has insisted for longest."""
    return other.insists_since is not None and (claim is None or (other.insists_since, other.rank) < (claim, rank))


def _axes(ahead: Vec3) -> Array:
    """Ahead, right and up. Two drones that meet on a vertical line have opposite rights too."""
    x, y, z = ahead
    rx, ry, rz = (y, -x, 0.0) if math.hypot(x, y) > 0.2 else (0.0, z, -y)
    size = math.hypot(rx, ry, rz)
    rx, ry, rz = rx / size, ry / size, rz / size
    return np.array([ahead, (rx, ry, rz), (ry * z - rz * y, rz * x - rx * z, rx * y - ry * x)])


def _step_aside(state: FilterInput, other: Neighbour, room: float, squash: float) -> Vec3 | None:
    """Off the way of a drone that insists, and a little along it, for where there is no room aside. None if clear."""
    way = limited(subtract(other.aim or other.position, other.position), _CLAIMED)
    offset = subtract(state.position, other.position)
    share = clamped(dot(offset, way) / (dot(way, way) + 1e-9), 0.0, 1.0)
    x, y, z = add(offset, way, -share)
    if share == 0.0 or math.hypot(x, y, squash * z) > room:
        return None
    ahead = scaled(way, 1.0 / math.hypot(*way))
    left = scaled(as_point(_axes(ahead)[1]), -1.0)
    away = add((x, y, squash * squash * z), left, 0.02)
    step = add(scaled(away, 1.0 / (math.hypot(*away) + 1e-9)), ahead, 0.3)
    return scaled(step, _STEP_ASIDE / (math.hypot(*step) + 1e-9))
