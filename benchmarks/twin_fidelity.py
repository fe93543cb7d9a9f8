"""The twin's tilt error when driven by real flights' commands, before and after fitting.

Run as `python -m benchmarks.twin_fidelity FLIGHT.csv...` on flights of the NanoBench data set.
"""

import sys
from pathlib import Path

import numpy as np

from cfsafe.firmware_bridge.importers.quantities import read_recording
from cfsafe.flight.analysis.identification.fitting import identify, tilt_error
from cfsafe.flight.settings.loading import load_vehicle
from tests.sim.twin.bench import hovering_twin, stream


def twin_error(flight, *overrides):
    with hovering_twin(*overrides) as twin:
        truth = stream(twin, [(roll, pitch, 0, 42600) for roll, pitch in np.degrees(flight.commanded)])
    # Each command is held for 10 ms, so it acts 5 ms late on average.
    tilt = np.column_stack([np.interp(flight.t - flight.t[0] + 0.005, truth[:, 0], truth[:, i]) for i in (7, 8)])
    return np.degrees(tilt_error(flight, tilt))


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        flight = read_recording(path, load_vehicle("cf21plus"))
        fit = identify(flight, load_vehicle("cf21plus")).quantities
        fitted = [f"vehicle.attitude_{name}={fit[f'attitude_{name}'].value}" for name in ("lag", "delay", "gain")]
        print(f"{path.stem}: {twin_error(flight):.2f}° RMS before, {twin_error(flight, *fitted):.2f}° after")
