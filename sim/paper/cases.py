"""The three cases, with the paper's parameters."""

import functools
import math
import time
from dataclasses import dataclass

import numpy as np
import sympy

from cfsafe.flight.theory.barriers import Hocbf1, Hocbf2, Zeroing
from cfsafe.flight.theory.control import InfeasibleError, SafetyCondition, Stabilizer
from cfsafe.flight.theory.lyapunov import Hoclf
from cfsafe.flight.theory.system import System
from cfsafe.flight.vectors import Array
from cfsafe.sim.paper.plants import MASS, MAX_FORCE, STEP, WEIGHT, PointMass

OBSTACLE, GOAL = np.array([1.0, 1.0, 3.0]), np.array([3.0, 3.0, 2.0])
RADIUS, MARGIN = 2.35, 0.15  # m
DURATION = 8.0  # s
PUBLISHED = {  # effort in N·s, time in s, solve time in ms
    "hocbf1": (400.92, 4.0, 6.11),
    "hocbf2": (383.18, 6.5, 6.87),
    "zeroing": (399.28, 4.0, 6.26),
}
_HAND_OVER = 0.25  # m
_ARRIVED = 0.1  # m
_RECOVERY = 0.01  # m²


@dataclass(frozen=True)
class Run:
    t: Array
    positions: Array
    forces: Array  # N, size of the rotors' force
    solve_time: float  # s, median

    @property
    def h(self) -> Array:
        return np.asarray(np.square(self.positions - OBSTACLE).sum(axis=1) - (RADIUS + MARGIN) ** 2)

    @property
    def lyapunov(self) -> Array:
        return np.asarray(np.square(self.positions - GOAL).sum(axis=1))

    def figures(self) -> dict[str, float | None]:
        away = np.flatnonzero(self.lyapunov > _ARRIVED**2)[-1] + 1
        least = float(self.h.min())
        return {
            "effort": float(self.forces.sum() * STEP),
            "time": float(self.t[away]) if away < len(self.t) else None,
            "min_h": least,
            "min_distance": math.sqrt(least + (RADIUS + MARGIN) ** 2) - RADIUS,  # to the obstacle itself
            "solve_time": self.solve_time,
        }


@functools.cache
def _problem() -> tuple[Stabilizer, dict[str, SafetyCondition]]:
    """The input is the force beyond what holds the weight."""
    p, v = sympy.Matrix(sympy.symbols("p:3")), sympy.Matrix(sympy.symbols("v:3"))
    system = System([*p, *v], [*v, 0, 0, 0], sympy.zeros(3).col_join(sympy.eye(3) / MASS))
    to_goal, to_obstacle = p - sympy.Matrix(GOAL), p - sympy.Matrix(OBSTACLE)
    h = to_obstacle.dot(to_obstacle) - (RADIUS + MARGIN) ** 2
    barriers = {
        "hocbf1": Hocbf1([2, 10], max_rate=0.5 / STEP),
        "hocbf2": Hocbf2([10, -10]),
        "zeroing": Zeroing([10, 10]),
    }
    conditions = {name: SafetyCondition(system, h, barrier) for name, barrier in barriers.items()}
    return Stabilizer(system, to_goal.dot(to_goal), Hoclf([-10, -11])), conditions


def _nominal(x: Array, cross_damping: float) -> Array:
    error, velocity = x[:3] - GOAL, x[3:]
    distance = max(float(np.linalg.norm(error)), 1e-9)
    across = velocity - error * (error @ velocity) / distance**2
    sontag = _problem()[0].control(x) - MASS * cross_damping * across
    linear = -MASS * (10.0 * error + 11.0 * velocity)  # with the HOCLF's own gains
    share = min(max(2.0 * distance / _HAND_OVER - 1.0, 0.0), 1.0)
    return np.asarray(linear + share * share * (3.0 - 2.0 * share) * (sontag - linear))


def _filtered(name: str, x: Array, nominal: Array) -> Array:
    conditions = _problem()[1]
    safety = conditions[name if conditions[name].chain(x).derivatives[0] > _RECOVERY else "zeroing"]
    try:
        return safety.constrained(x, nominal, WEIGHT - MAX_FORCE, WEIGHT + MAX_FORCE)
    except InfeasibleError:
        return np.asarray(WEIGHT - MAX_FORCE * np.sign(safety.row(x).d))


def run_case(name: str, plant: PointMass, cross_damping: float) -> Run:
    """From rest at the origin."""
    steps = round(DURATION / STEP)
    positions, forces, solve_times = np.empty((steps, 3)), np.empty(steps), np.empty(steps)
    for k in range(steps):
        positions[k], nominal = plant.state[:3], _nominal(plant.state, cross_damping)
        began = time.perf_counter()
        force = _filtered(name, plant.state, nominal) - WEIGHT
        solve_times[k] = time.perf_counter() - began
        forces[k] = plant.step(force * min(1.0, MAX_FORCE / max(float(np.linalg.norm(force)), 1e-9)))
    return Run(np.linspace(0.0, DURATION, steps, endpoint=False), positions, forces, float(np.median(solve_times)))
