"""Each format in the forms that its programs write, and what is said when a file cannot be judged."""

import gzip
import pickle

import numpy as np
import pytest

from cfsafe import Choice, InputError, verify
from cfsafe.firmware_bridge.importers import npz as npz_reader
from cfsafe.firmware_bridge.importers import rosbag
from cfsafe.firmware_bridge.importers import usd as usd_reader
from cfsafe.flight.tables import reading
from tests.firmware_bridge.importers import samples
from tests.firmware_bridge.importers.samples import BALL, ROWS, THROUGH, check, lines, write_bag

PLAIN = "t,x,y,z\n" + lines("{t},{x},{y},{z}")
FORMS = {
    "savetxt": ("# t x y z\n" + lines("{t} {x} {y} {z}"), {}),
    "savetxt with commas": ("# t x y z\n" + lines("{t},{x},{y},{z}"), {}),
    "commas in the comment": ("% columns: t, x, y, z\n% -----\n" + lines("  {t}  {x}  {y}  {z}"), {}),
    "units between spaces": ("time [s] x [mm] y [mm] z [mm]\n" + lines("{t} {X} {Y} {Z}"), {}),
    "a mark and a tab": ("#\tt\tx\ty\tz\n" + lines("{t}\t{x}\t{y}\t{z}"), {}),
    "a column named #": ("#,t,x,y,z\n" + lines("{k},{t},{x},{y},{z}"), {}),
    "no header": (lines("{x},{y},{z},{t}"), {"columns": ("4", "1", "2", "3")}),
    "code page": (("Höhe µ\n" + PLAIN).encode("cp1252"), {}),
    "typographic minus": (PLAIN.replace("-", "\N{MINUS SIGN}").encode(), {}),
    "other code page": (("Полёт\n" + PLAIN).encode("cp1251"), {}),
    "blank rows of a spreadsheet": (PLAIN.replace("z\n", "z\n,,,\n") + ",,,\n,,,\n", {}),
    "dates": ("time,x,y,z\n" + lines("2024-05-01 12:00:{t:06.3f},{x},{y},{z}"), {}),
    "more words than numbers": ("t,a,b,c,d,e,x,y,z\n" + lines("{t},on,on,ok,ok,ok,{x},{y},{z}"), {}),
    "frames": ("frame,x,y,z\n" + lines("{k},{x},{y},{z}"), {"rate": 50.0}),
    "an id that counts rows": ("id,t,x,y,z\n" + lines("{k},{t},{x},{y},{z}"), {}),
    "drones side by side": (
        "t,cf1_x,cf1_y,cf1_z,cf10_x,cf10_y,cf10_z\n" + lines("{t},{x},{y},{z},0,0,1"),
        {"body": "cf1"},
    ),
    "drones by name": ("t,drone,x,y,z\n" + lines("{t},b,0,0,1\n{t},a,{x},{y},{z}"), {"body": "a"}),
    "drones by any column": (
        "t,who,x,y,z\n" + lines("{t},2.0,0,0,1\n{t},1.0,{x},{y},{z}"),
        {"body": "1", "columns": ("t", "x", "y", "z", "who")},
    ),
    "an empty track": ("t,x,y,z,pos_x,pos_y,pos_z\n" + lines("{t},,,,{x},{y},{z}"), {}),
    "motive": (samples.motive(), {}),
    "motive's marker": (samples.motive(), {"body": "Marker1"}),
    "tracker": (samples.tracker(), {"body": "cf"}),
    "tracker saved again": (samples.tracker().replace(",", ";").replace(".", ",").replace("\n", ";;\n"), {}),
    "a hint for Excel": ("sep=,\n" + samples.tracker(), {}),
    "nexus": (samples.nexus().encode("utf-16"), {}),
    "6d": (samples.qualisys_6d(), {"body": "cf"}),
    "6d, bare": (samples.qualisys_6d(lead="", header=""), {"body": "cf"}),
    "6d, times but no header": (samples.qualisys_6d(header=""), {"body": "cf"}),
    "3d, times but no header": (samples.qualisys("MARKER", "", "{k},{t},9,9,9,{X},{Y},{Z}"), {"body": "cf"}),
    "3d, reordered": (
        samples.qualisys("MARKER", "cf z,cf y,cf x,pad x,pad y,pad z,time\n", "{Z},{Y},{X},0,0,0,{t}"),
        {},
    ),
    "3d, bare": (samples.qualisys("MARKER", "", "0,0,0,{X},{Y},{Z}"), {}),
    "3d, types": (
        samples.qualisys(
            "MARKER", "pad X,pad Y,pad Z,pad Type,cf X,cf Y,cf Z,cf Type\n", "9,9,9,Measured,{X},{Y},{Z},Measured"
        ),
        {"body": "cf"},
    ),
    "npz": (samples.npz(), {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_result(tmp_path, form):
    content, choice = FORMS[form]
    result = check(tmp_path, content, **choice)
    assert (result.verdict, result.samples) == ("safe", 100)
    assert (result.min_clearance, result.duration) == pytest.approx((0.2, 1.98), abs=1e-6)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("an archive was unpickled",)


REFUSALS = {
    "--columns 1,2,3,4": (lines("{t},{x},{y},{z}"), {}),
    "no row of column names; give": ("t x y z\n" + lines("{k} {t} {x} {y} {z}"), {}),
    "--rate HZ$": ("Frame,x,y,z\n" + lines("{k},{x},{y},{z}"), {}),
    "--time-units cannot": ("Frame,x,y,z\n" + lines("{k},{x},{y},{z}"), {"time_units": "s"}),
    "if it counts frames": ("t,x,y,z\n" + lines("{k},{x},{y},{z}"), {}),
    "--rate cannot": (PLAIN, {"rate": 50.0}),
    "several drones": ("t,who,x,y,z\n" + lines("{t},2,0,2,1\n{t},1,{x},{y},{z}"), {}),
    "holds no `1`": ("t,id,x,y,z\n" + lines("{t},10,{x},{y},{z}"), {"body": "1"}),
    "holds no `imu`": (PLAIN, {"track": "imu"}),
    "holds no position": ("t,acc_x,acc_y,acc_z\n" + lines("{t},{x},{y},{z}"), {}),
    "names no bodies": (samples.usd(2), {"body": "cf"}),
    "uSD log, to which --time-units": (samples.usd(2), {"time_units": "ms"}),
    "unknown unit `m/mm`": (samples.tracker().replace("mm", "m", 1), {}),
    "do not fit": (samples.qualisys("MARKER", "", "{X},{Y},{Z}"), {}),
    "never unpickled": (samples.npz(pos=np.array([Trap()])), {}),
    "is a binary file": (pickle.dumps(Trap()), {}),
    "export it as CSV": (gzip.compress(PLAIN.encode()), {}),
    "encoding that cfsafe cannot read": (PLAIN.encode("utf-16-be"), {}),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_refusal_names_its_cause(tmp_path, message):
    content, choice = REFUSALS[message]
    with pytest.raises(InputError, match=message):
        check(tmp_path, content, **choice)


UNSEEN = {
    "marked untracked": (
        "t,x,y,z,tracking_valid\n"
        + lines("{t},{x},{y},{z},True", ROWS[:30])
        + lines("{t},{x},{y},{z},False", ROWS[30:]),
        {},
    ),
    "a spreadsheet's errors": (
        "x,y,z,t\n" + lines("#N/A,{y},{z},{t}", ROWS[:70]) + lines("{x},{y},{z},{t}", ROWS[70:]),
        {},
    ),
    "time alone": ("t,x,y,z\n" + lines("{t},{x},{y},{z}", ROWS[:30]) + lines("{t}", ROWS[30:]), {}),
    "time alone for long": ("t,x,y,z\n" + lines("{t}", ROWS[:80]) + lines("{t},{x},{y},{z}", ROWS[80:]), {}),
    "one drone's rows stop": (
        "t,id,x,y,z\n" + lines("{t},1,{x},{y},{z}", ROWS[:30]) + lines("{t},2,{x},{y},{z}"),
        {"body": "1"},
    ),
    "motive cut at a row": ("".join(samples.motive().splitlines(keepends=True)[:30]), {}),
    "qualisys cut at a row": ("".join(samples.qualisys_6d().splitlines(keepends=True)[:30]), {"body": "cf"}),
}


@pytest.mark.parametrize("form", UNSEEN)
def test_what_was_not_seen_does_not_pass(tmp_path, form):
    content, choice = UNSEEN[form]
    assert check(tmp_path, content, **choice).verdict == "inconclusive"


@pytest.mark.parametrize("name", ["old.bag", "new"])
@pytest.mark.parametrize("rows", [ROWS[:30], ROWS[70:]], ids=["stops", "starts late"])
def test_a_topic_has_a_gap_where_the_bag_goes_on(tmp_path, name, rows):
    alone = write_bag(tmp_path / name, {"/cf1/pose": rows, "/rosout": None})
    assert verify(alone, obstacles=BALL).verdict == "safe"
    outlasted = write_bag(tmp_path / f"busy-{name}", {"/cf1/pose": rows, "/cf1/status": None})
    assert verify(outlasted, obstacles=BALL).verdict == "inconclusive"


def test_only_another_track_of_the_same_drone_is_said_to_disagree(tmp_path):
    topics = {"/vicon/cf1/cf1": ROWS, "/cf1/pose": THROUGH, "/cf2/pose": THROUGH}
    bag = write_bag(tmp_path / "bag", topics)
    result = verify(bag, obstacles=BALL, choice=Choice(track="vicon", body="cf1"))
    assert result.verdict == "safe"
    assert [found.name for found in result.findings] == ["other track", "left out"]
    assert "/cf1/pose disagrees: it is violated, 40.0 cm inside" in result.findings[0].detail


def test_a_log_that_shows_lighthouse_gets_its_error_and_sigma(tmp_path):
    extra = {"lighthouse.status": 2, "kalman.varX": 1e-6, "kalman.varY": 1e-4, "kalman.varZ": 1e-6}
    table = f"time,stateEstimate.x,stateEstimate.y,stateEstimate.z,{','.join(extra)}\n"
    for content in (samples.usd(2, extra=extra.items()), table + lines("{t},{x},{y},{z},2,1e-6,1e-4,1e-6")):
        result = check(tmp_path, content)
        assert result.assumptions.position_uncertainty == pytest.approx(0.06)
        assert "Lighthouse" in result.uncertainty_basis


def test_a_standstill_in_the_air_passes_with_a_remark(tmp_path):
    result = check(tmp_path, "t,x,y,z\n" + lines("{t},0.012,0.704,1.003"))
    assert (result.verdict, [found.name for found in result.findings]) == ("safe", ["standstill"])


def test_each_reader_refuses_what_is_past_its_limit(tmp_path, monkeypatch):
    for module in (reading, usd_reader, npz_reader):
        monkeypatch.setattr(module, "MAX_BYTES", 1000)
    monkeypatch.setattr(rosbag, "MAX_SAMPLES", 50)
    bag = write_bag(tmp_path / "a.bag", {"/pose": ROWS}).read_bytes()
    for content in (
        PLAIN,
        samples.motive(),
        samples.tracker(),
        samples.qualisys_6d(),
        samples.usd(2),
        samples.npz(),
        bag,
    ):
        with pytest.raises(InputError, match="the limit of"):
            check(tmp_path, content)
