"""From TOML files and `--set` overrides to a checked Scenario."""

import math
import tomllib
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypeVar

import msgspec
from msgspec.structs import replace

from cfsafe import configs
from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry import KINDS
from cfsafe.flight.schema import FORMAT_VERSION, Table
from cfsafe.flight.settings.consistency import check_scenario
from cfsafe.flight.settings.control import default_buffer
from cfsafe.flight.settings.mistakes import explain, offending_line, syntax_hint
from cfsafe.flight.settings.overrides import Document, Overrides, parse_overrides
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.settings.trajectory_file import read_trajectory
from cfsafe.flight.settings.twin import ROOM_KEYS
from cfsafe.flight.settings.vehicle import Vehicle
from cfsafe.flight.tables.text import read_text

MAX_FILE_BYTES = 1_000_000
DEFAULT_SCENARIO = "sphere"
DEFAULT_VEHICLE = "cf21plus"

FileKind = Literal["scenario", "vehicle"]
T = TypeVar("T", bound=Table)


def shipped_folder() -> Path:
    """The folder of the scenarios and vehicles that come with cfsafe."""
    return Path(configs.__file__).parent


def locate(kind: FileKind, name: str | Path, beside: Path = Path()) -> Path:
    """Resolves a path, or the name of a shipped file. The user's own files come first."""
    shipped = shipped_folder() / f"{kind}s"
    folders = beside, _project_folder(beside) / f"{kind}s", shipped
    places = [beside / name, *(folder / f"{name}.toml" for folder in folders)]
    try:
        return next(place for place in places if place.is_file())
    except (StopIteration, OSError):
        names = ", ".join(sorted(path.stem for path in shipped.glob("*.toml")))
        raise InputError(f"no {kind} file `{name}`; the shipped ones are {names}") from None


def _project_folder(folder: Path) -> Path:
    """The folder in which `cfsafe init` has put vehicles/ beside scenarios/, if it ran here."""
    folder = folder.absolute()
    return folder.parent if folder.name == "scenarios" else folder


def load_vehicle(name: str | Path) -> Vehicle:
    """Loads a vehicle by path or shipped name."""
    path = locate("vehicle", name)
    return convert(_read(path), Vehicle, str(path))


def load_scenario(name: str | Path | Scenario = DEFAULT_SCENARIO, overrides: Overrides = ()) -> Scenario:
    """Loads a scenario by path or shipped name, or changes a loaded one.

    `overrides` is a dict such as `{"filter.buffer": 0.1}`, or strings such as `"filter.buffer=0.1"` in TOML syntax.
    """
    if isinstance(name, Scenario):
        return with_overrides(name, overrides) if overrides else name
    if not isinstance(name, str | PathLike):
        raise InputError(f"a scenario is a name, a path or what load_scenario returns, not a {type(name).__name__}")
    path = locate("scenario", name)
    return _build_scenario(_read(path), overrides, str(path), path.parent)


def with_overrides(scenario: Scenario, overrides: Overrides, source: str = "settings") -> Scenario:
    """A changed copy of the scenario, checked as a file would be. `source` names it in messages."""
    document = msgspec.json.decode(msgspec.json.encode(scenario))
    return _build_scenario(document, overrides, source, Path())


def convert(document: Document, table: type[T], source: str) -> T:
    """Checks a document against its table, naming the file and the key of the first mistake."""
    if non_finite := _find_non_finite(document):
        where, value = non_finite
        raise InputError(f"{source}: {where.removeprefix('.')}: must be a finite number, got {value}")
    try:
        return msgspec.convert(document, table)
    except msgspec.ValidationError as error:
        raise InputError(f"{source}: {explain(str(error), table)}") from None


def _find_non_finite(node: Document | list[Any]) -> tuple[str, float] | None:
    """The place, such as `.twin.wind[1]`, and the value of the first NaN or infinity."""
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(value, float):
            found = None if math.isfinite(value) else ("", value)
        elif isinstance(value, dict | list):
            found = _find_non_finite(value)
        else:
            continue
        if found is not None:
            rest, number = found
            return (f"[{key}]{rest}" if isinstance(node, list) else f".{key}{rest}"), number
    return None


def _read(path: Path) -> Document:
    text = read_text(path, MAX_FILE_BYTES)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}{syntax_hint(offending_line(str(error), text))}") from None
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: nested too deeply") from None
    _check_version(document, str(path))
    return document


