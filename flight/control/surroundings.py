"""Everything that the filter keeps clear of."""

import math
from collections.abc import Sequence

from msgspec.structs import replace

from cfsafe.flight.geometry import Arena, BarrierTerms, Obstacle, grouped
from cfsafe.flight.geometry.arena import Faces
from cfsafe.flight.geometry.followed import Followed
from cfsafe.flight.records import FilterInput

_AIRBORNE = 0.06  # m above the floor; lower than this, a landing is as good as over


class Surroundings:
    """The obstacles and the arena, grown by the buffer."""

    def __init__(self, obstacles: Sequence[Obstacle], arena: Arena | None, buffer: float, lag: float) -> None:
        self.moves = any(shape.moves for shape in obstacles)
        self.are_few = arena is None and len(obstacles) < 2 and all(shape.is_convex for shape in obstacles)
        self._lag = lag
        self._sources = [group.gaps for group in grouped(obstacles, buffer)]
        self._followed = Followed(obstacles, buffer, arena)
        if any(shape.body for shape in obstacles):
            self._sources.append(self._followed.gaps)
        if arena is not None:
            self._sources.append(Faces(arena, buffer).gaps)
        self._airborne_above = math.inf if arena is None else arena.min[2] + _AIRBORNE

    def gaps(self, state: FilterInput, reach: float) -> list[BarrierTerms]:
        """Of every moving shape, and of each still one whose distance is less than `reach`."""
        reach += state.extra_buffer
        # A landing has the floor's row off, so a body from above could drive the drone into the floor.
        if state.bodies and state.position[2] > self._airborne_above and self._followed.presses(state):
            state = replace(state, floor=True)
        gaps = []
        for source in self._sources:
            gaps += source(state, reach, self._lag)
        return gaps

    def escape_speed(self, state: FilterInput) -> float:
        """m/s that the drone must be allowed, to get away from a body that is coming at it."""
        return self._followed.escape_speed(state)
