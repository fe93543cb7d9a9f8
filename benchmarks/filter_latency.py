"""Time SafetyFilter.step beside cbfpy on the same seeded states, in one run.

    pip install . "cbfpy[elastiqp]==0.1.0"
    python benchmarks/filter_latency.py [CASE…]   # a number of spheres, or a region's name

cbfpy runs in its fastest set-up: the elastiqp backend, with the CPU settings that its README advises. It
solves the textbook row in an acceleration box. Each round has a fresh process. In it the contenders take turns
every few milliseconds, because a shared processor can halve its speed from one second to the next.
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
STATES, PASSES, ROUNDS = 500, 10, 9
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
        distance, _, away = region.solid.closest_point(0.0, tuple(position))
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


def measure(case):
    """For each contender: its start-up in seconds, and the µs of each step of each pass over the states."""
    began = time.perf_counter()
    import numpy  # noqa: F401 (both need it, so it counts for both)

    shared = time.perf_counter() - began
    shapes, states = region_scene(case) if case in REGIONS else scene(int(case))
    steps, start_ups = [], []
    for contender in (ours, peer):
        began = time.perf_counter()
        steps.append(contender(shapes))
        steps[-1](*states[0])
        start_ups.append(shared + time.perf_counter() - began)
    passes = [[[timed(step, state) for state in states] for step in steps] for _ in range(PASSES)]
    return start_ups, passes


def timed(step, state):
    began = time.perf_counter()
    step(*state)
    return 1e6 * (time.perf_counter() - began)


def in_fresh_process(case):
    command = [sys.executable, __file__, "--measure", str(case)]
    output = subprocess.check_output(command, env=os.environ | CPU_SETTINGS, text=True)
    return json.loads(output.splitlines()[-1])


def p99(passes, side):
    return statistics.quantiles([duration for pair in passes for duration in pair[side]], n=100)[98]


def main():
    print("shapes     figure           cfsafe     cbfpy   ratio")
    for case in sys.argv[1:] or (*SPHERES, *REGIONS):
        start_ups, rounds = zip(*(in_fresh_process(case) for _ in range(ROUNDS)), strict=True)
        figures = {
            "median, µs": [list(map(statistics.median, pair)) for passes in rounds for pair in passes],
            "p99, µs": [(p99(passes, 0), p99(passes, 1)) for passes in rounds],
        }
        if case not in REGIONS:  # whose scene has imported us already
            figures["start-up, s"] = start_ups
        for figure, pairs in figures.items():
            mine, theirs = map(statistics.median, zip(*pairs, strict=True))
            ratio = statistics.median(first / second for first, second in pairs)
            print(f"{case!s:9}  {figure:13} {mine:9.3f} {theirs:9.3f} {ratio:7.3f}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        print(json.dumps(measure(sys.argv[2])))
    else:
        main()
