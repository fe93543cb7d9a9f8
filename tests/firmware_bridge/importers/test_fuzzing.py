"""Damaged files give a verdict or a clear error, and a path through the sphere is never called safe."""

import contextlib

import numpy as np
import pytest

from cfsafe import InputError
from cfsafe.firmware_bridge.importers.quantities import read_recording
from cfsafe.flight.settings.loading import load_vehicle
from cfsafe.flight.settings.trajectory_file import read_trajectory
from tests.firmware_bridge.importers import samples
from tests.firmware_bridge.importers.samples import THROUGH, check, lines
from tests.support import STRICT_WARNINGS

pytestmark = pytest.mark.filterwarnings(*STRICT_WARNINGS)  # NumPy's warnings would reach the user's terminal

LOGS = {
    "csv": ("t,x,y,z\n" + lines("{t},{x},{y},{z}", THROUGH), {}),
    "drones": ("t,id,x,y,z\n" + lines("{t},1,{x},{y},{z}\n{t},2,{x},2,{z}", THROUGH), {"body": "1"}),
    "tum": ("# timestamp tx ty tz qx qy qz qw\n" + lines("{t} {x} {y} {z} 0 0 0 1", THROUGH), {}),
    "no header": (lines("{t} {x} {y} {z} 0 0 0 1", THROUGH), {}),
    "motive": (samples.motive(THROUGH), {}),
    "tracker": (samples.tracker(THROUGH), {}),
    "nexus": (samples.nexus(THROUGH), {}),
    "qualisys 6d": (samples.qualisys_6d(THROUGH), {"body": "cf"}),
    "qualisys 3d": (samples.qualisys("MARKER", "", "9,9,9,{X},{Y},{Z}", THROUGH), {"body": "cf"}),
    "usd": (samples.usd(2, THROUGH), {}),
    "npz": (samples.npz(THROUGH), {}),
    "bag": (None, {}),
}
ROUNDS = [80, pytest.param(800, marks=pytest.mark.long)]
INSERTS = [*(bytes([mark]) for mark in b'\n\t",;#e-.90 \0\xff'), b"nan", b"inf", b"e300", b"\n\n"]


def damaged(content, rounds):
    """A few bytes changed, added or dropped, half of the time in the header; now and then the end cut off."""
    data = content.encode() if isinstance(content, str) else content
    random = np.random.default_rng(rounds)
    for _ in range(rounds):
        changed = bytearray(data)
        for at in random.integers(0, random.choice([200, len(data)]), 2):
            new = INSERTS[random.integers(len(INSERTS))] if random.random() < 0.8 else random.bytes(random.integers(3))
            changed[at : at + random.integers(3)] = new
        # What is cut at the end of a row looks whole, so the cut comes after the sphere.
        yield bytes(changed[: random.integers(len(data) * 2 // 3, len(data))] if random.random() < 0.1 else changed)


@pytest.mark.parametrize("rounds", ROUNDS)
@pytest.mark.parametrize("form", LOGS)
def test_logs(tmp_path, form, rounds):
    content, choice = LOGS[form]
    if form == "bag":
        content = samples.write_bag(tmp_path / "a.bag", {"/pose": THROUGH}).read_bytes()
        rounds //= 4
    assert check(tmp_path, content, **choice).verdict == "violated"
    for changed in damaged(content, rounds):
        with contextlib.suppress(InputError):
            assert check(tmp_path, changed, **choice).verdict != "safe", changed[:400]


@pytest.mark.parametrize("rounds", ROUNDS)
def test_trajectories_and_recordings(tmp_path, rounds):
    names = ",".join(f"{axis}^{power}" for axis in ("x", "y", "z", "yaw") for power in range(8))
    vehicle = load_vehicle("cf21")
    path = tmp_path / "table"
    readers = {
        "t,x,y,z\n" + lines("{t},{x},{y},{z}"): lambda: read_trajectory(path, (0, 0, 1)),
        f"duration,{names}\n2,0,1{',0' * 30}\n1,2,1{',0' * 30}\n": lambda: read_trajectory(path, (0, 0, 1)),
        "t,roll,pitch,roll_cmd,pitch_cmd\n" + lines("{t},{x},{y},{x},{y}"): lambda: read_recording(path, vehicle).tilt,
    }
    for content, read in readers.items():
        results = []
        for changed in damaged(content, rounds):
            path.write_bytes(changed)
            with contextlib.suppress(InputError):
                results.append(read())
        assert results
        assert all(np.isfinite(result).all() for result in results)
