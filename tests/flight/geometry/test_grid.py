"""The compiled spline of a distance field, against scipy's."""

import numpy as np
import pytest
from scipy import ndimage

from cfsafe.flight.geometry.formula.grid import Grid

LOW = np.array([-1.0, 2.0, 0.0])
STEPS = np.array([0.1, 0.12, 0.08])
NODES = LOW + STEPS * np.moveaxis(np.indices((20, 18, 22)), 0, -1)
CENTER = np.array([0.0, 3.0, 0.9])


def test_its_values_are_those_of_scipys_spline():
    generator = np.random.default_rng(0)
    values = generator.normal(size=NODES.shape[:3])
    places = generator.uniform(1, 16, (200, 3))
    wanted = ndimage.map_coordinates(ndimage.spline_filter(values, mode="nearest"), places.T, prefilter=False)
    assert Grid(values, LOW, STEPS).at(LOW + STEPS * places) == pytest.approx(wanted)


def test_the_least_value_on_a_line_is_found_and_points_outside_take_the_edges():
    grid = Grid(np.linalg.norm(NODES - CENTER, axis=-1), LOW, STEPS)
    start = CENTER + np.array([-0.7, 0.4, 0.0])
    ends = start + np.array([(1.4, 0, 0), (0.3, 0, 0), (0, 0, 0)])
    assert grid.least_along(start[None], ends) == pytest.approx([0.4, 0.4 * 2**0.5, 0.65**0.5], abs=1e-3)
    assert grid.at(np.array([(-1e9, 3.0, 0.9)])) == pytest.approx([1.0], abs=1e-3)
    assert np.isfinite(grid.least_along(start[None], np.array([(np.inf, 0, 0), (np.nan, 0, 0)]))).all()
