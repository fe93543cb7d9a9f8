"""A flight of ours that crashed, or whose log ends in the air, never passes."""

import pytest
from msgspec.structs import replace

from cfsafe import verify
from cfsafe.flight.log import FlightLogWriter, read_flight_log
from cfsafe.flight.records import Outcome
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.reports.wording import describe
from cfsafe.sim.rehearsal import rehearse
from tests.support import fault, fly, run_cfsafe


def test_the_fall_is_recorded_so_a_table_underneath_is_seen_to_be_hit(tmp_path):
    flight = rehearse(load_scenario("gate", [fault("emergency_stop", at=9.0)]), folder=tmp_path)
    done = run_cfsafe("verify", tmp_path)
    assert flight.min_clearance < -0.2
    assert done.returncode == 1
    assert done.stdout.startswith("VIOLATED: the flight crashed (emergency_stop): its motors stopped")


@pytest.mark.parametrize("kind", ["emergency_stop", "locked"])
@pytest.mark.long
def test_a_fall_that_hits_nothing_is_inconclusive_everywhere(tmp_path, kind):
    done = run_cfsafe("rehearse", "--set", fault(kind, at=3.5), "--out", tmp_path)
    assert done.returncode == 4
    assert "SAFE" not in done.stdout
    assert f"INCONCLUSIVE: the flight crashed ({kind})" in (tmp_path / "report.html").read_text()
    assert [verify(tmp_path / name).verdict for name in ("flight.mcap", "truth.csv")] == ["inconclusive"] * 2


def test_the_ground_side_itself_knows_a_fall_for_a_crash(monkeypatch):
    monkeypatch.setattr("cfsafe.sim.rehearsal.with_true_contacts", lambda outcome, *_: outcome)
    flight, ticks = fly(fault("locked", at=4.0))
    assert "motors stopped" in flight.outcome.crash
    assert ticks[-1].inputs.pose.position[2] < 0.3
    assert not fly(fault("emergency_stop", at=0.3))[0].outcome.crash


@pytest.mark.parametrize(("is_powered", "message"), [(True, "with the motors running"), (False, "above the floor")])
def test_a_whole_log_that_ends_in_the_air_is_inconclusive(rehearsal_folder, tmp_path, is_powered, message):
    log = read_flight_log(rehearsal_folder / "flight.mcap")
    ticks = [tick for tick in log.ticks() if tick.inputs.t < 3.5]
    ticks[-1].decision.command = replace(ticks[-1].decision.command, thrust=0.3 if is_powered else 0.0)
    with FlightLogWriter(tmp_path / "flight.mcap", log.scenario, log.info, realtime=False) as writer:
        for tick in ticks:
            writer.record(tick)
        writer.finish(Outcome(False, "link_lost", ""))
    first_line = describe(verify(tmp_path)).splitlines()[0]
    assert first_line.startswith("INCONCLUSIVE: the log ends in the air")
    assert message in first_line


def test_a_stretch_before_the_trouble_can_pass_but_tells_of_it(tmp_path):
    rehearse(load_scenario("sphere", [fault("emergency_stop", at=7.0)]), folder=tmp_path)
    early = verify(tmp_path, end=3.0)
    late = verify(tmp_path, start=3.0, end=7.3)
    assert (early.verdict, late.verdict) == ("safe", "inconclusive")
    assert "crashed" in early.ending


def test_a_bound_far_below_zero_is_not_printed(tmp_path):
    (tmp_path / "log.csv").write_text("t,x,y,z\n0,2,0,1\n0.1,2,0.01,1\n10,2,0.1,1\n10.1,2,0.11,1\n")
    alone = run_cfsafe("verify", "log.csv", "--sphere=0,0,1,0.3", cwd=tmp_path).stdout
    (tmp_path / "too.csv").write_text((tmp_path / "log.csv").read_text())
    both = run_cfsafe("verify", "log.csv", "too.csv", "--sphere=0,0,1,0.3", cwd=tmp_path).stdout
    assert "none certified" in alone
    assert "none" in both
    assert "-1" not in alone + both
