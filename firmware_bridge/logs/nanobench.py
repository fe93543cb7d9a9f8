"""Flights in the layout of the NanoBench data set (arXiv:2603.09908), for identification."""

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from firmware_bridge.link.releases import full_scale_force
from firmware_bridge.link.setpoints import FULL_SCALE
from flight.analysis.identification.recording import Recording, even_times, resample
from flight.settings.vehicle import Vehicle
from flight.tables import Table

_COLUMNS = (
    *("t", "px", "py", "pz", "roll", "pitch", "yaw"),
    *("pid_controller_roll", "pid_controller_pitch", "att_stateEstimate_roll", "att_stateEstimate_pitch"),
    "pid_controller_cmd_thrust",
)
_NOSE_DOWN = np.radians([1.0, -1.0])  # onboard angles are in degrees, with pitch inverted


def read_nanobench(path: Path, vehicle: Vehicle) -> Recording:
    table = Table(path)
    rows = table.read([table.find(name) for name in _COLUMNS])
    times = rows[:, 0] - rows[:1, 0]
    t = even_times(times)
    rows[:, 6] = np.unwrap(np.nan_to_num(rows[:, 6]))
    data = resample(times, rows[:, 1:], t)
    up = Rotation.from_euler("xyz", data[:, 3:6]).as_matrix()[:, :, 2]
    thrust = data[:, 10] / FULL_SCALE * full_scale_force(vehicle, "2025.12.1", 10)
    saturated = data[:, 10] > 0.999 * FULL_SCALE
    return Recording(t, data[:, 6:8] * _NOSE_DOWN, thrust, data[:, 8:10] * _NOSE_DOWN, up, data[:, :3], saturated)
