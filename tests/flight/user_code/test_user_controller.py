"""A user's controller, rehearsed."""

import functools
import json
import random
import runpy
import threading
import time

import numpy as np
import pytest
from msgspec.structs import replace

from cfsafe import InputError, load_scenario, rehearse, replay
from cfsafe.flight.records import Body, FilterInput
from cfsafe.flight.user_code.context import ControllerInput, make_context
from cfsafe.flight.user_code.hosts import in_process
from cfsafe.flight.user_code.user_function import ControllerCaller
from cfsafe.flight.vectors import ZERO
from tests.support import ROOT, fly, run_cfsafe_process, sets

pytestmark = pytest.mark.usefixtures("lockstep")

SHORT = ["mission.waypoints=[[-1.5,0,0.4]]", "nominal.duration=1"]
REQUEST = ControllerInput(0.0, FilterInput(0.0, (-1.5, 0, 1), ZERO, ZERO, ZERO, 20.0, 0.0, True), (0, 0, 0, 1), None)


def answers(ticks):
    return [tick.decision.answer for tick in ticks if tick.decision.answer]


def raises(t, position, velocity):
    return np.linalg.inv(np.zeros((3, 3))) if t > 0.2 else (2, 0, 0)


def sleeps(t, position, velocity):
    time.sleep(0.6 if t > 0.2 else 0)
    return 2, 0, 0


@pytest.mark.parametrize(
    ("nominal", "message"),
    [
        (raises, f"LinAlgError: Singular matrix ({__file__}, line {raises.__code__.co_firstlineno + 1})"),
        (sleeps, "no answer within nominal.timeout, which is 0.5 s"),
        (lambda *_: [np.nan, 0, 0], "nan"),
        (print, "NoneType"),
    ],
    ids=["raises", "sleeps", "NaN", "None"],
)
def test_a_failing_controller_holds_and_lands(nominal, message):
    rehearsal, _ = fly(*SHORT, nominal=nominal)
    assert rehearsal.outcome.end_reason == "nominal_failed"
    assert message in rehearsal.outcome.detail
    assert rehearsal.min_clearance > 0
    assert rehearsal.touchdown_speed < 0.5


def test_a_slow_controller_is_held_and_its_speed_changes_no_rehearsal(tmp_path):
    asked = []

    def control(pause, t, position, velocity):
        asked.append(t)
        time.sleep(pause * random.random())
        return np.sin(9 * t), 0, -velocity[2]

    quick, ticks = fly(*SHORT, "nominal.rate=20", nominal=functools.partial(control, 0.0))
    assert np.diff(asked) == pytest.approx(0.05, abs=0.005)
    held = answers(ticks)
    assert len(held) >= 100
    assert len({answer.acceleration for answer in held}) == len(asked)
    assert max(answer.age for answer in held) == pytest.approx(0.04)

    scenario = load_scenario("sphere", [*SHORT, "nominal.rate=20"])
    slow = rehearse(scenario, folder=tmp_path, nominal=functools.partial(control, 0.08))
    assert slow.outcome.completed
    assert np.array_equal(slow.truth, quick.truth)
    assert replay(tmp_path / "flight.mcap").differing_ticks == 0


def test_a_rehearsed_delay_hovers_first_and_then_acts_late():
    rehearsal, ticks = fly(*SHORT, "nominal.rate=20", "nominal.rehearsed_delay=0.04", nominal=lambda *_: (1, 0, 0))
    held = answers(ticks)
    assert rehearsal.outcome.completed
    assert [answer.acceleration for answer in held[3:5]] == [None, (1, 0, 0)]
    assert min(answer.age for answer in held[4:]) == pytest.approx(0.04)


def test_a_controller_that_never_answered_has_not_completed():
    rehearsal, _ = fly(*SHORT, "nominal.timeout=5", "nominal.rehearsed_delay=2", nominal=lambda *_: ZERO)
    assert rehearsal.outcome.end_reason == "nominal_failed"
    assert "no answer in all" in rehearsal.outcome.detail


@pytest.mark.long
def test_an_endless_loop_does_not_outlive_its_flight():
    threads = []

    def spins(t, position, velocity):
        threads.append(threading.current_thread())
        while True:
            time.sleep(0.01)

    assert fly(*SHORT, "nominal.timeout=0.05", nominal=spins)[0].outcome.end_reason == "nominal_failed"
    threads[0].join(10)
    assert not threads[0].is_alive()


def test_the_fourth_argument_tells_of_attitude_obstacles_and_filter():
    seen = []

    def ram(t, position, velocity, context):
        seen.append((position, context))
        return 3 * (context.obstacles[0].position - position) - 2 * velocity

    moving = "sphere[0].path=[[20,0,2,1]]"
    rehearsal, ticks = fly("mission.waypoints=[[-1.5,0,1]]", "nominal.duration=3", moving, nominal=ram)
    sphere = load_scenario("sphere", [moving]).obstacles[0]
    asking = [index for index, tick in enumerate(ticks) if tick.decision.answer]
    for index, (position, context) in zip(asking, seen, strict=True):
        before = ticks[index - 1].decision.filtering
        obstacle = context.obstacles[0]
        center, velocity, *_ = sphere.motion(ticks[index].decision.filtering.t)
        assert (obstacle.name, obstacle.radius) == ("sphere[0]", sphere.radius + sphere.margin)
        assert [*obstacle.position, *obstacle.velocity] == pytest.approx([*center, *velocity], abs=1e-6)
        assert obstacle.clearance == pytest.approx(np.linalg.norm(position - center) - obstacle.radius)
        assert context.filter.filtered == pytest.approx(np.add(before.filtered, before.disturbance))
        assert (context.filter.status, context.filter.by_barrier) == (before.status, before.by_barrier)
    assert any(context.filter.by_barrier for _, context in seen)
    attitudes = np.array([context.attitude for _, context in seen])
    times = [ticks[index].inputs.t for index in asking]
    true = np.column_stack(
        [np.interp(times, rehearsal.truth[:, 0], rehearsal.truth[:, column]) for column in (7, 8, 9)]
    )
    assert true[:, 1].max() > 0.15
    assert np.abs(attitudes - true).mean(axis=0).max() < 0.04


