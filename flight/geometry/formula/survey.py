"""Looks over a formula in the arena, before a flight, for what no filter could work with."""

import functools

import numpy as np

from cfsafe.flight.geometry.formula.columns import SLOPE
from cfsafe.flight.geometry.formula.solid import Solid, solid_for
from cfsafe.flight.vectors import Array, Vec3, as_text

LONGEST_FLIGHT = 600.0  # s for which a formula must stay finite
_TIMES = (0.0, 1.7, 4.3, 9.1, 19.7)  # s at which a moving surface is looked at
_FLAT = 1e-3  # |∇h| on the surface over that a centimetre away, below which it has vanished
_SUSPECTS = 6
_AROUND = np.vstack([np.eye(3), -np.eye(3)])


@functools.lru_cache(maxsize=64)
def flaw(formula: str, low: Vec3, high: Vec3) -> str:
    """What is wrong and where, to follow the formula's name. Empty if nothing is."""
    solid = solid_for(formula)
    if (place := solid.undefined_at(low, high, LONGEST_FLIGHT)) is not None:
        if not place:
            return "cannot be shown to be finite in the arena; write what is under each root as a sum of squares"
        return f"is not finite at {_told(place[:3], place[3], solid)}"
    spacing = max(float(np.prod(np.subtract(high, low)) / 60_000) ** (1 / 3), 0.02)
    for t in _TIMES if solid.moves else _TIMES[:1]:
        seeds, is_whole = solid.cloud(low, high, t, spacing)
        if not is_whole:
            return "has a boundary that is too intricate to follow"
        seeds = seeds[((seeds[:, :3] >= low) & (seeds[:, :3] <= high)).all(axis=1)]
        if (flat := _flat_place(solid, seeds, t, spacing, low, high)) is not None:
            advice = "write it so that it changes sign there at a slope, as a distance does"
            return f"has no gradient on its boundary at {_told(flat.tolist(), t, solid)}; {advice}"
    return ""


def _told(place: list[float], t: float, solid: Solid) -> str:
    return as_text(place) + (f" at t = {t:.1f} s" if solid.moves else "")


def _steepness(solid: Solid, seeds: Array, t: float, reach: float) -> Array:
    """|∇h| at each seed, over its largest value round it. It does not depend on the scale of h."""
    around = solid.values((seeds[:, None, :3] + reach * _AROUND).reshape(-1, 3), t)[:, 1].reshape(-1, len(_AROUND))
    return np.asarray(seeds[:, SLOPE] / np.fmax(np.nan_to_num(around).max(axis=1), seeds[:, SLOPE]))


def _flat_place(solid: Solid, seeds: Array, t: float, spacing: float, low: Vec3, high: Vec3) -> Array | None:
    """The gradient may vanish at one point only, so the search closes in on the places where it is weakest."""
    steepness = _steepness(solid, seeds, t, 2.0 * spacing)
    for seed in seeds[np.argsort(steepness)[: min(_SUSPECTS, int((steepness < 0.5).sum()))]]:
        reach = spacing
        while reach > 1e-6:
            box = np.maximum(seed[:3] - reach, low).tolist(), np.minimum(seed[:3] + reach, high).tolist()
            near = np.vstack([seed, solid.cloud(tuple(box[0]), tuple(box[1]), t, reach / 2, most=1000)[0]])
            seed, reach = near[near[:, SLOPE].argmin()], reach / 2
        if _steepness(solid, seed[None], t, 0.01)[0] < _FLAT:
            return np.asarray(seed[:3])
    return None
