"""Writes changed settings out again, with the user's comments."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomlkit

from cfsafe.flight.settings.loading import DEFAULT_VEHICLE, MAX_FILE_BYTES, anchor_files, apply_override, locate, owners
from cfsafe.flight.tables.text import read_text


def _parse(path: Path) -> Any:
    return tomlkit.parse(read_text(path, MAX_FILE_BYTES))


class WrittenScenario:
    """A scenario and its vehicle as they are written. The files are read at once, and may then change or go."""

    def __init__(self, name: str, overrides: Sequence[str]) -> None:
        source = locate("scenario", name)
        self._document = document = _parse(source)
        self._vehicle = self._take_vehicle(source.parent)
        anchor_files(document, source.parent)
        for drone in list(owners(document).values())[1:]:
            if isinstance(own := drone.get("vehicle"), str):
                drone["vehicle"] = _parse(locate("vehicle", str(own), source.parent)).unwrap()
        self.change(overrides)

    def change(self, overrides: Sequence[str]) -> None:
        for override in overrides:
            if override.strip().startswith("vehicle."):
                apply_override(self._vehicle, override.strip().removeprefix("vehicle."))
                continue
            apply_override(self._document, override)
            if "vehicle" in self._document:
                self._vehicle = self._take_vehicle(Path())
        anchor_files(self._document, Path())

    def texts(self, vehicle_file: str) -> tuple[str, str]:
        """Of the scenario, and of the vehicle that it then finds beside it. The pair flies from any folder."""
        self._document["vehicle"] = vehicle_file
        scenario = tomlkit.dumps(self._document)
        del self._document["vehicle"]
        return scenario, tomlkit.dumps(self._vehicle)

    def _take_vehicle(self, beside: Path) -> Any:
        vehicle = self._document.pop("vehicle", DEFAULT_VEHICLE)
        if isinstance(vehicle, str):
            return _parse(locate("vehicle", str(vehicle), beside))
        return tomlkit.parse(tomlkit.dumps(vehicle.unwrap()))
