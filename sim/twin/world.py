"""The twins of a scenario's drones in one room: one clock, one mocap system, and each other's downwash."""

import itertools
import math
from contextlib import ExitStack
from typing import Self

from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import Array
from cfsafe.sim.twin.drone import SharedRoom
from cfsafe.sim.twin.mocap import MocapFrame
from cfsafe.sim.twin.twin import Twin
from cfsafe.sim.twin.viewer import Viewer

# A fit to Neural-Swarm's flights of two Crazyflie 2.1; docs/twin.md has its range.
_DOWNWASH, _DECAY, _WIDTH = 0.12, 0.94, 0.06  # N, m and m
_MEASURED_UNDER = 0.032 * 9.81  # N of thrust
_PERIOD = 0.01  # s for which a downwash is held
_LAST_PACKETS = 0.1  # s for the request to disarm to arrive
_AFTERMATH = 2.0  # s watched after a flight that ends in the air


def downwash(across: float, below: float, thrust: float) -> float:
    """N downwards, on a drone that is so far beside and below rotors with that thrust."""
    if below <= 0.0 or across > 5.0 * _WIDTH:
        return 0.0
    return _DOWNWASH * thrust / _MEASURED_UNDER * math.exp(-below / _DECAY - 0.5 * (across / _WIDTH) ** 2)


class SimWorld:
    def __init__(self, scenario: Scenario, seed: int = 0, gui: bool = False) -> None:
        drones = scenario.by_drone()
        room = SharedRoom(scenario, seed) if scenario.drone else None
        with ExitStack() as stack:
            self.twins = {
                name: stack.enter_context(Twin(own, seed + (rank << 40), room))
                for rank, (name, own) in enumerate(drones.items())
            }
            self._viewer = Viewer(scenario) if gui else None
            if self._viewer is not None:
                stack.callback(self._viewer.close)
            self._close = stack.pop_all().close
        self._all = list(self.twins.values())
        self.first, self._slices = self._all[0], 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close()

    @property
    def time(self) -> float:
        return self.first.time

    @property
    def motors_started_at(self) -> float | None:
        return min((twin.motors_started_at for twin in self._all if twin.motors_started_at is not None), default=None)

    @property
    def mocap_names(self) -> list[str] | None:
        """Of its rigid bodies; None if the room has no mocap."""
        names = [twin.mocap.names for twin in self._all if twin.mocap is not None]
        return list(dict.fromkeys(itertools.chain(*names))) if names else None

    def start_flight(self, at: float) -> None:
        for twin in self._all:
            twin.flight_start = at

    def advance(self, until: float) -> None:
        if len(self._all) > 1 or self._viewer is not None:
            while (end := (self._slices + 1) * _PERIOD) <= until:
                self._slices += 1
                for twin in self._all:
                    twin.advance(end)
                self._blow()
                if self._viewer is not None:
                    poses = [twin.drone.airframe.pose for twin in self._all]
                    self._viewer.show(end, end - self.first.flight_start, poses)
        for twin in self._all:
            twin.advance(until)

    def watch_aftermath(self) -> None:
        is_down = all(twin.drone.on_floor for twin in self._all)
        self.advance(self.time + (_LAST_PACKETS if is_down else _AFTERMATH))

    def take_truths(self) -> dict[str, Array]:
        return {name: twin.take_truth() for name, twin in self.twins.items()}

    def mocap_frames(self) -> list[MocapFrame]:
        """Those that have reached the ground, each with all the drones."""
        frames = self.first.mocap_frames()
        for twin in self._all[1:]:
            for frame, part in zip(frames, twin.mocap_frames(), strict=True):
                frame.bodies.update({name: pose for name, pose in part.bodies.items() if name not in frame.bodies})
                frame.markers.extend(part.markers)
        return frames

    def _blow(self) -> None:
        blowing = [(twin.drone.airframe.pose[0], thrust) for twin in self._all if (thrust := twin.drone.thrust)]
        for twin in self._all:
            x, y, z = twin.drone.airframe.pose[0]
            twin.drone.downwash = sum(
                downwash(math.hypot(x - above[0], y - above[1]), above[2] - z, thrust) for above, thrust in blowing
            )
