"""Notices a step of the position after which the drone cannot be known to be clear."""

import numpy as np

from cfsafe.flight.estimation.belief import Belief
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import ZERO, subtract


class JumpWatch:
    """Tests each lasting step against the scene.

    One that leads into a margin, or through one, means that either the drone has been there or the source is wrong.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._barriers = scenario.barriers_as_seen({}) if scenario.filter.enabled else {}
        self._steps = ZERO
        self._finding = ""

    def observe(self, belief: Belief) -> str:
        """Says what the steps lead into, if they lead into anything. Otherwise it returns an empty string."""
        if belief.steps != self._steps:
            self._steps = belief.steps
            self._finding = self._crossed_margin(belief)
        return self._finding

    def _crossed_margin(self, belief: Belief) -> str:
        now = np.array([belief.t])
        before = np.array([subtract(belief.position, belief.steps)])
        after = np.array([belief.position])
        for name, shape in self._barriers.items():
            if not shape.chord_clearance(now, now, before, after)[0] > 0.0:
                return f"by {belief.jumped:.2f} m, into the margin of {name}"
        return ""
