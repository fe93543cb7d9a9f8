"""Trains a linear policy behind the filter by random search, and flies it: `python policy.py [URI]`."""

import sys

import gymnasium
import numpy as np

import cfsafe
from cfsafe.gym import controller

scenario = cfsafe.load_scenario("sphere", {"nominal.duration": 4, "mission.waypoints": [[-1.5, 0, 1]]})
GOAL = np.array([1.5, 0.5, 1.0])
env = gymnasium.make("cfsafe.gym:Flight-v0", scenario=scenario, goal=GOAL)


def policy_with(gains: np.ndarray):
    return lambda observation: gains[0] * (GOAL - observation[:3]) - gains[1] * observation[3:]


def score(gains: np.ndarray) -> float:
    (observation, _), total, is_over = env.reset(seed=0), 0.0, False
    while not is_over:
        observation, reward, terminated, truncated, _ = env.step(policy_with(gains)(observation))
        total, is_over = total + reward, terminated or truncated
    return total


best = controller(policy_with(max(np.random.default_rng(0).uniform(0.5, 5.0, (8, 2)), key=score)))
flown = cfsafe.fly(scenario, sys.argv[1], nominal=best) if sys.argv[1:] else cfsafe.rehearse(scenario, nominal=best)
print(flown.outcome.end_reason, f"with a least clearance of {flown.min_clearance:.2f} m")