def _check_version(document: Document, source: str) -> None:
    version = document.get("version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(f"{source}: version: this cfsafe reads format {FORMAT_VERSION}, not {version!r}")


def _build_scenario(document: Document, overrides: Overrides, source: str, folder: Path) -> Scenario:
    """Applies the overrides, reads the files that the document names, fills in what it leaves out, and checks it.

    The scenario then needs no other settings, so a flight log that holds it is complete. Paths in the document are
    relative to `folder`, and those in an override to the working directory.
    """
    document.setdefault("vehicle", DEFAULT_VEHICLE)
    _inline_vehicles(document, folder, source)
    make_paths_absolute(document, folder)
    working_directory = Path()
    for override in parse_overrides(overrides):
        override.apply(document)
        _inline_vehicles(document, working_directory, source)  # the next override may change a key of a new one
    make_paths_absolute(document, working_directory)
    if overrides:
        source = f"{source} (with --set)"
    _check_version(document, source)

    _imply_nominal_kinds(document)
    _complete_drones(document)
    _inline_trajectories(document, source)
    scenario = _convert_with_margins(document, source)
    if document.get("filter", {}).get("buffer") is None:
        buffer = default_buffer(scenario.position.source, scenario.position.tracking)
        scenario = replace(scenario, filter=replace(scenario.filter, buffer=buffer))
    try:
        check_scenario(scenario)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return scenario


def drone_tables(document: Document) -> dict[int, Document]:
    """The `[[drone]]` tables by their index. What is no table is left for `convert` to refuse."""
    drones = document.get("drone")
    if not isinstance(drones, list):
        return {}
    return {index: drone for index, drone in enumerate(drones) if isinstance(drone, dict)}


def _top_and_drone_tables(document: Document) -> dict[int | None, Document]:
    """The tables that can have a vehicle and a nominal: the top one under None, and each drone's under its index."""
    return dict([(None, document), *drone_tables(document).items()])


def _nominal_tables(document: Document) -> dict[int | None, Document]:
    """The `nominal` of each of those tables that has one."""
    tables = _top_and_drone_tables(document)
    return {drone: table["nominal"] for drone, table in tables.items() if isinstance(table.get("nominal"), dict)}


def _key_prefix(drone: int | None) -> str:
    return "" if drone is None else f"drone[{drone}]."


def _inline_vehicles(document: Document, folder: Path, source: str) -> None:
    """Replaces each name or path of a vehicle by that file's contents."""
    for drone, table in _top_and_drone_tables(document).items():
        if not isinstance(table.get("vehicle"), str):
            continue
        try:
            path = locate("vehicle", table["vehicle"], folder)
        except InputError as error:
            raise InputError(f"{source}: {_key_prefix(drone)}vehicle: {error}") from None
        table["vehicle"] = _read(path)
        convert(table["vehicle"], Vehicle, str(path))  # so that a mistake is reported with the vehicle's file


def make_paths_absolute(document: Document, folder: Path) -> None:
    """Resolves the nominals' files against the folder, so that the scenario means the same from anywhere."""
    for nominal in _nominal_tables(document).values():
        file = nominal.get("file")
        if isinstance(file, str) and file:
            nominal["file"] = str(folder.absolute() / file)
        function = nominal.get("function")
        if isinstance(function, str) and ".py:" in function:  # and not `module:name`
            nominal["function"] = str(folder.absolute() / function)


def _imply_nominal_kinds(document: Document) -> None:
    """A nominal that states no kind gets the one that its other keys imply."""
    for nominal in _nominal_tables(document).values():
        if nominal.get("function"):
            nominal.setdefault("kind", "callable")
        elif nominal.get("file") or nominal.get("points"):
            nominal.setdefault("kind", "csv")


def _complete_drones(document: Document) -> None:
    """Fills each drone's `nominal` and `twin`, which hold only what differs, from the shared tables."""
    drones = drone_tables(document).values()
    for drone in drones:
        for name in ("nominal", "twin"):
            if isinstance(drone.get(name), dict) and isinstance(document.get(name), dict):
                shared = {key: value for key, value in document[name].items() if key not in ROOM_KEYS}
                drone[name] = shared | drone[name]
    if drones and all("start" in drone for drone in drones):  # so `[mission]` needs none
        mission = document.setdefault("mission", {})
        if isinstance(mission, dict):
            mission.setdefault("start", (0.0, 0.0, 0.0))


def _inline_trajectories(document: Document, source: str) -> None:
    """Replaces each `nominal.file` by that file's rows."""
    for drone, nominal in _nominal_tables(document).items():
        if not (nominal.get("file") and isinstance(nominal["file"], str)):
            continue
        path = Path(nominal.pop("file"))
        scenario = convert(document, Scenario, source)
        if drone is not None:
            scenario = scenario.by_drone()[scenario.drone[drone].name]
        try:
            rows = read_trajectory(path, scenario.mission.waypoints[-1], scenario.nominal.rate)
        except InputError as error:
            raise InputError(f"{source}: {_key_prefix(drone)}nominal.file: {error}") from None
        nominal["points"] = rows[:, :4].tolist()
        nominal["yaws"] = rows[:, 4:].ravel().tolist()


def _convert_with_margins(document: Document, source: str) -> Scenario:
    """Converts the document, with the drone's radius for each margin that is not stated."""
    scenario = convert(document, Scenario, source)
    barriers = [document["arena"], *(shape for kind in KINDS for shape in document.get(kind.kind, ()))]
    if all("margin" in barrier for barrier in barriers):
        return scenario
    for barrier in barriers:
        barrier.setdefault("margin", scenario.drone_radius)
    return convert(document, Scenario, source)
