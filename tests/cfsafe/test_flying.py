"""`cfsafe.fly`, and users' code that is slow, hangs or dies during a flight through cflib."""

import json
import signal

import numpy as np
import pytest

from cfsafe import InputError, fly, load_scenario, replay
from cfsafe.flight.log import read_flight_log
from tests.cfsafe.flights import HOVER, LOW, flight, script

pytestmark = pytest.mark.usefixtures("lockstep")

AT_THE_SPHERE = [*LOW, "mission.waypoints=[[-1.5,0,0.3]]", "nominal.duration=60"]
# Each goes wrong while it flies the drone at the sphere, so that its last answer is a dangerous one.
FAULTY = """
import ctypes, os, participant, re
def control(t, position, velocity):
    if t > 0.3:
        {}
    return 4, 0, -3 * velocity[2]
"""
SPIN = "participant.let_time_pass(); re.match('(a+)+$', 64 * 'a' + 'b')"  # never lets go of the GIL
SEGFAULT = "ctypes.string_at(0)"
FLY = "cfsafe.fly(scenario, uri, nominal=control, folder='out', confirm=False)"


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


def whole_log(running):
    log = read_flight_log(running.log)
    ticks = list(log.ticks())
    assert not log.damage
    assert replay(running.log).differing_ticks == 0
    return log.outcome, ticks


@pytest.mark.long
def test_a_slow_closure_in_a_bare_script_completes_while_the_loop_keeps_its_rate(tmp_path):
    code = """
import time
asked = []
def control(t, position, velocity, context):
    asked.append(context.obstacles[0].clearance)
    time.sleep(0.04)
    return 4 * ((-0.1, 0.3, 0.3) - position) - 3 * velocity
flown = cfsafe.fly(scenario, uri, nominal=lambda t, p, v, c: control(t, p, v, c), folder="out", confirm=False)
assert flown.succeeded
print(json.dumps([flown.outcome.completed, flown.min_clearance, len(asked)]))
"""
    with script(tmp_path, [*AT_THE_SPHERE, "nominal.duration=3", "nominal.rate=20"], code) as running:
        code, (completed, clearance, calls) = running.finish()
    assert code == 0
    assert completed
    assert 0 < clearance < 0.3
    assert (tmp_path / "out" / "report.html").exists()
    ticks = [tick for tick in whole_log(running)[1] if tick.decision.answer]
    assert np.median(np.diff([tick.inputs.t for tick in ticks])) == pytest.approx(0.01, abs=0.001)
    assert calls <= 62
    assert len(ticks) > 4 * calls


@pytest.mark.parametrize(
    ("fault", "expected"),
    [(SPIN, "no answer within"), long(SEGFAULT, "has ended"), ("os.kill(os.getpid(), 9)", "has ended")],
    ids=["holds the GIL", "segmentation fault", "SIGKILL"],
)
@pytest.mark.long
def test_whatever_becomes_of_the_script_the_drone_lands_and_the_log_is_whole(tmp_path, fault, expected):
    with script(tmp_path, AT_THE_SPHERE, FAULTY.format(fault) + FLY) as running:
        running.read_until("The flight is over")
    outcome, _ = whole_log(running)
    assert outcome.end_reason == "nominal_failed"
    assert expected in outcome.detail


@pytest.mark.parametrize(("fault", "expected"), [long(SPIN, "no answer within"), (SEGFAULT, "Segmentation fault")])
@pytest.mark.long
def test_the_command_outlives_its_scenarios_controller_and_reports(tmp_path, fault, expected):
    (tmp_path / "mine.py").write_text(FAULTY.format(fault))
    named = ["nominal.kind=callable", f"nominal.function={json.dumps(f'{tmp_path}/mine.py:control')}"]
    with flight(tmp_path, AT_THE_SPHERE + named) as running:
        running.wait_for("proving")
        family = [running.loop, *running.loop.children()]
        code, result = running.finish()
    assert (code, result["end_reason"]) == (4, "nominal_failed")
    assert expected in result["detail"]
    assert result["report"]
    assert len(family) == 3  # with the radio's and the controller's
    assert not any(process.is_running() for process in family)
    whole_log(running)


@pytest.mark.parametrize(
    ("number", "expected"), [(signal.SIGKILL, "ended before"), long(signal.SIGSTOP, "stopped responding")]
)
@pytest.mark.long
def test_with_nobody_left_to_stop_it_the_drone_lands(tmp_path, number, expected):
    with flight(tmp_path, [*HOVER, "nominal.kind=ram"]) as running:
        running.wait_for("climbing")
        running.process.send_signal(number)
        running.read_until("The flight is over")
        running.process.kill()
    outcome, _ = whole_log(running)
    assert outcome.end_reason == "interrupted"
    assert expected in outcome.warnings[-1]


@pytest.mark.long
def test_after_ctrl_c_a_script_does_not_take_off_again_by_itself(tmp_path):
    code = """
results = []
try:
    for _ in range(2):
        results.append(cfsafe.fly(scenario, uri, nominal=lambda *_: (0, 0, 0), confirm=False).outcome.end_reason)
except cfsafe.RefusedError as error:
    print(json.dumps([*results, str(error)]))
"""
    with script(tmp_path, AT_THE_SPHERE, code) as running:
        running.wait_for("climbing")
        running.process.send_signal(signal.SIGINT)
        first, second = running.finish()[1]
    assert first == "interrupted"
    assert "the last flight was interrupted" in second


@pytest.mark.long
def test_ctrl_break_lands_and_then_ends_the_script(tmp_path):
    code = "import signal\nsignal.SIGBREAK = signal.SIGUSR1\ncfsafe.fly(scenario, uri, folder='out', confirm=False)"
    with script(tmp_path, [*HOVER, "nominal.kind=ram"], code) as running:
        running.wait_for("climbing")
        running.process.send_signal(signal.SIGUSR1)
        assert running.finish()[0] == -signal.SIGUSR1
    outcome, _ = whole_log(running)
    assert (outcome.end_reason, outcome.warnings) == ("interrupted", ())
    assert (tmp_path / "out/report.html").exists()


def test_a_command_that_is_killed_in_pre_flight_never_takes_off(tmp_path):
    with flight(tmp_path, HOVER) as running:
        running.process.stderr.readline()  # the first news of connecting
        running.process.kill()
        running.finish()  # the loop's process shares the pipe, so it has gone too
    assert not running.log.exists()


def test_bad_input_is_refused_before_any_link_is_opened(tmp_path):
    with pytest.raises(InputError, match=r"filter\.enabled"):
        fly(load_scenario("sphere", ["filter.enabled=false"]), "no link")
    with pytest.raises(InputError, match="must take"):
        fly("sphere", "no link", nominal=lambda t: t)
    with pytest.raises(InputError, match="cannot load"):
        fly(load_scenario("own-controller", ["nominal.function=absent:control"]), "no link")
