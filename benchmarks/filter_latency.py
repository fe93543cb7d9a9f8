"""Time SafetyFilter.step beside cbfpy on the same seeded states, in one run.

    pip install . "cbfpy[elastiqp]==0.1.0"
    python benchmarks/filter_latency.py

cbfpy runs in its fastest set-up: the elastiqp backend, with the CPU settings that its README advises. It
solves the textbook row in an acceleration box. Each measurement has a fresh process, and the contenders
take turns, so that noise hits both alike.
"""

import json
import os
import statistics
import subprocess
import sys
import time

SPHERES = (1, 10, 100)
RADIUS = 0.25  # m
STATES, CALLS, ROUNDS = 500, 5000, 5
CPU_SETTINGS = {
    "JAX_PLATFORMS": "cpu",
    "JAX_ENABLE_X64": "1",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false",
    "OPENBLAS_NUM_THREADS": "1",
}


def scene(count):
    """One sphere per 8 m³, and admissible states that drift at a sphere from 2 to 60 cm away."""
    import numpy as np

    random = np.random.default_rng(count)
    centers = random.uniform(-1, 1, (count, 3)) * np.cbrt(count)
    states = []
    while len(states) < STATES:
        away = random.normal(size=3)
        away /= np.linalg.norm(away)
        position = random.choice(centers) + away * (RADIUS + random.uniform(0.02, 0.6))
        velocity = random.normal(-0.4 * away, 0.4)
        offsets = position - centers
        h = np.square(offsets).sum(axis=1) - RADIUS**2
        if min(h.min(), (2 * offsets @ velocity + 3 * h).min()) > 0:
            states.append((position, velocity, np.concatenate([position, velocity]), random.normal(-away, 1.5)))
    return centers, states


def ours(centers):
    from cfsafe import SafetyFilter, Sphere

    guard = SafetyFilter([Sphere(center=tuple(center), radius=RADIUS) for center in centers.tolist()])
    return lambda position, velocity, _, nominal: guard.step(position, velocity, nominal).acceleration


def peer(centers):
    import cbfpy
    import jax.numpy as jnp
    import numpy as np

    class PointMass(cbfpy.CBFConfig):
        def f(self, state):
            return jnp.pad(state[3:], (0, 3))

        def g(self, state):
            return jnp.eye(6, 3, k=-3)

        def h_2(self, state):
            return jnp.square(state[:3] - centers).sum(axis=1) - RADIUS**2

        def alpha(self, level):
            return 3.0 * level

        alpha_2 = alpha

    limit = np.full(3, 5.0)
    config = PointMass(n=6, m=3, u_min=-limit, u_max=limit, backend="elastiqp", solver_tol=1e-5)
    step = cbfpy.CBF.from_config(config).safety_filter
    return lambda _, __, state, nominal: np.asarray(step(state, nominal))


def measure(contender, count):
    began = time.perf_counter()
    import numpy  # noqa: F401 (both need it, so it counts for both)

    start_up = time.perf_counter() - began
    centers, states = scene(count)
    began = time.perf_counter()
    step = {"cfsafe": ours, "cbfpy": peer}[contender](centers)
    step(*states[0])
    start_up += time.perf_counter() - began
    durations = []
    for call in range(CALLS):
        state = states[call % STATES]
        began = time.perf_counter()
        step(*state)
        durations.append(1e6 * (time.perf_counter() - began))
    return statistics.median(durations), statistics.quantiles(durations, n=100)[98], start_up


def in_fresh_process(contender, count):
    command = [sys.executable, __file__, contender, str(count)]
    output = subprocess.check_output(command, env=os.environ | CPU_SETTINGS, text=True)
    return json.loads(output.splitlines()[-1])


def main():
    print("spheres  figure           cfsafe     cbfpy   ratio")
    for count in SPHERES:
        rounds = [[in_fresh_process(name, count) for name in ("cfsafe", "cbfpy")] for _ in range(ROUNDS)]
        for column, figure in enumerate(("median, µs", "p99, µs", "start-up, s")):
            mine, theirs = (statistics.median(pair[side][column] for pair in rounds) for side in (0, 1))
            print(f"{count:7}  {figure:13} {mine:9.3f} {theirs:9.3f} {mine / theirs:7.3f}")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        print(json.dumps(measure(sys.argv[1], int(sys.argv[2]))))
    else:
        main()
