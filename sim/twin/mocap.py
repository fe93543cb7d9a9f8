"""A motion-capture system that watches the twin."""

import math
import random

from flight.settings.scenario import Scenario
from flight.vectors import Quaternion, Vec3
from sim.twin.faults import Faults
from sim.twin.spatial import turned

Frame = dict[str, tuple[float, ...]]  # x, y, z, qx, qy, qz, qw of each body seen

_POSITION_NOISE = 0.0003  # m; a guess, well above the 0.01 mm that Vicon shows at rest
_ATTITUDE_NOISE = 0.003  # rad; that over the 10 cm between markers


class Mocap:
    def __init__(self, scenario: Scenario, faults: Faults, seed: int) -> None:
        self._settings, self._faults, self._gauss = scenario.position, faults, random.Random(seed).gauss
        self._count = 0
        self._last: Frame = {}

    @property
    def body(self) -> str:
        return "another_drone" if "mocap_wrong_body" in self._faults.active else self._settings.body

    def capture(self, position: Vec3, attitude: Quaternion) -> Frame:
        faults, active, gauss = self._faults, self._faults.active, self._gauss
        self._count += 1
        if "position_frozen" in active and self._last:
            return self._last
        if "position_lost" in active or self._count % int(active.get("mocap_frame_loss", 2**62)) == 0:
            return {}
        x, y, z = [gauss(value, _POSITION_NOISE) for value in position]
        attitude = turned(attitude, (gauss(0, _ATTITUDE_NOISE), gauss(0, _ATTITUDE_NOISE), gauss(0, _ATTITUDE_NOISE)))
        if active:
            x += active.get("position_step", 0.0) + (faults.take("position_outlier") or 0.0)
            x = math.nan if "position_nan" in active else x
            # The body's own axes are misplaced, so the thrust axis that it reports is still right.
            askew = faults.heading_error + math.radians(active.get("mocap_body_yaw", 0.0))
            attitude = turned(attitude, (0.0, 0.0, askew))
        qx, qy, qz, qw = attitude
        if "mocap_upside_down" in active:
            qx, qy, qz, qw = qw, qz, -qy, -qx  # half a turn about the body's x axis
        y_is_up = self._settings.up_axis == "y" or "mocap_y_up" in active
        self._last = {self.body: (x, z, -y, qx, qz, -qy, qw) if y_is_up else (x, y, z, qx, qy, qz, qw)}
        return self._last
