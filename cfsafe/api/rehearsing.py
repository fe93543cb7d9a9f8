"""A rehearsal, for a program or a notebook."""

import contextlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cfsafe.api.examined import VerifiedFlight
from cfsafe.api.results import Table, as_html, as_table, chosen
from cfsafe.api.true_paths import examine_rehearsal
from cfsafe.flight.ports import Operator, Recorder
from cfsafe.flight.settings.loading import DEFAULT_SCENARIO, load_scenario
from cfsafe.flight.settings.overrides import Overrides
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.user_code.hosts import Functions
from cfsafe.sim import rehearsal
from cfsafe.sim.twin.truth import COLUMNS
from cfsafe.viewer.page import Page, Playback


@dataclass(frozen=True, kw_only=True, repr=False)
class Rehearsal(rehearsal.Rehearsal):
    scenario: Scenario
    folder: Path | None  # holds flight.mcap and the truth, if one was given

    columns = COLUMNS  # of `truth`

    def table(self, drone: str | None = None) -> Table:
        """The twin's true path, column by column: t, x, y, z, vx, vy, vz, roll, pitch, yaw and clearance.

        With several drones, name one.
        """
        truths = self.truths
        truth = truths.pop(chosen(truths, drone))
        t, positions = truth[:, 0], truth[:, 1:4]
        barriers = self.scenario.named_barriers().values()
        clearances = [barrier.proven_clearance(t, positions, barrier.clearance(t, positions)) for barrier in barriers]
        clearances += [self.scenario.separation.clearance(positions - other[:, 1:4]) for other in truths.values()]
        return as_table(truth[:, :10], np.min(clearances, axis=0))

    def examined(self) -> VerifiedFlight:
        return examine_rehearsal(self.scenario, self.outcomes, self.truths)

    def __repr__(self) -> str:
        return f"Rehearsal({self.outcome.end_reason}, least clearance {100 * self.min_clearance:.1f} cm)"

    def _repr_html_(self) -> str:
        return as_html(self.examined(), self.outcome)


def rehearse(
    scenario: Scenario | str | Path = DEFAULT_SCENARIO,
    seed: int = 0,
    folder: Path | str | None = None,
    gui: bool = False,
    *,
    nominal: Functions | None = None,
    overrides: Overrides = (),
    view: bool = False,
    recorder: Recorder | None = None,
    operator: Operator | None = None,
    own_process: bool = False,
) -> Rehearsal:
    """Fly a scenario in the twin, by its name, its path or as loaded. Raises RefusedError if it cannot start.

    With a `folder`, flight.mcap and truth.csv are written there. `nominal(t, position, velocity[, context])` replaces
    the scenario's nominal controller; one that the scenario names gets its `own_process` if asked. `view` serves the
    3D page, and flies at the real speed. With several drones, `nominal` may be a dict of functions by name.
    """
    settings, out = load_scenario(scenario, overrides), None if folder is None else Path(folder)
    with Page(settings, "rehearsal") if view else contextlib.nullcontext() as page:
        operators = Playback(page).operators if page else operator
        flown = rehearsal.rehearse(
            settings, seed, out, gui, nominal=nominal, recorder=recorder, operator=operators, own_process=own_process
        )
        if page:
            page.conclude(examine_rehearsal(settings, flown.outcomes, flown.truths).verification)
    return Rehearsal(**vars(flown), scenario=settings, folder=out)
