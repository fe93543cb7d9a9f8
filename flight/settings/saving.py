"""Writes changed settings out again, with the user's comments."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomlkit

from cfsafe.flight.settings.loading import DEFAULT_VEHICLE, MAX_FILE_BYTES, anchor_files, apply_override, locate, owners
from cfsafe.flight.tables.text import read_text


def _parse(path: Path) -> Any:
    return tomlkit.parse(read_text(path, MAX_FILE_BYTES))


def save_scenario(name: str, overrides: Sequence[str], target: Path) -> None:
    """Write the scenario to `target` and its vehicle beside it, so that the pair flies from any folder."""
    source = locate("scenario", name)
    document = _parse(source)

    def open_vehicle(beside: Path) -> Any:
        vehicle = document.pop("vehicle", DEFAULT_VEHICLE)
        if isinstance(vehicle, str):
            return _parse(locate("vehicle", str(vehicle), beside))
        return tomlkit.parse(tomlkit.dumps(vehicle.unwrap()))

    vehicle = open_vehicle(source.parent)
    anchor_files(document, source.parent)
    for drone in list(owners(document).values())[1:]:
        if isinstance(own := drone.get("vehicle"), str):
            drone["vehicle"] = _parse(locate("vehicle", str(own), source.parent)).unwrap()
    for override in overrides:
        if override.strip().startswith("vehicle."):
            apply_override(vehicle, override.strip().removeprefix("vehicle."))
            continue
        apply_override(document, override)
        if "vehicle" in document:
            vehicle = open_vehicle(Path())
    anchor_files(document, Path())
    document["vehicle"] = vehicle_name = f"{target.stem}-vehicle.toml"
    (target.parent / vehicle_name).write_text(tomlkit.dumps(vehicle), "utf-8")
    target.write_text(tomlkit.dumps(document), "utf-8")
