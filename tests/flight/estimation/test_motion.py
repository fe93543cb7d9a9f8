"""The Kalman filter by itself, on poses that err just as it expects."""

import math

import numpy as np
import pytest

from cfsafe.flight.estimation.motion import Motion
from cfsafe.flight.vectors import GRAVITY


def pulled(seed):
    """Through a swing, with a gap in the inertial data."""
    chance, motion = np.random.default_rng(seed), Motion(0.0, (0.0, 0.0, 1.0), 0.01, 0.0, 0.0)
    for t in np.arange(1, 40) / 50:
        if 0.2 < t < 0.3:
            motion.coast(t, (0.0, 0.0, 0.0), 1e-4, 0.01)
        else:
            motion.predict(t, (5 * math.sin(6 * t), 0.0, GRAVITY), 0.0, 1e-5, 0.0, 0.01)
        expected = motion.innovation(t, motion.position, 0.003)
        miss = chance.multivariate_normal(np.zeros(3), np.linalg.inv(expected.weights))
        motion.correct(expected._replace(miss=tuple(miss)), 0.95)
    return motion


def test_a_sound_tracks_pull_has_a_chi_squared_of_three_degrees_of_freedom():
    found = [pulled(seed).pull_chi_squared for seed in range(300)]
    assert (np.mean(found), np.var(found)) == pytest.approx((3, 6), rel=0.2)


def test_no_pull_is_left_after_an_undo():
    motion = pulled(0)
    motion.undo()
    assert motion.recent_pull == (0, 0) and motion.pull_chi_squared == 0
