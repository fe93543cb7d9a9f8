"""The whole rehearsal loop beside bare PyBullet, the Gymnasium environment beside it, and two workers beside one."""

import statistics
import time
from time import perf_counter as now
from types import SimpleNamespace

import gymnasium
import numpy as np

from cfsafe.flight.settings.loading import load_scenario
from cfsafe.sim.rehearsal import rehearse
from cfsafe.sim.tuning.runner import Runner
from cfsafe.sim.tuning.trials import draw
from cfsafe.sim.twin.bullet import load_pybullet


def bare_speed(seconds=20):
    """Times real time for one body at 500 Hz, with forces applied and state read each step."""
    bullet = load_pybullet()
    bullet.connect(bullet.DIRECT)
    bullet.setTimeStep(0.002)
    bullet.setGravity(0, 0, -9.81)
    body = bullet.createMultiBody(0.03, bullet.createCollisionShape(bullet.GEOM_SPHERE, radius=0.05))
    began = time.process_time()
    for _ in range(500 * seconds):
        bullet.applyExternalForce(body, -1, (0, 0, 0.2943), (0, 0, 0), bullet.LINK_FRAME)
        bullet.applyExternalTorque(body, -1, (0, 0, 1e-7), bullet.LINK_FRAME)
        bullet.stepSimulation()
        bullet.getBasePositionAndOrientation(body)
        bullet.getBaseVelocity(body)
    elapsed = time.process_time() - began
    bullet.disconnect()
    return seconds / elapsed


def rehearsal_speed(scenario):
    """Set-up and pre-flight are timed, but only the flight counts as simulated time."""
    began = time.process_time()
    return rehearse(scenario).truth[-1, 0] / (time.process_time() - began)


def tick_rates():
    """Per second, during a controller's turn: a rehearsal's ticks, with a built-in one, and the environment's steps."""
    settings, times = {"mission.waypoints": [[-1.5, 0, 1]], "nominal.duration": 10}, []
    watch = SimpleNamespace(failure="", record=lambda tick: tick.decision.phase == "mission" and times.append(now()))
    rehearse(load_scenario("sphere", settings | {"nominal.kind": "pilot"}), recorder=watch)
    env, hover = gymnasium.make("cfsafe.gym:Flight-v0", overrides=settings), np.zeros(3, np.float32)
    env.reset(seed=0)
    began = now()
    for _ in range(900):
        env.step(hover)
    return 900 / (times[900] - times[0]), 900 / (now() - began)


def flights_per_second(scenario, workers):
    with Runner(scenario, workers=workers) as runner:
        runner.run("warm-up", [draw("mission", seed) for seed in range(4)])
        began = time.perf_counter()
        runner.run("timed", [draw("mission", seed) for seed in range(100, 140)])
        return 40 / (time.perf_counter() - began)


if __name__ == "__main__":
    sphere = load_scenario()
    rehearse(sphere)  # loads the compiled twin, once for the process
    pairs = [(bare_speed(), rehearsal_speed(sphere)) for _ in range(11)]
    bare, ours = (statistics.median(column) for column in zip(*pairs, strict=True))
    print(f"times real time: bare PyBullet {bare:.0f}, rehearsal {ours:.1f}, ratio {ours / bare:.3f}")
    ticks, steps = (statistics.median(column) for column in zip(*(tick_rates() for _ in range(11)), strict=True))
    print(
        f"a second: {ticks:.0f} ticks of a rehearsal, {steps:.0f} steps of the environment, ratio {steps / ticks:.2f}"
    )
    one, two = flights_per_second(sphere, 1), flights_per_second(sphere, 2)
    print(f"flights a second: one worker {one:.2f}, two {two:.2f}, ratio {two / one:.2f}")
