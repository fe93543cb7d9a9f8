import pytest
from msgspec.structs import replace

from cfsafe.api.criteria import Criteria
from cfsafe.api.verification import examine
from cfsafe.firmware_bridge.importers import Choice
from cfsafe.flight.log import FlightLogWriter, read_flight_log
from cfsafe.flight.settings.loading import with_overrides


@pytest.fixture(scope="session")
def variant(rehearsal_folder, tmp_path_factory):
    """Writes the default rehearsal again with other settings, header facts or ticks, and examines it."""

    def write(*overrides, change=lambda index, tick: None, info=(), **outcome):
        log = read_flight_log(rehearsal_folder / "flight.mcap")
        path = tmp_path_factory.mktemp("log") / "flight.mcap"
        with FlightLogWriter(path, with_overrides(log.scenario, overrides), log.info | dict(info), False) as writer:
            for index, tick in enumerate(log.ticks()):
                change(index, tick)
                writer.record(tick)
            writer.finish(replace(log.outcome, **outcome))
        return examine(path, Criteria(), Choice())

    return write


@pytest.fixture(scope="session")
def default_flight(rehearsal_folder):
    """The default rehearsal, verified."""
    return examine(rehearsal_folder, Criteria(), Choice())
