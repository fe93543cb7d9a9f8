"""The twin's compiled Kalman filter against the inputs and outputs of the real firmware's."""

import csv
from collections import defaultdict

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cfsafe.flight.compiled import compiled
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.sim.twin.lighthouse import LIGHTHOUSE, STATION, set_up_lighthouse
from cfsafe.sim.twin.onboard import deck, kalman, measurements
from tests.sim.twin.bench import new_record

CASES = ["lighthouse_random", "lighthouse_occlusion", "mocap_sphere", "mocap_wrong_heading"]


def default_stations():
    stations = np.zeros(2, STATION)
    set_up_lighthouse(new_record(LIGHTHOUSE), stations, load_scenario("sphere"), np.random.default_rng(0))
    return stations


def replay(path):
    """Yields the filter at the end of each millisecond, and the yaw errors that we and the firmware derived in it."""
    inputs = defaultdict(list)
    with path.open() as file:
        for ms, kind, *values in list(csv.reader(file))[1:]:
            inputs[int(ms)].append((kind, tuple(float(value) for value in values if value)))
    state = np.zeros(1, kalman.KALMAN)[0]
    stations = default_stations()
    began = min(inputs)
    yaw, state["attitude_reversion"] = inputs[began][0][1]
    state["sweep_sigma"] = 0.001
    compiled(kalman.reset)(state, yaw)
    predicted = began
    for ms in range(began + 1, max(inputs) + 1):
        for kind, values in inputs[ms]:
            if kind == "predict":
                compiled(kalman.predict)(state, values[:3], values[3:6], bool(values[6]), 1e-3 * (ms - predicted))
                predicted = ms
        compiled(kalman.add_process_noise)(state)
        yaws = []
        before = state.copy() if inputs[ms] else None
        for kind, values in inputs[ms]:
            if kind == "pose":
                compiled(measurements.fuse_position)(state, values[:3], 0.01)
                compiled(measurements.fuse_attitude)(state, values[3:], 0.05)
            elif kind == "sweep":
                index, sensor, sweep = map(int, values[:3])
                station = stations[index]
                station["angles"][sensor, sweep] = values[3]
                compiled(measurements.fuse_sweep)(state, station, sensor, sweep, values[3], ms)
            elif kind == "yaw":
                yaws.append((compiled(deck.yaw_error)(before, station), values[0]))
                compiled(measurements.fuse_yaw_error)(state, values[0])
        compiled(kalman.fold_attitude_error)(state)
        if ms >= began + 1000:
            yield ms, state, yaws


@pytest.mark.parametrize("case", CASES)
def test_the_filter_follows_the_firmwares(reference_data, case):
    folder = reference_data / "estimator-vectors"
    recorded = {int(row[0]): row[1:20] for row in np.loadtxt(folder / f"{case}_out.csv", delimiter=",", skiprows=1)}
    pairs = [
        (np.concatenate([state["state"][:6], state["attitude"], state["covariance"].diagonal()]), recorded[ms])
        for ms, state, _ in replay(folder / f"{case}_in.csv")
        if ms in recorded
    ]
    ours, theirs = np.array(pairs).transpose(1, 0, 2)
    turn = Rotation.from_quat(ours[:, 6:10]).inv() * Rotation.from_quat(theirs[:, 6:10])
    assert len(pairs) >= len(recorded) - 51
    assert np.linalg.norm(ours[:, :3] - theirs[:, :3], axis=1).max() < 0.001  # m
    assert np.linalg.norm(ours[:, 3:6] - theirs[:, 3:6], axis=1).max() < 0.01  # m/s
    assert np.degrees(turn.magnitude().max()) < 0.1
    assert np.abs(ours[:, 10:] / theirs[:, 10:] - 1).max() < 0.02  # the variances


def test_the_yaw_from_four_sensors_is_the_firmwares(reference_data):
    path = reference_data / "estimator-vectors" / "lighthouse_random_in.csv"
    ours, theirs = np.array([pair for _, _, yaws in replay(path) for pair in yaws]).T
    assert len(ours) > 600
    assert np.abs(ours - theirs).max() < 0.001
