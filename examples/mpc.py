"""A small model-predictive controller behind the filter.

python examples/mpc.py        rehearses it
python examples/mpc.py URI    flies it
"""

import sys

import daqp
import numpy as np

import cfsafe

GOAL = np.array([1.5, 0.3, 1.0])  # m
STEPS, STEP = 15, 0.1  # the horizon, and one step in s
MAX_ACCELERATION, SPARE = 2.5, 0.1  # m/s² on each axis; m kept beyond each margin

# A double integrator. The variables are the accelerations of all steps; these give positions and velocities.
TIMES = STEP * np.arange(1, STEPS + 1)
AFTER = np.tril(np.ones((STEPS, STEPS)))
TO_VELOCITY = np.kron(STEP * AFTER, np.eye(3))
TO_POSITION = np.kron(STEP * AFTER * (TIMES[:, None] - TIMES + STEP / 2), np.eye(3))
HESSIAN = TO_POSITION.T @ TO_POSITION + 0.6 * TO_VELOCITY.T @ TO_VELOCITY + 0.1 * np.eye(3 * STEPS)
BOUND, SOFT = 0, 8  # kinds of constraint in DAQP


class Mpc:
    def __init__(self):
        self.plan = np.zeros(3 * STEPS)

    def __call__(self, t, position, velocity, context):
        coasting = position + TIMES[:, None] * velocity
        gradient = TO_POSITION.T @ (coasting - GOAL).ravel() + 0.6 * TO_VELOCITY.T @ np.tile(velocity, STEPS)
        expected = coasting + (TO_POSITION @ self.plan).reshape(STEPS, 3)

        # At each step, each obstacle becomes a plane that faces where the last plan put the drone.
        rows, lowest = np.zeros((0, 3 * STEPS)), np.full(3 * STEPS, -MAX_ACCELERATION)
        for obstacle in context.obstacles:
            cores = obstacle.nearest + TIMES[:, None] * obstacle.velocity
            normals = (expected - cores) / np.linalg.norm(expected - cores, axis=1, keepdims=True)
            rows = np.vstack([rows, np.einsum("si,siv->sv", normals, TO_POSITION.reshape(STEPS, 3, -1))])
            lowest = np.append(lowest, obstacle.radius + SPARE - (normals * (coasting - cores)).sum(axis=1))
        highest = np.append(np.full(3 * STEPS, MAX_ACCELERATION), np.full(len(rows), 1e6))
        kinds = np.repeat(np.array([BOUND, SOFT], dtype=np.intc), [3 * STEPS, len(rows)])

        self.plan, _, status, _ = daqp.solve(HESSIAN, gradient, rows, highest, lowest, kinds)
        if status < 0:
            raise RuntimeError(f"the QP failed with status {status}")  # the drone lands
        return self.plan[:3]


scenario = cfsafe.load_scenario("own-controller", ["nominal.rate=20"])
uri = sys.argv[1] if sys.argv[1:] else None
flown = cfsafe.fly(scenario, uri, nominal=Mpc()) if uri else cfsafe.rehearse(scenario, nominal=Mpc())
outcome = flown.outcome
print(f"{outcome.end_reason}: {outcome.detail}")
print(f"Least clearance {flown.min_clearance:.2f} m; a barrier acted on {outcome.barrier_share or 0:.0%} of the ticks.")
