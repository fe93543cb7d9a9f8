"""Scenarios of several drones, and how a test judges one. It uses none of the project's own geometry."""

import cmath
import itertools
import math

import numpy as np

from cfsafe import load_scenario

HEAD_ON = [[(-1, 0, 1), (1, 0, 1)], [(1, 0, 1), (-1, 0, 1)]]


def ring(count, radius=1.6):
    """Routes on which each drone crosses a circle to the opposite place."""
    places = [cmath.rect(radius, math.tau * index / count) for index in range(count)]
    return [[(side * at.real, side * at.imag, 1.0) for side in (1, -1)] for at in places]


def drones(routes, **keys):
    """The `[[drone]]` tables for these routes, named a, b, c and so on. Each starts under its first waypoint."""
    return [
        {"name": name, "start": [*route[0][:2], 0], "waypoints": [list(point) for point in route], **keys}
        for name, route in zip("abcdefghijk", routes, strict=False)
    ]


def scene(routes, **overrides):
    """A scenario with these routes, in the room of `swap`. A key's `__` stands for its dot."""
    return load_scenario("swap", {"drone": drones(routes)} | {k.replace("__", "."): v for k, v in overrides.items()})


def least_ratio(paths, axes=(0.25, 0.25, 0.75)):
    """The least distance between any two paths (rows of t, x, y, z), over the ellipsoid's radius that way."""
    pairs = itertools.combinations(paths, 2)
    return min(np.linalg.norm((path[:, 1:4] - other[:, 1:4]) / axes, axis=1).min() for path, other in pairs)


def read_truths(folder):
    return [np.loadtxt(path, delimiter=",", skiprows=1) for path in sorted(folder.glob("truth-*.csv"))]
