"""Readers of foreign logs, on other people's recordings and on files as people save them."""

import re
import struct

import numpy as np
import pytest

from cfsafe import Choice, InputError, Sphere, verify
from cfsafe.firmware_bridge.importers import read_log
from cfsafe.flight.analysis.verification.dropouts import mask_dropouts
from cfsafe.flight.analysis.verification.track import Track
from tests.firmware_bridge.importers.samples import BALL, ROWS, check, usd
from tests.support import run_cfsafe

CLEAN = "t,x,y,z\n" + "".join("{:.3f},{:.3f},{:.3f},{:.3f}\n".format(*row) for row in ROWS)


@pytest.fixture
def logs(reference_data):
    return reference_data / "real-logs"


def test_every_row_of_the_reference_table(logs):
    table = (logs / "README.md").read_text().split("## Reference values")[1].split("\n\n**")[0]
    rows = [[cell.strip(" `*") for cell in line.split("|")[1:-1]] for line in table.splitlines() if line[:3] == "| `"]
    assert len(rows) == 17
    for name, track, samples, duration, gap, center, distance, at, _, clear, violated in rows:
        path = next(logs.rglob(name))
        center = tuple(map(float, center.strip("()").split(",")))
        track_name = re.search(r"[\w.]*x/y/z|px(?=/)", track)
        choice = Choice(track=track_name[0] if track_name else None)
        radius, h = map(float, re.split("[:,]", clear))
        large, deep, inside, first = map(float, re.split("[:,]", violated))
        result = verify(path, obstacles=[Sphere(center, radius), Sphere(center, large)], choice=choice)
        outer, inner = result.barriers
        assert (result.samples, sum(hit.samples for hit in inner.violations)) == (int(samples), inside), name
        assert (outer.min_clearance + radius, outer.min_h, inner.min_h) == pytest.approx(
            (float(distance), h, deep), abs=1e-5
        )
        times = result.duration, result.longest_gap, outer.min_clearance_time, inner.violations[0].start
        assert times == pytest.approx((float(duration), float(gap), float(at), first), abs=1e-3), name
        assert inner.verdict == "violated"
        assert outer.verdict != "violated"
        assert outer.verdict == "safe" or name.startswith(("lee_log182", "phoenix"))  # a gap, and rounded times


def test_the_gap_in_a_real_log_is_inconclusive(logs):
    done = run_cfsafe("verify", logs / "usd/lee_log182", "--sphere=0.07,-0.095,0.969,0.02", "--track", "stateEstimateZ")
    assert done.returncode == 3
    assert "no position for 1.49 s" in done.stdout


@pytest.mark.parametrize("name", ["radio-csv/drone1_stabilizer.csv", "motive/test_default.csv"])
def test_files_without_positions_say_so(logs, name):
    done = run_cfsafe("verify", logs / name, "--sphere=0,0,1,0.5")
    assert done.returncode == 2
    assert "holds no position" in done.stderr


def test_an_ambiguous_choice_lists_measured_positions_only(logs):
    with pytest.raises(InputError, match="--track") as error:
        verify(logs / "usd/lee_log182", obstacles=BALL)
    assert re.findall(r"\S+/y/z", str(error.value)) == ["stateEstimateZ.x/y/z", "locSrv.x/y/z"]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ","),
        "Flight 7, room 2\n\n" + CLEAN.replace("\n", "\n\n"),
        CLEAN.replace("t,x,y,z", "Time (s), X [m], Y [m], Z [m]"),
        "time_ms,x_mm,y_mm,z_mm\n" + "".join(",".join(f"{1e3 * v:.0f}" for v in row) + "\n" for row in ROWS),
        "t,x,y,z\n[ms],[mm],[mm],[mm]\n" + "".join(",".join(f"{1e3 * v:.0f}" for v in row) + "\n" for row in ROWS),
        CLEAN.replace("t,x,y,z", "t,x,y,z\n-,-,-,-"),
        "Timestamp,stateEstimate.x,stateEstimate.y,stateEstimate.z\n"
        + "".join(f"{(2**24 - 900 + round(1e3 * t)) % 2**24},{x},{y},{z}\n" for t, x, y, z in ROWS),
        usd(1),
        usd(2),
    ],
    ids=["bom", "utf16", "semicolons", "title", "case", "units", "units row", "dashes", "wrap", "usd1", "usd2"],
)
def test_each_form_gives_the_clean_result(tmp_path, content):
    result = check(tmp_path, content)
    assert (result.verdict, result.samples) == ("safe", 100)
    assert (result.min_clearance, result.duration) == pytest.approx((0.2, 1.98))


def test_columns_and_up_axis_can_be_chosen(tmp_path):
    content = "n,a,b,c\n" + "".join(f"{t},{x},{z},{-y}\n" for t, x, y, z in ROWS)
    assert check(tmp_path, content, columns=("n", "a", "b", "c"), up_axis="y").min_clearance == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("0.700", "700"), "--units"),
        (CLEAN.replace("0.500,", "oops,"), "line 27, column `t`"),
        ("t,x,y,z\n0,1,1,1\n10,1,1,1\n20,1,1,1\n", "--time-units"),
        (CLEAN.replace("x,y,z", "ctrltarget.x,ctrltarget.y,ctrltarget.z"), "no position"),
        ("", "no row of column names"),
    ],
    ids=range(5),
)
def test_what_is_unclear_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        check(tmp_path, content)


def test_cut_files_are_inconclusive(tmp_path):
    assert check(tmp_path, usd(2)[:-9]).verdict == check(tmp_path, CLEAN[:-9]).verdict == "inconclusive"


def test_a_bag_in_mcap_storage(tmp_path):
    from rosbags.rosbag2 import StoragePlugin, Writer
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.LATEST)
    with Writer(tmp_path / "bag", version=9, storage_plugin=StoragePlugin.MCAP) as bag:
        topic = bag.add_connection("/cf1/pose", "geometry_msgs/msg/PoseStamped", typestore=store)
        for t, *position in ROWS:  # CDR: encoding, zero stamp, empty frame, padding, pose
            bag.write(topic, round(t * 1e9), struct.pack("<4sqI4x7d", b"\0\1\0\0", 0, 1, *position, 0, 0, 0, 1))
    for path in (tmp_path / "bag", next((tmp_path / "bag").glob("*.mcap"))):
        assert verify(path, obstacles=BALL).min_clearance == pytest.approx(0.2)


def test_a_wrong_checksum_is_inconclusive(tmp_path):
    assert check(tmp_path, usd(2)[:-1] + bytes([usd(2)[-1] ^ 1])).verdict == "inconclusive"


@pytest.mark.parametrize("name", ["usd/lee_log22", "usd/crazyswarm2_figure8", "nanobench/B2_circle_slow_rep1.csv"])
def test_a_pose_held_anywhere_in_a_real_flight_is_noticed(logs, name):
    track = read_log(logs / name, Choice(track="stateEst")).track
    for positions in (track.positions, track.positions.round(3)):
        assert mask_dropouts(Track(name, track.t, positions)).usable.all()
        aloft = np.flatnonzero(positions[:, 2] > 0.3)
        for lost in aloft[:: len(aloft) // 25]:
            t = np.append(track.t[: lost + 1], track.t[lost] + np.arange(1, 300) / 100)
            assert not mask_dropouts(Track(name, t, positions[np.minimum(np.arange(len(t)), lost)])).usable[-1]
