import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import cfsafe
from cfsafe.gym import controller
from tests.support import ROOT, STRICT_WARNINGS, fault

SHORT = {"nominal.duration": 3}


def make(**options):
    return gymnasium.make("cfsafe.gym:Flight-v0", **{"scenario": "sphere", "overrides": SHORT} | options)


def ram(observation):
    return np.clip(4 * (np.array([-1.5, 0, 1]) - observation[:3]) - 2 * observation[3:], -8, 8)


def episode(env, policy, seed=0):
    observation = env.reset(seed=seed)[0]
    steps = []
    while not (steps and any(steps[-1][2:4])):
        steps.append(env.step(policy(observation)))
        observation = steps[-1][0]
    return steps


@pytest.mark.filterwarnings(*STRICT_WARNINGS, "ignore:.*symmetric and normalized")
@pytest.mark.long
def test_gymnasiums_own_check_passes():
    check_env(make().unwrapped)


def test_the_filter_is_on_and_tells_when_it_steps_in():
    steps = episode(make(), ram)
    _, reward, terminated, truncated, info = steps[-1]
    assert (terminated, truncated, info["end_reason"]) == (False, True, "completed")
    assert len(steps) == pytest.approx(301, abs=1)  # 3 s at 100 Hz; the mission starts and ends between two ticks
    assert min(info["clearance"] for *_, info in steps) > 0 > reward
    assert any(info["intervened"] and info["filtered"][0] > info["wanted"][0] + 1 for *_, info in steps)


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"filter": False}, "violated"), ({"overrides": [fault("interrupt", at=8.0)]}, "interrupted")],
)
def test_a_violation_or_a_failsafe_terminates(options, reason):
    env = make(**options)
    *_, terminated, _, info = episode(env, ram)[-1]
    assert terminated
    assert info["end_reason"] == reason
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(np.zeros(3))


@pytest.mark.parametrize("rate", [100, 20])
def test_a_policy_sees_and_does_the_same_as_a_controller(rate):
    seen = []
    settings = SHORT | {"nominal.rate": rate}
    cfsafe.rehearse("sphere", 5, nominal=controller(lambda now: seen.append(now) or ram(now)), overrides=settings)
    stepped = [step[0] for step in episode(make(overrides=settings), ram, seed=5)]
    assert np.array_equal(stepped[: len(seen) - 2], seen[1:-1])
    assert len(seen) > 2.9 * rate


def test_an_action_that_is_not_finite_is_refused():
    (env := make().unwrapped).reset()
    with pytest.raises(cfsafe.InputError, match="nan"):
        env.step([np.nan, 0, 0])
    assert env.step(cfsafe.Setpoint(yaw=1.0))[0].shape == (6,)


@pytest.mark.long
def test_the_example_trains_a_policy_and_flies_it():
    printed = subprocess.check_output([sys.executable, ROOT / "examples" / "policy.py"], text=True)
    assert printed.startswith("completed with a least clearance of 0.")