def passing_on(function):
    return functools.wraps(function)(lambda *arguments: function(*arguments))


class Stateful:
    def __call__(self, t, position, velocity, context):
        return len(context.obstacles), 0, 0


@pytest.mark.parametrize(
    "function",
    [
        lambda t, position, velocity: (1, 0, 0),
        lambda t, position, velocity, gain=1: (gain, 0, 0),
        lambda *arguments: (len(arguments) - 2, 0, 0),
        lambda t, position, velocity, extra, gain=1: (gain * len(extra.obstacles), 0, 0),
        Stateful(),
        passing_on(Stateful().__call__),
        passing_on(lambda t, position, velocity: (1, 0, 0)),
    ],
)
def test_only_a_function_that_needs_a_fourth_argument_gets_one(function):
    assert ControllerCaller(function, load_scenario()).reply(REQUEST).answer.acceleration == (1, 0, 0)


@pytest.mark.parametrize("nominal", [lambda t, position: ZERO, "control"])
def test_what_cannot_be_called_is_refused_before_the_flight(nominal, tmp_path):
    with pytest.raises(InputError, match="nominal: "):
        rehearse(load_scenario(), folder=tmp_path, nominal=nominal)
    assert not list(tmp_path.iterdir())


def scenario_with(folder, code):
    (folder / "mine.py").write_text(code)
    return load_scenario("own-controller", [f"nominal.function={json.dumps(f'{folder}/mine.py:control')}"])


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("\nimport absent", r"No module named 'absent' \(.*mine.py, line 2\)"),
        ("def control(:", r"SyntaxError.*mine.py, line 1"),
        ("import os; os._exit(7)", "on loading, its process died with exit code 7"),
    ],
)
def test_a_controller_that_cannot_load_says_why(tmp_path, code, message):
    with pytest.raises(InputError, match=message), in_process(scenario_with(tmp_path, code)):
        pass


def test_its_process_prints_saves_and_is_not_misled_by_the_users_files(tmp_path, monkeypatch, capsys):
    for name in ("flight", "sim", "cfsafe", "queue"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('not ours')")
    (tmp_path / "beside.py").write_text("GAIN = 3")
    monkeypatch.chdir(tmp_path)
    code = """
import atexit, os, beside
atexit.register(lambda: open("saved", "w").close())
def control(t, position, velocity):
    print("θ is fine")
    os.write(1, b"as native code does")
    return beside.GAIN, 0, 0
"""
    with in_process(scenario_with(tmp_path, code)) as host:
        host.ask(REQUEST)
        assert host.replies.get(timeout=60).answer.acceleration == (3, 0, 0)
    assert "θ is fine" in capsys.readouterr().err
    assert (tmp_path / "saved").exists()


@pytest.mark.long
def test_the_command_outlives_a_segmentation_fault(tmp_path):
    scenario = scenario_with(tmp_path, "import ctypes\ndef control(*_):\n    ctypes.string_at(0)")
    overrides = sets([*SHORT, f"nominal.function={json.dumps(scenario.nominal.function)}"])
    done = run_cfsafe_process("rehearse", "own-controller", *overrides, "--json", cwd=tmp_path)
    result = json.loads(done.stdout)
    assert (done.returncode, result["end_reason"]) == (4, "nominal_failed")
    assert "Segmentation" in result["detail"]
    assert 'mine.py", line 3' in done.stderr


def test_the_mpc_example_goes_round_the_sphere_to_its_goal(monkeypatch):
    monkeypatch.setattr("sys.argv", ["mpc.py"])
    example = runpy.run_path(ROOT / "examples" / "mpc.py")
    rehearsal = example["flown"]
    assert rehearsal.outcome.completed
    assert rehearsal.min_clearance > 0
    assert rehearsal.outcome.barrier_share < 0.3
    assert np.linalg.norm(rehearsal.truth[:, 1:4] - example["GOAL"], axis=1).min() < 0.1


def test_a_followed_sphere_is_given_where_it_was_estimated():
    followed = ["position.source=mocap", "sphere[0].body=wand", "sphere[0].max_speed=1", "sphere[0].max_acceleration=2"]
    scenario = load_scenario("sphere", followed)
    assert make_context(scenario, REQUEST).obstacles == ()
    state = replace(REQUEST.state, bodies=(Body("wand", (-1.5, 2.0, 1.0), (0.0, 0.5, 0.0), 0.1, 0.0),))
    (seen,) = make_context(scenario, REQUEST._replace(state=state)).obstacles
    assert [*seen.position, *seen.velocity] == pytest.approx([-1.5, 2.05, 1, 0, 0.5, 0])
    assert seen.growth > 0
    assert seen.shape.center == tuple(seen.nearest) == tuple(seen.position)
    assert seen.age == 0.1
    assert seen.clearance == pytest.approx(2.05 - seen.radius)
