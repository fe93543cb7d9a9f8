"""Overrides as a dict and as `--set` strings mean the same."""

import numpy as np
import pytest

from cfsafe.flight.errors import InputError
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.flight.settings.overrides import as_texts

VALUES = {
    "filter": {"enabled": False, "buffer": 1e-7},
    "mission.waypoints": np.array([[-1.5, 0, 1]]),
    "sphere": [{"center": (0, 1, 1), "radius": 0.2, "margin": None}],
    "sphere[0].center[1]": 1.5,
    "twin": {"params": {"lighthouse.method": 0}},
    "vehicle.name": 'two\nlines, "é"',
}


def test_the_strings_of_a_dict_give_the_same_scenario():
    scenario = load_scenario("sphere", VALUES)
    assert scenario.sphere[0].center == (0, 1.5, 1)
    assert scenario.sphere[0].margin == scenario.drone_radius
    assert load_scenario("sphere", as_texts(VALUES)) == scenario


def test_the_callers_dict_is_left_as_it_was():
    spheres = [{"center": [0, 1, 1], "radius": 0.2}]
    load_scenario("sphere", {"sphere": spheres, "sphere[0].center[1]": 1.5})
    assert spheres == [{"center": [0, 1, 1], "radius": 0.2}]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"sphere[4].radius": 1}, r"--set sphere\[4\]\.radius=1: there is no"),
        ({"twin.wind": (0, float("inf"), 0)}, r": twin\.wind\[1\]: must be a finite number, got inf"),
        ({"twin.wind": [None, 0, 0]}, r"twin\.wind: a setting cannot be"),
    ],
)
def test_a_mistake_in_a_dict_is_named_by_its_key(overrides, message):
    with pytest.raises(InputError, match=message):
        load_scenario("sphere", overrides)
