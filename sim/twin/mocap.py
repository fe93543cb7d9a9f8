"""A motion-capture system that watches the twin."""

from collections.abc import Iterator

from flight.settings.scenario import Scenario
from flight.vectors import Quaternion, Vec3, add
from sim.twin.faults import Faults

Frame = dict[str, tuple[float, ...]]  # x, y, z, qx, qy, qz, qw of each body seen

_NOISE = 0.0002  # m; a guess, well above the 0.01 mm that Vicon shows at rest


class Mocap:
    def __init__(self, scenario: Scenario, faults: Faults, noise: Iterator[float]) -> None:
        self._settings, self._faults, self._noise = scenario.position, faults, noise
        self._count = 0
        self._last: Frame = {}

    @property
    def body(self) -> str:
        return "another_drone" if "mocap_wrong_body" in self._faults.active else self._settings.body

    def capture(self, position: Vec3, attitude: Quaternion) -> Frame:
        active, noise = self._faults.active, self._noise
        self._count += 1
        if "position_frozen" in active and self._last:
            return self._last
        if "position_lost" in active or self._count % int(active.get("mocap_frame_loss", 2**62)) == 0:
            return {}
        position = add(position, (next(noise), next(noise), next(noise)), _NOISE)
        (x, y, z), (qx, qy, qz, qw) = self._faults.corrupt(position, attitude)
        if "mocap_upside_down" in active:
            qx, qy, qz, qw = qw, qz, -qy, -qx  # half a turn about the body's x axis
        y_is_up = self._settings.up_axis == "y" or "mocap_y_up" in active
        self._last = {self.body: (x, z, -y, qx, qz, -qy, qw) if y_is_up else (x, y, z, qx, qy, qz, qw)}
        return self._last
