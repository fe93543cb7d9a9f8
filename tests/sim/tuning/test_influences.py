"""Which uncertainty matters, and when that is only chance."""

import random

import pytest

from cfsafe.sim.tuning.statistics import chance_influence, influences
from cfsafe.sim.tuning.trials import FACTORS, Result, draw


def standing_out(run, effect):
    """Of 50 rammed flights, whose clearance is noise but for the first factor's `effect`."""
    noise = random.Random(f"noise {run}")
    trials = [draw("ram", 50 * run + index) for index in range(50)]
    flights = [(trial, Result(effect * trial.shares[0] + noise.random(), "completed")) for trial in trials]
    return [name for name, value in influences(flights).items() if abs(value) > chance_influence(flights)]


def test_noise_stands_out_in_one_tuning_of_twenty():
    assert sum(bool(standing_out(run, 0.0)) for run in range(400)) == pytest.approx(20, abs=9)  # two deviations


def test_a_real_effect_stands_out():
    assert all(standing_out(run, 2.0)[0] == next(iter(FACTORS)) for run in range(20))
