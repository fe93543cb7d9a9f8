"""Writes changed settings out again, with the user's comments."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomlkit

from cfsafe.flight.settings.loading import DEFAULT_VEHICLE, MAX_FILE_BYTES, drone_tables, locate, make_paths_absolute
from cfsafe.flight.settings.overrides import Override
from cfsafe.flight.tables.text import read_text


def _parse(path: Path) -> Any:
    return tomlkit.parse(read_text(path, MAX_FILE_BYTES))


class WrittenScenario:
    """A scenario and its vehicle as they are written. The files are read at once, and may then change or go."""

    def __init__(self, name: str, overrides: Sequence[str]) -> None:
        source = locate("scenario", name)
        self._document = _parse(source)
        self._vehicle = self._take_vehicle(source.parent)
        make_paths_absolute(self._document, source.parent)
        for drone in drone_tables(self._document).values():
            if isinstance(drone.get("vehicle"), str):
                drone["vehicle"] = _parse(locate("vehicle", str(drone["vehicle"]), source.parent)).unwrap()
        self.change(overrides)

    def change(self, overrides: Sequence[str]) -> None:
        """Applies `--set` strings, each to the file that holds its key."""
        for text in overrides:
            if text.strip().startswith("vehicle."):
                Override.parse(text.strip().removeprefix("vehicle.")).apply(self._vehicle)
                continue
            Override.parse(text).apply(self._document)
            if "vehicle" in self._document:
                self._vehicle = self._take_vehicle(Path())
        make_paths_absolute(self._document, Path())

    def texts(self, vehicle_file: str) -> tuple[str, str]:
        """The TOML of the scenario and of its vehicle. Saved side by side, the pair flies from any folder."""
        self._document["vehicle"] = vehicle_file
        scenario = tomlkit.dumps(self._document)
        del self._document["vehicle"]
        return scenario, tomlkit.dumps(self._vehicle)

    def _take_vehicle(self, beside: Path) -> Any:
        """Removes the vehicle from the scenario, and returns it as a document of its own."""
        vehicle = self._document.pop("vehicle", DEFAULT_VEHICLE)
        if isinstance(vehicle, str):
            return _parse(locate("vehicle", str(vehicle), beside))
        return tomlkit.parse(tomlkit.dumps(vehicle.unwrap()))
