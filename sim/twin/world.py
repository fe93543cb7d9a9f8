"""The twins of a scenario's drones in one room: one clock, one mocap system, and each other's downwash."""

import itertools
import math
from contextlib import ExitStack
from typing import Self

from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import Array
from cfsafe.sim.twin.drone import SharedRoom
from cfsafe.sim.twin.mocap import CapturedFrame
from cfsafe.sim.twin.spatial import GRAVITY
from cfsafe.sim.twin.twin import Twin
from cfsafe.sim.twin.viewer import BulletViewer

# A fit to Neural-Swarm's flights of two Crazyflie 2.1; docs/twin.md has its range.
_DOWNWASH_FORCE = 0.12  # N, just under the rotors
_DOWNWASH_DECAY = 0.94  # m downwards, in which it falls by a factor of e
_DOWNWASH_WIDTH = 0.06  # m, the standard deviation of its profile
_DOWNWASH_THRUST = 0.032 * GRAVITY  # N that the upper drone gave in those flights
_DOWNWASH_REACH = 5.0 * _DOWNWASH_WIDTH  # m sideways, beyond which it is neglected

_SLICE = 0.01  # s for which the twins run apart, with their downwash held
_LAST_PACKETS = 0.1  # s for the request to disarm to arrive
_AFTERMATH = 2.0  # s watched after a flight that ends in the air
_SEED_SPACING = 2**40  # from one drone to the next


def downwash(across: float, below: float, thrust: float) -> float:
    """The force in N, downwards, on a drone that is so many metres beside and below rotors with that thrust."""
    if below <= 0.0 or across > _DOWNWASH_REACH:
        return 0.0
    profile = math.exp(-below / _DOWNWASH_DECAY - 0.5 * (across / _DOWNWASH_WIDTH) ** 2)
    return _DOWNWASH_FORCE * thrust / _DOWNWASH_THRUST * profile


class SimWorld:
    """A twin for each drone of a scenario, advanced together."""

    def __init__(self, scenario: Scenario, seed: int = 0, gui: bool = False) -> None:
        room = SharedRoom(scenario, seed) if scenario.drone else None
        with ExitStack() as stack:
            self.twins = {
                name: stack.enter_context(Twin(drone_scenario, seed + rank * _SEED_SPACING, room))
                for rank, (name, drone_scenario) in enumerate(scenario.by_drone().items())
            }
            self._viewer = BulletViewer(scenario) if gui else None
            if self._viewer is not None:
                stack.callback(self._viewer.close)
            self._close = stack.pop_all().close
        self._ordered_twins = list(self.twins.values())
        self.first = self._ordered_twins[0]
        self._slices_done = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close()

    @property
    def time(self) -> float:
        """Seconds since power-on."""
        return self.first.time

    @property
    def motors_started_at(self) -> float | None:
        """When any drone's motors first spun."""
        starts = [twin.motors_started_at for twin in self._ordered_twins]
        return min((start for start in starts if start is not None), default=None)

    @property
    def mocap_names(self) -> list[str] | None:
        """The names of the mocap system's rigid bodies; None if the room has no mocap."""
        systems = [twin.mocap for twin in self._ordered_twins if twin.mocap is not None]
        if not systems:
            return None
        return list(dict.fromkeys(name for mocap in systems for name in mocap.names))

    def start_flight(self, at: float) -> None:
        """Set the time from which moving obstacles count."""
        for twin in self._ordered_twins:
            twin.flight_start = at

    def advance(self, until: float) -> None:
        """Run all the twins up to that time, in slices if they act on each other or are drawn."""
        if len(self._ordered_twins) > 1 or self._viewer is not None:
            while (self._slices_done + 1) * _SLICE <= until:
                self._advance_slice()
        for twin in self._ordered_twins:
            twin.advance(until)

    def watch_aftermath(self) -> None:
        """Run on after the loop has ended, for long enough that a drone which is still in the air comes down."""
        is_down = all(twin.drone.on_floor for twin in self._ordered_twins)
        self.advance(self.time + (_LAST_PACKETS if is_down else _AFTERMATH))

    def take_truths(self) -> dict[str, Array]:
        """Each drone's rows of `truth.COLUMNS` since the last call, by its name."""
        return {name: twin.take_truth() for name, twin in self.twins.items()}

    def mocap_frames(self) -> list[CapturedFrame]:
        """The frames that have reached the ground since the last call, each with all the drones."""
        frames = self.first.mocap_frames()
        for twin in self._ordered_twins[1:]:
            for frame, twins_frame in zip(frames, twin.mocap_frames(), strict=True):
                for name, pose in twins_frame.bodies.items():
                    frame.bodies.setdefault(name, pose)
                frame.markers.extend(twins_frame.markers)
        return frames

    def _advance_slice(self) -> None:
        self._slices_done += 1
        end = self._slices_done * _SLICE
        for twin in self._ordered_twins:
            twin.advance(end)
        self._update_downwash()
        if self._viewer is not None:
            poses = [twin.drone.airframe.pose for twin in self._ordered_twins]
            self._viewer.show(end, end - self.first.flight_start, poses)

    def _update_downwash(self) -> None:
        drones = [twin.drone for twin in self._ordered_twins]
        for drone in drones:
            drone.downwash = 0.0
        for first, second in itertools.combinations(drones, 2):
            x, y, z = first.airframe.pose[0]
            other_x, other_y, other_z = second.airframe.pose[0]
            across = math.hypot(x - other_x, y - other_y)
            if across <= _DOWNWASH_REACH:
                first.downwash += downwash(across, other_z - z, second.thrust)
                second.downwash += downwash(across, z - other_z, first.thrust)
