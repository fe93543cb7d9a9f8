"""Position and velocity of the mocap bodies that obstacles follow."""

import math

from cfsafe.flight.geometry import Shape
from cfsafe.flight.geometry.shape import is_point
from cfsafe.flight.records import Body, Event, Inputs, Sighting
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import ZERO, Vec3, add, subtract

_POLE = 40.0  # rad/s, twice: how fast position and velocity follow a sighting
_UNKNOWN_LAG = 10.0  # s; a velocity this old says nothing
_JUMP = 0.1  # m off the prediction, beyond what the body's limits explain
_AGREEING = 3  # sightings in a row after which a jump is believed
_FIRST_SIGHTING = 0.3  # s into the flight; the drone is still on the floor then
_NOTICED = 0.2  # s hidden before the log says so
_TOO_FAST = 1.2, 0.1  # times its stated speed, plus m/s for noise


class BodyTracker:
    def __init__(self, scenario: Scenario) -> None:
        self._timeout = scenario.failsafe.body_timeout
        self._following = {name: shape for name, shape in scenario.named_barriers().items() if shape.body}
        self._tracks = [_Track(name, *shape.motion_limits) for name, shape in scenario.followed_bodies.items()]
        self.barriers: dict[str, Shape] = scenario.barriers_as_seen({})  # by name, where they were last seen
        self.lost = ""  # the name of a body that has been hidden for too long

    @property
    def warnings(self) -> list[str]:
        """What the flight has shown about the bodies' limits."""
        return [
            f"body `{track.name}` reached {track.top_speed:.1f} m/s, but its max_speed is {track.max_speed:g} m/s"
            for track in self._tracks
            if track.was_too_fast
        ]

    def update(self, inputs: Inputs, t: float, events: list[Event]) -> tuple[Body, ...]:
        """The bodies that have been seen, for a command that takes effect at flight time `t`."""
        if not self._tracks:
            return ()
        bodies, self.lost = [], ""
        for track in self._tracks:
            track.update(inputs.bodies.get(track.name), inputs, events)
            hidden_for = inputs.t - track.seen
            is_lost = hidden_for > self._timeout and inputs.t > _FIRST_SIGHTING
            self.lost = track.name if is_lost else self.lost
            if hidden_for < math.inf:
                age = min(hidden_for, self._timeout) + t - inputs.t
                bodies.append(Body(track.name, track.position, track.velocity, age, track.velocity_lag, is_lost))
        positions = {body.name: body.position for body in bodies}
        for name, shape in self._following.items():
            if (seen := shape.as_seen(positions)) is not None:
                self.barriers[name] = seen
        return tuple(bodies)


class _Track:
    """A critically damped observer of one body. A sighting that it does not believe leaves the body hidden."""

    def __init__(self, name: str, max_speed: float, max_acceleration: float) -> None:
        self.name, self.max_speed, self._max_acceleration = name, max_speed, max_acceleration
        self.position = self.velocity = ZERO
        self.velocity_lag, self.top_speed = _UNKNOWN_LAG, 0.0
        self.seen = self._stamp = -math.inf  # flight time of the last sighting believed; stamp of the last looked at
        self._jumps, self._is_hidden = 0, False

    @property
    def was_too_fast(self) -> bool:
        return self.top_speed > _TOO_FAST[0] * self.max_speed + _TOO_FAST[1]

    def update(self, sighting: Sighting | None, inputs: Inputs, events: list[Event]) -> None:
        was_hidden, was_too_fast = self._is_hidden, self.was_too_fast
        if sighting is not None and self._stamp < sighting.stamp < math.inf and is_point(sighting.position, 3):
            self._stamp = sighting.stamp
            when = inputs.t - max(inputs.clock - sighting.stamp, 0.0)
            if when > self.seen and (jump := self._measure(sighting.position, when)):
                events.append(Event(inputs.t, "body_jump", f"`{self.name}` jumped by {jump:.2f} m"))
        self._is_hidden = _NOTICED < inputs.t - self.seen < math.inf
        if self._is_hidden != was_hidden:
            name, news = ("body_hidden", "is hidden") if self._is_hidden else ("body_seen", "is in sight again")
            events.append(Event(inputs.t, name, f"`{self.name}` {news}"))
        if self.was_too_fast and not was_too_fast:
            events.append(Event(inputs.t, "body_too_fast", f"`{self.name}` is faster than its max_speed"))

    def _measure(self, position: Vec3, when: float) -> float:
        """Take in a sighting. If the track had to start afresh from it, return the size of the jump."""
        if self.seen == -math.inf:
            self.position, self.seen = position, when
            return 0.0
        dt = when - self.seen
        predicted = add(self.position, self.velocity, dt)
        miss = subtract(position, predicted)
        size = math.hypot(*miss)
        if size > _JUMP + min(self._max_acceleration * (self.velocity_lag + dt), 2.0 * self.max_speed) * dt:
            self._jumps += 1
            if self._jumps < _AGREEING:
                return 0.0
            self.position, self.velocity, self.velocity_lag = position, ZERO, _UNKNOWN_LAG
            self.seen, self._jumps = when, 0
            return size
        keep = math.exp(-_POLE * dt)
        self.position = add(predicted, miss, 1.0 - keep * keep)
        self.velocity = add(self.velocity, miss, (1.0 - keep) ** 2 / dt)
        # Under a steady acceleration the velocity trails by 2/pole. Over a gap it is the gap's average.
        self.velocity_lag = max(2.0 / _POLE, dt / 2, self.velocity_lag * math.sqrt(keep))
        self.seen, self._jumps = when, 0
        self.top_speed = max(self.top_speed, math.hypot(*self.velocity))
        return 0.0
