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
_TOO_FAST = 1.2  # times its stated speed,
_SPEED_NOISE = 0.1  # and so many m/s more


class BodyTracker:
    """Tracks each of the mocap bodies that a scenario's obstacles follow."""

    def __init__(self, scenario: Scenario) -> None:
        self.followed: dict[str, Shape] = {}  # those obstacles by name, where they were last seen
        self.lost = ""  # the name of a body that has been hidden for too long
        self._timeout = scenario.failsafe.body_timeout
        self._obstacles = {name: shape for name, shape in scenario.named_barriers().items() if shape.body}
        self._tracks = [_BodyObserver(name, *shape.motion_limits) for name, shape in scenario.followed_bodies.items()]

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
        bodies = []
        self.lost = ""
        for track in self._tracks:
            track.update(inputs.bodies.get(track.name), inputs, events)
            hidden_for = inputs.t - track.seen_at
            is_lost = hidden_for > self._timeout and inputs.t > _FIRST_SIGHTING
            if is_lost:
                self.lost = track.name
            if hidden_for < math.inf:
                age = min(hidden_for, self._timeout) + t - inputs.t
                bodies.append(Body(track.name, track.position, track.velocity, age, track.velocity_lag, is_lost))
        positions = {body.name: body.position for body in bodies}
        for name, obstacle in self._obstacles.items():
            if (seen := obstacle.as_seen(positions)) is not None:
                self.followed[name] = seen
        return tuple(bodies)


class _BodyObserver:
    """A critically damped observer of one body. A sighting that it does not believe leaves the body hidden."""

    def __init__(self, name: str, max_speed: float, max_acceleration: float) -> None:
        self.name = name
        self.max_speed = max_speed
        self.position = ZERO
        self.velocity = ZERO
        self.velocity_lag = _UNKNOWN_LAG  # s by which the velocity may be out of date
        self.top_speed = 0.0  # m/s, so far
        self.seen_at = -math.inf  # flight time of the last sighting that was believed
        self._max_acceleration = max_acceleration
        self._stamp = -math.inf  # of the last that was looked at
        self._jumps = 0  # sightings in a row that were too far from the prediction
        self._is_hidden = False

    @property
    def was_too_fast(self) -> bool:
        return self.top_speed > _TOO_FAST * self.max_speed + _SPEED_NOISE

    def update(self, sighting: Sighting | None, inputs: Inputs, events: list[Event]) -> None:
        """One tick. A jump, a body that hides or comes back, and one that is too fast are added to `events`."""
        was_hidden = self._is_hidden
        was_too_fast = self.was_too_fast
        if sighting is not None and self._stamp < sighting.stamp < math.inf and is_point(sighting.position, 3):
            self._stamp = sighting.stamp
            time = inputs.t - max(inputs.clock - sighting.stamp, 0.0)
            jump = self._correct(sighting.position, time) if time > self.seen_at else 0.0
            if jump:
                events.append(Event(inputs.t, "body_jump", f"`{self.name}` jumped by {jump:.2f} m"))
        self._is_hidden = _NOTICED < inputs.t - self.seen_at < math.inf
        if self._is_hidden and not was_hidden:
            events.append(Event(inputs.t, "body_hidden", f"`{self.name}` is hidden"))
        if was_hidden and not self._is_hidden:
            events.append(Event(inputs.t, "body_seen", f"`{self.name}` is in sight again"))
        if self.was_too_fast and not was_too_fast:
            events.append(Event(inputs.t, "body_too_fast", f"`{self.name}` is faster than its max_speed"))

    def _correct(self, position: Vec3, time: float) -> float:
        """Takes in a sighting. If the track had to start afresh from it, returns the size of the jump."""
        if self.seen_at == -math.inf:
            self._restart(position, time)
            return 0.0
        dt = time - self.seen_at
        predicted = add(self.position, self.velocity, dt)
        innovation = subtract(position, predicted)
        size = math.hypot(*innovation)
        if size > _JUMP + min(self._max_acceleration * (self.velocity_lag + dt), 2.0 * self.max_speed) * dt:
            self._jumps += 1
            if self._jumps < _AGREEING:
                return 0.0
            self._restart(position, time)
            return size
        kept = math.exp(-_POLE * dt)
        self.position = add(predicted, innovation, 1.0 - kept * kept)
        self.velocity = add(self.velocity, innovation, (1.0 - kept) ** 2 / dt)
        # Under a steady acceleration the velocity trails by 2/pole. Over a gap it is the gap's average.
        self.velocity_lag = max(2.0 / _POLE, dt / 2, self.velocity_lag * math.sqrt(kept))
        self.top_speed = max(self.top_speed, math.hypot(*self.velocity))
        self.seen_at = time
        self._jumps = 0
        return 0.0

    def _restart(self, position: Vec3, time: float) -> None:
        self.position = position
        self.velocity = ZERO
        self.velocity_lag = _UNKNOWN_LAG
        self.seen_at = time
        self._jumps = 0
