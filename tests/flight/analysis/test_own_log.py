"""Verifying our own logs: stuck and refused poses, what is assumed, and the findings."""

import pytest

from cfsafe import Choice, InputError, Sphere, verify
from cfsafe.flight.log import FlightLogWriter, read_flight_log
from cfsafe.flight.records import Event, Phase
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.sim.rehearsal import rehearse
from tests.support import ROOT, fault


@pytest.fixture
def changed(rehearsal_folder, tmp_path):
    """Verifies the default rehearsal after `change(tick, first)` on each tick from the mission's 40th on."""

    def changed(change, ticks=10**6):
        log = read_flight_log(rehearsal_folder / "flight.mcap")
        mission_ticks = 0
        first = None
        with FlightLogWriter(tmp_path / "changed.mcap", log.scenario, log.info, realtime=False) as writer:
            for tick in log.ticks():
                if mission_ticks > 0 or tick.decision.phase is Phase.MISSION:
                    mission_ticks += 1
                if 40 <= mission_ticks < 40 + ticks:
                    first = first or tick
                    change(tick, first)
                writer.record(tick)
            writer.finish(log.outcome)
        return verify(tmp_path / "changed.mcap")

    return changed


def test_an_ordinary_lighthouse_flight_is_safe_with_lighthouses_error(rehearsal_folder):
    result = verify(rehearsal_folder)
    assert result.verdict == "safe"
    assert 0.04 < result.assumptions.position_uncertainty < 0.07
    assert "Lighthouse" in result.uncertainty_basis
    assert "σ" in result.uncertainty_basis
    assert result.findings[0].ok
    assert result.findings[0].detail.startswith("All ")


@pytest.mark.parametrize("source", ["lighthouse", "mocap"])
def test_a_flight_whose_pose_froze_is_inconclusive(tmp_path, source):
    faults = fault("position_frozen", at=5.0)[:-1] + ', {kind="emergency_stop", at=9.0}]'
    rehearse(load_scenario("sphere", [f"position.source={source}", faults]), folder=tmp_path)
    assert verify(tmp_path).verdict == "inconclusive"


@pytest.mark.parametrize("velocity", ["stuck", "true", "none"])
def test_one_stuck_axis_is_inconclusive(changed, velocity):
    def stick(tick, first):
        pose = tick.inputs.pose
        pose.position = tick.decision.estimate.position = (first.inputs.pose.position[0], *pose.position[1:])
        if velocity != "true":
            pose.velocity = None if velocity == "none" else (first.inputs.pose.velocity[0], *pose.velocity[1:])

    result = changed(stick)
    assert result.verdict == "inconclusive"
    assert "no position" in result.barriers[0].doubts[0].reason


def test_zeros_are_a_gap(changed):
    def blank(tick, first):
        tick.inputs.pose.position = tick.decision.estimate.position = (0.0, 0.0, 0.0)

    result = changed(blank, ticks=30)
    assert result.longest_gap == pytest.approx(0.31, abs=0.03)


def test_poses_that_the_controller_refused_bound_nothing(changed):
    def refuse(tick, first):
        tick.decision.estimate.position = (9.0, 9.0, 9.0)

    assert changed(refuse, ticks=150).verdict == "inconclusive"


@pytest.mark.parametrize(("event", "expected"), [("position_outlier", "inconclusive"), ("phase", "violated")])
def test_poses_inside_are_a_violation_unless_the_controller_said_that_it_refused_them(changed, event, expected):
    def displace(tick, first):
        tick.inputs.pose.position = (0.001 * tick.inputs.t, 0.0, 1.0)
        tick.decision.events = (Event(tick.inputs.t, event, ""),)

    assert changed(displace, ticks=100).verdict == expected


@pytest.mark.parametrize(
    ("phase", "name", "message"),
    [(Phase.SINKING, "last-resort descent", "For 30 ticks"), (Phase.MISSION, "barrier inequality", "30 commands")],
)
def test_thrust_without_the_filter_is_reported_as_what_it_is(changed, phase, name, message):
    def unfilter(tick, first):
        tick.decision.phase = phase
        tick.decision.filtering = None

    findings = {finding.name: finding for finding in changed(unfilter, ticks=30).findings}
    assert not findings[name].ok
    assert message in findings[name].detail
    assert findings["barrier inequality"].ok == (phase is Phase.SINKING)


@pytest.mark.parametrize(("lateness", "ok"), [(0.001, True), (0.006, False)])
def test_timing_is_judged_when_the_clock_was_real(changed, lateness, ok):
    def delay(tick, first):
        tick.lateness = lateness
        tick.compute_time = 0.001

    assert [finding.ok for finding in changed(delay).findings if finding.name == "loop timing"] == [ok]


def test_a_first_version_log_keeps_its_uncertainty_and_its_rows_are_not_judged():
    result = verify(ROOT / "tests" / "released" / "flight-1.mcap")
    assert (result.verdict, result.assumptions.position_uncertainty) == ("safe", 0.01)
    assert "40 mm" in result.uncertainty_basis
    assert "earlier version" in result.findings[0].detail


def test_nothing_to_check_is_never_ok(rehearsal_folder, tmp_path):
    log = read_flight_log(rehearsal_folder / "flight.mcap")
    with FlightLogWriter(tmp_path / "flight.mcap", log.scenario, log.info, realtime=False) as writer:
        for tick in log.ticks():
            if tick.decision.command.thrust == 0 and tick.inputs.t > 5:
                writer.record(tick)
        writer.finish(log.outcome)
    assert [finding.ok for finding in verify(tmp_path).findings] == [False, False]


def test_truth_finds_its_scene_beside_it_unless_one_is_given(rehearsal_folder):
    truth = verify(rehearsal_folder / "truth.csv")
    assert (truth.verdict, truth.assumptions.position_uncertainty) == ("safe", 0.0)
    assert [barrier.name for barrier in truth.barriers] == ["sphere[0]", "arena"]
    assert len(verify(rehearsal_folder / "truth.csv", obstacles=[Sphere((0, 0, 1), 0.5)]).barriers) == 1


def test_a_flag_for_other_logs_is_not_ignored(rehearsal_folder):
    with pytest.raises(InputError, match="--body and --up-axis cannot apply"):
        verify(rehearsal_folder, choice=Choice(body="other", up_axis="y"))


@pytest.mark.long
def test_a_followed_sphere_is_judged_where_it_was_seen(tmp_path):
    rehearse(load_scenario("wand"), folder=tmp_path)
    assert verify(tmp_path).min_clearance == pytest.approx(verify(tmp_path / "truth.csv").min_clearance, abs=0.02)
    log = read_flight_log(tmp_path / "flight.mcap")
    for case, expected in {
        "overhead": "safe",
        "hidden": "inconclusive",
        "held": "inconclusive",
        "hit": "violated",
    }.items():
        with FlightLogWriter(tmp_path / case, log.scenario, log.info, realtime=False) as writer:
            for tick in log.ticks():
                if wand := tick.inputs.bodies.get("wand"):
                    wand.position = (*wand.position[:2], wand.position[2] + 1.2)
                    if case == "overhead" or not 4.0 < tick.inputs.t < 8.0:
                        last = wand.position
                    elif case == "hidden":
                        tick.inputs.bodies = {}
                    else:
                        wand.position = last if case == "held" else tick.inputs.pose.position
                writer.record(tick)
            writer.finish(log.outcome)
        result = verify(tmp_path / case)
        assert result.verdict == expected, case
        if expected == "inconclusive":
            assert "not seen for 4.0" in result.barriers[0].doubts[0].reason
