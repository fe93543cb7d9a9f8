"""Checks a formula over the whole arena, before a flight, for what no filter could work with."""

import functools

import numpy as np

from cfsafe.flight.geometry.formula.certificates import Finiteness
from cfsafe.flight.geometry.formula.layouts import Records
from cfsafe.flight.geometry.formula.solid import Solid, solid_for
from cfsafe.flight.vectors import Array, Vec3, as_text

_LONGEST_FLIGHT = 600.0  # s for which a formula must stay finite
_TIMES = (0.0, 1.7, 4.3, 9.1, 19.7)  # s at which a moving surface is looked at
_CUBES = 60_000  # of the samples' spacing, that fill the arena
_MIN_SPACING = 0.02  # m

# A relative slope is |∇h| on the surface over its largest value nearby.
_SUSPECT_SLOPE = 0.5  # relative, below which a sample is looked at closely
_MAX_SUSPECTS = 6
_ZOOM_SAMPLES = 1000  # at most, in each step of closing in on a suspect
_FINEST_ZOOM = 1e-6  # m
_VANISHED_SLOPE = 1e-3  # relative, below which the gradient has vanished
_VANISHING_DISTANCE = 0.01  # m to the points with which that is compared
_AXES = np.vstack([np.eye(3), -np.eye(3)])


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
        samples, is_complete = solid.sample(low, high, t, spacing)
        if not is_complete:
            return "has a boundary that is too intricate to follow"
        is_in_box = ((samples["position"] >= low) & (samples["position"] <= high)).all(axis=1)
        for suspect in _suspects(solid, samples[is_in_box], t, spacing):
            flattest = _flattest_near(solid, suspect, t, spacing, low, high)
            if _relative_slopes(solid, flattest, t, _VANISHING_DISTANCE)[0] < _VANISHED_SLOPE:
                return (
                    f"has no gradient on its boundary at {_place_text(solid, flattest['position'][0].tolist(), t)};"
                    " write it so that it changes sign there at a slope, as a distance does"
                )
    return ""


def _place_text(solid: Solid, place: Vec3, t: float) -> str:
    return f"{as_text(place)} at t = {t:.1f} s" if solid.moves else as_text(place)


def _relative_slopes(solid: Solid, samples: Records, t: float, distance: float) -> Array:
    """|∇h| at each sample, over its largest value at that distance. It does not depend on the scale of h."""
    around = samples["position"][:, None] + distance * _AXES
    _, slopes = solid.evaluate(around.reshape(-1, 3), t)
    largest = np.nan_to_num(slopes).reshape(-1, len(_AXES)).max(axis=1)
    return np.asarray(samples["slope"] / np.fmax(largest, samples["slope"]))


def _suspects(solid: Solid, samples: Records, t: float, spacing: float) -> list[Records]:
    """The samples at which the gradient is weakest, each as an array of one."""
    slopes = _relative_slopes(solid, samples, t, 2.0 * spacing)
    return [samples[[index]] for index in np.argsort(slopes)[:_MAX_SUSPECTS] if slopes[index] < _SUSPECT_SLOPE]


def _flattest_near(solid: Solid, sample: Records, t: float, reach: float, low: Vec3, high: Vec3) -> Records:
    """Closes in on the least slope round one sample, as the gradient may vanish at a single point."""
    while reach > _FINEST_ZOOM:
        position = sample["position"][0]
        box_low = tuple(np.maximum(position - reach, low).tolist())
        box_high = tuple(np.minimum(position + reach, high).tolist())
        nearby, _ = solid.sample(box_low, box_high, t, reach / 2, _ZOOM_SAMPLES)
        candidates = np.concatenate([sample, nearby])
        sample = candidates[[candidates["slope"].argmin()]]
        reach /= 2
    return sample
