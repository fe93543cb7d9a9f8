"""Checks a formula over the whole arena, before a flight, for what no filter could work with."""

import functools

import numpy as np

from cfsafe.flight.geometry.formula.certificates import Finiteness
from cfsafe.flight.geometry.formula.layouts import Records
from cfsafe.flight.geometry.formula.solid import Solid, solid_for
from cfsafe.flight.geometry.formula.surface import SKIN
from cfsafe.flight.vectors import Vec3, as_text, vector_of

_LONGEST_FLIGHT = 600.0  # s for which a formula must stay finite
_TIMES = (0.0, 1.7, 4.3, 9.1, 19.7)  # s at which a moving surface is looked at
_CUBES = 60_000  # of the samples' spacing, that fill the arena
_MIN_SPACING = 0.02  # m

_ADVICE = "write it so that it changes at a slope there, as a distance does"

_ROOT_STEP = 1e-4  # m off the surface, at which a root's multiplicity is measured
_MULTIPLE_ROOT = 1.95  # the multiplicity above which it counts as at least 2

# The filter's own search is tried on the surface.
_PROBES = 12  # at each of those times
_PROBE_DISTANCE = 0.2  # m in front of a sample
_PROBE_TOLERANCE = 0.02  # m by which the search may take the surface to be further off


@functools.lru_cache(maxsize=64)
def find_flaw(formula: str, low: Vec3, high: Vec3) -> str:
    """Words for what is wrong with a formula in a box, and where, to follow its name. Empty if nothing is."""
    solid = solid_for(formula)
    finiteness, place, t = solid.check_finite(low, high, _LONGEST_FLIGHT)
    if finiteness == Finiteness.UNDECIDED:
        return "cannot be shown to be finite in the arena; write what is under each root as a sum of squares"
    if finiteness == Finiteness.NOT_FINITE:
        return f"is not finite at {_place_text(solid, place, t)}"
    spacing = max(float(np.prod(np.subtract(high, low)) / _CUBES) ** (1 / 3), _MIN_SPACING)
    for t in _TIMES if solid.moves else _TIMES[:1]:
        samples, missed_at = solid.sample(low, high, t, spacing)
        samples = samples[((samples["position"] >= low) & (samples["position"] <= high)).all(axis=1)]
        if flat_at := _flat_wall(solid, samples, t):
            return f"has no gradient on its boundary at {_place_text(solid, flat_at, t)}; {_ADVICE}"
        if missed_at := missed_at or _overlooked_sample(solid, samples, t):
            return f"has a boundary that is too intricate to follow near {_place_text(solid, missed_at, t)}; {_ADVICE}"
    return ""


def _flat_wall(solid: Solid, samples: Records, t: float) -> Vec3 | None:
    """A place at which a wall is a multiple root of h, if there is one. A point or a line may be such a root.

    Beside a root of multiplicity n, h/|∇h| is the distance over n.
    """
    walls = samples[~samples["is_slender"]]
    values, slopes = solid.evaluate(walls["position"] + _ROOT_STEP * walls["normal"], t)
    growth = values - SKIN * slopes
    is_flat = (growth > 0.0) & (_MULTIPLE_ROOT * growth < _ROOT_STEP * slopes)
    return vector_of(walls["position"][is_flat.argmax()]) if is_flat.any() else None


def _overlooked_sample(solid: Solid, samples: Records, t: float) -> Vec3 | None:
    """The place of a sample that the filter would not see from just in front of it, if one of a few is such."""
    probed = samples[:: len(samples) // _PROBES + 1]
    points = probed["position"] + _PROBE_DISTANCE * probed["normal"]
    is_overlooked = solid.distances(np.full(len(points), t), points) > _PROBE_DISTANCE + _PROBE_TOLERANCE
    return vector_of(probed["position"][is_overlooked.argmax()]) if is_overlooked.any() else None


def _place_text(solid: Solid, place: Vec3, t: float) -> str:
    return f"{as_text(place)} at t = {t:.1f} s" if solid.moves else as_text(place)
