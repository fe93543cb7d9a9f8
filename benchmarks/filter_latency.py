"""Time SafetyFilter.step beside cbfpy on the same seeded states, in one run.

    pip install . "cbfpy[elastiqp]==0.1.0"
    python benchmarks/filter_latency.py [CASE…]   # a number of spheres, or a region's name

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
REGIONS = {
    "ellipsoid": "(x/0.6)**2 + (y/0.3)**2 + ((z - 1)/0.45)**2 - 1",
    "ring": "(sqrt(y**2 + (z - 1)**2) - 0.5)**2 + x**2 - 0.05**2",
    "wavy-wall": "0.3 + 0.2*sin(4*y) + 0.1*cos(3*z) - x",
    "keep-in": "1.5**2 - x**2 - y**2 - (z - 1)**2",
}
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


def region_scene(name):
    """Admissible states that drift at the region's boundary, from 2 to 60 cm away."""
    import numpy as np

    from cfsafe import Region

    random, region, states = np.random.default_rng(0), Region(REGIONS[name]), []
    while len(states) < STATES:
        position = random.uniform((-1.5, -1.5, 0), (1.5, 1.5, 2))
        distance, _, away = region.solid.foot(0.0, tuple(position))
        velocity = random.normal(-0.4 * np.array(away), 0.4)
        if 0.02 < distance < 0.6 and velocity @ away + 3 * distance > 0:
            states.append(
                (position, velocity, np.concatenate([position, velocity]), random.normal(np.negative(away), 1.5))
            )
    return name, states


def ours(shapes):
    """`shapes` is the spheres' centres, or the name of a region."""
    from cfsafe import Region, SafetyFilter, Sphere

    if isinstance(shapes, str):
        guard = SafetyFilter([Region(f"1.0*({REGIONS[shapes]})")])  # not the one that has made the states
    else:
        guard = SafetyFilter([Sphere(center=tuple(center), radius=RADIUS) for center in shapes.tolist()])
    return lambda position, velocity, _, nominal: guard.step(position, velocity, nominal).acceleration


def peer(shapes):
    import cbfpy
    import jax.numpy as jnp
    import numpy as np

    if isinstance(shapes, str):
        import sympy

    class PointMass(cbfpy.CBFConfig):
        def f(self, state):
            return jnp.pad(state[3:], (0, 3))

        def g(self, state):
            return jnp.eye(6, 3, k=-3)

        def h_2(self, state):
            if isinstance(shapes, str):
                return jnp.array([sympy.lambdify(sympy.symbols("x y z"), sympy.S(REGIONS[shapes]), "jax")(*state[:3])])
            return jnp.square(state[:3] - shapes).sum(axis=1) - RADIUS**2

        def alpha(self, level):
            return 3.0 * level

        alpha_2 = alpha

    limit = np.full(3, 5.0)
    config = PointMass(n=6, m=3, u_min=-limit, u_max=limit, backend="elastiqp", solver_tol=1e-5)
    step = cbfpy.CBF.from_config(config).safety_filter
    return lambda _, __, state, nominal: np.asarray(step(state, nominal))


def measure(contender, case):
    began = time.perf_counter()
    import numpy  # noqa: F401 (both need it, so it counts for both)

    start_up = time.perf_counter() - began
    shapes, states = region_scene(case) if case in REGIONS else scene(int(case))
    began = time.perf_counter()
    step = {"cfsafe": ours, "cbfpy": peer}[contender](shapes)
    step(*states[0])
    start_up += time.perf_counter() - began
    durations = []
    for call in range(CALLS):
        state = states[call % STATES]
        began = time.perf_counter()
        step(*state)
        durations.append(1e6 * (time.perf_counter() - began))
    return statistics.median(durations), statistics.quantiles(durations, n=100)[98], start_up


def in_fresh_process(contender, case):
    command = [sys.executable, __file__, contender, str(case)]
    output = subprocess.check_output(command, env=os.environ | CPU_SETTINGS, text=True)
    return json.loads(output.splitlines()[-1])


def main():
    print("shapes     figure           cfsafe     cbfpy   ratio")
    for case in sys.argv[1:] or (*SPHERES, *REGIONS):
        rounds = [[in_fresh_process(name, case) for name in ("cfsafe", "cbfpy")] for _ in range(ROUNDS)]
        for column, figure in enumerate(("median, µs", "p99, µs", "start-up, s")[: 3 - (case in REGIONS)]):
            mine, theirs = (statistics.median(pair[side][column] for pair in rounds) for side in (0, 1))
            print(f"{case!s:9}  {figure:13} {mine:9.3f} {theirs:9.3f} {mine / theirs:7.3f}")


if __name__ == "__main__":
    if sys.argv[1:2] in (["cfsafe"], ["cbfpy"]):
        print(json.dumps(measure(sys.argv[1], sys.argv[2])))
    else:
        main()
