"""Flies the paper's example past a sphere, with its parameters and each of its three barriers."""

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
from cfsafe.flight.vectors import Array, clamped
from cfsafe.sim.paper.plants import MASS, MAX_FORCE, STEP, WEIGHT, PointMass

OBSTACLE = np.array([1.0, 1.0, 3.0])  # m, its centre
GOAL = np.array([3.0, 3.0, 2.0])  # m
RADIUS = 2.35  # m
MARGIN = 0.15  # m
DURATION = 8.0  # s
PUBLISHED = {  # effort in N·s, time in s, solve time in ms
    "hocbf1": (400.92, 4.0, 6.11),
    "hocbf2": (383.18, 6.5, 6.87),
    "zeroing": (399.28, 4.0, 6.26),
}
_STIFFNESS = 10.0  # 1/s², the HOCLF's gain on V
_DAMPING = 11.0  # 1/s, and on its rate
_HAND_OVER = 0.25  # m from the goal, within which Sontag's law blends into a linear one with the same gains
_ARRIVED = 0.1  # m from the goal
_MIN_RECIPROCAL_H = 0.01  # m²; with less, the zeroing barrier takes over, as a reciprocal one is undefined at 0


@dataclass(frozen=True)
class PaperRun:
    """The flight of one case, at each step."""

    t: Array
    positions: Array
    forces: Array  # N, size of the rotors' force
    solve_time: float  # s, median

    @property
    def h(self) -> Array:
        """The barrier function, in m²."""
        return np.asarray(np.square(self.positions - OBSTACLE).sum(axis=1) - (RADIUS + MARGIN) ** 2)

    @property
    def lyapunov(self) -> Array:
        """V, the squared distance from the goal."""
        return np.asarray(np.square(self.positions - GOAL).sum(axis=1))

    def figures(self) -> dict[str, float | None]:
        """The numbers that are compared with the paper's. The time is None if the drone has not arrived for good."""
        arrival = np.flatnonzero(self.lyapunov > _ARRIVED**2)[-1] + 1
        min_h = float(self.h.min())
        return {
            "effort": float(self.forces.sum() * STEP),
            "time": float(self.t[arrival]) if arrival < len(self.t) else None,
            "min_h": min_h,
            "min_distance": math.sqrt(min_h + (RADIUS + MARGIN) ** 2) - RADIUS,  # to the obstacle itself
            "solve_time": self.solve_time,
        }


@functools.cache
def _problem() -> tuple[Stabilizer, dict[str, SafetyCondition]]:
    """The stabiliser, and the safety condition of each case. The input is the force beyond what holds the weight."""
    p = sympy.Matrix(sympy.symbols("p:3"))
    v = sympy.Matrix(sympy.symbols("v:3"))
    system = System([*p, *v], [*v, 0, 0, 0], sympy.zeros(3).col_join(sympy.eye(3) / MASS))
    from_goal = p - sympy.Matrix(GOAL)
    from_obstacle = p - sympy.Matrix(OBSTACLE)
    h = from_obstacle.dot(from_obstacle) - (RADIUS + MARGIN) ** 2
    barriers = {
        "hocbf1": Hocbf1([2, 10], max_rate=0.5 / STEP),
        "hocbf2": Hocbf2([10, -10]),
        "zeroing": Zeroing([10, 10]),
    }
    conditions = {name: SafetyCondition(system, h, barrier) for name, barrier in barriers.items()}
    return Stabilizer(system, from_goal.dot(from_goal), Hoclf([-_STIFFNESS, -_DAMPING])), conditions


def _nominal(x: Array, cross_damping: float) -> Array:
    """The stabilising input: Sontag's law with damping across the line to the goal, and a linear law near the goal."""
    stabilizer, _ = _problem()
    error = x[:3] - GOAL
    velocity = x[3:]
    distance = max(float(np.linalg.norm(error)), 1e-9)
    cross_velocity = velocity - error * (error @ velocity) / distance**2
    sontag = stabilizer.control(x) - MASS * cross_damping * cross_velocity
    linear = -MASS * (_STIFFNESS * error + _DAMPING * velocity)
    ramp = clamped(2.0 * distance / _HAND_OVER - 1.0, 0.0, 1.0)
    smoothstep = ramp * ramp * (3.0 - 2.0 * ramp)
    return np.asarray(linear + smoothstep * (sontag - linear))


def _filtered(name: str, x: Array, nominal: Array) -> Array:
    """The safe input that is nearest to the nominal; if there is none, the one that does most for the barrier."""
    _, conditions = _problem()
    h = conditions[name].chain(x).derivatives[0]
    safety = conditions[name if h > _MIN_RECIPROCAL_H else "zeroing"]
    try:
        return safety.constrained(x, nominal, WEIGHT - MAX_FORCE, WEIGHT + MAX_FORCE)
    except InfeasibleError:
        return np.asarray(WEIGHT - MAX_FORCE * np.sign(safety.row(x).d))


def run_case(name: str, plant: PointMass, cross_damping: float) -> PaperRun:
    """Flies the case with the barrier of that name, from rest at the origin."""
    steps = round(DURATION / STEP)
    positions = np.empty((steps, 3))
    forces = np.empty(steps)
    solve_times = np.empty(steps)
    for k in range(steps):
        positions[k] = plant.state[:3]
        nominal = _nominal(plant.state, cross_damping)
        began = time.perf_counter()
        force = _filtered(name, plant.state, nominal) - WEIGHT
        solve_times[k] = time.perf_counter() - began
        saturation = min(1.0, MAX_FORCE / max(float(np.linalg.norm(force)), 1e-9))
        forces[k] = plant.step(saturation * force)
    t = np.linspace(0.0, DURATION, steps, endpoint=False)
    return PaperRun(t, positions, forces, solve_time=float(np.median(solve_times)))
