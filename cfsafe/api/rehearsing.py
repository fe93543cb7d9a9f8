"""A rehearsal, for a program or a notebook."""

import contextlib
from pathlib import Path

from cfsafe.api.results import Flight
from cfsafe.flight.settings.loading import DEFAULT_SCENARIO, load_scenario
from cfsafe.flight.settings.overrides import Overrides
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.user_code.hosts import Functions
from cfsafe.sim import rehearsal
from cfsafe.viewer.page import LivePage, RealTimePlayback


def rehearse(
    scenario: Scenario | str | Path = DEFAULT_SCENARIO,
    seed: int = 0,
    folder: Path | str | None = None,
    gui: bool = False,
    *,
    nominal: Functions | None = None,
    overrides: Overrides = (),
    view: bool = False,
    own_process: bool = False,
) -> Flight:
    """Fly a scenario in the twin, by its name, its path or as loaded. Raises RefusedError if it cannot start.

    With a `folder`, flight.mcap and truth.csv are written there. `nominal(t, position, velocity[, context])` replaces
    the scenario's nominal controller; one that the scenario names gets its `own_process` if asked. `view` serves the
    3D page, and flies at the real speed. With several drones, `nominal` may be a dict of functions by name.
    """
    settings = load_scenario(scenario, overrides)
    out = None if folder is None else Path(folder)
    with LivePage(settings, "rehearsal") if view else contextlib.nullcontext() as page:
        return run_rehearsal(settings, seed, out, gui=gui, page=page, nominal=nominal, own_process=own_process)


def run_rehearsal(
    scenario: Scenario,
    seed: int,
    folder: Path | None,
    *,
    gui: bool = False,
    page: LivePage | None = None,
    nominal: Functions | None = None,
    own_process: bool = False,
) -> Flight:
    """Rehearses loaded settings. An open `page` shows the flight at its real speed, and then its verdict."""
    operators = None if page is None else RealTimePlayback(page).operators
    run = rehearsal.rehearse(scenario, seed, folder, gui, nominal=nominal, operator=operators, own_process=own_process)
    flight = Flight(scenario, folder, run)
    if page is not None:
        page.conclude(flight.examined().verification)
    return flight
