"""From TOML files and `--set` overrides to a checked Scenario."""

import math
import re
import tomllib
from collections.abc import Iterator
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
from cfsafe.flight.settings.mistakes import explain, syntax_hint
from cfsafe.flight.settings.overrides import Overrides, as_texts
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.settings.trajectory_file import read_trajectory
from cfsafe.flight.settings.twin import ROOM_KEYS
from cfsafe.flight.settings.vehicle import Vehicle
from cfsafe.flight.tables.text import read_text

MAX_FILE_BYTES = 1_000_000
DEFAULT_SCENARIO = "sphere"
DEFAULT_VEHICLE = "cf21plus"

Kind = Literal["scenario", "vehicle"]
Document = dict[str, Any]
T = TypeVar("T", bound=Table)


def shipped_folder() -> Path:
    """The folder of the scenarios and vehicles that come with cfsafe."""
    return Path(configs.__file__).parent


def locate(kind: Kind, name: str | Path, beside: Path = Path()) -> Path:
    """Resolve a path, or the name of a shipped file. The user's own files come first."""
    shipped = shipped_folder() / f"{kind}s"
    # `cfsafe init` puts vehicles/ beside scenarios/.
    places = [
        beside / name,
        *(folder / f"{name}.toml" for folder in (beside, _sibling(beside, kind), shipped)),
    ]
    try:
        return next(place for place in places if place.is_file())
    except (StopIteration, OSError):
        names = ", ".join(sorted(path.stem for path in shipped.glob("*.toml")))
        raise InputError(f"no {kind} file `{name}`; the shipped ones are {names}") from None


def _sibling(folder: Path, kind: Kind) -> Path:
    folder = folder.absolute()
    return (folder.parent if folder.name == "scenarios" else folder) / f"{kind}s"


def load_vehicle(name: str | Path) -> Vehicle:
    path = locate("vehicle", name)
    return convert(_read(path), Vehicle, str(path))


def load_scenario(name: str | Path | Scenario = DEFAULT_SCENARIO, overrides: Overrides = ()) -> Scenario:
    """Load a scenario by path or shipped name, or change a loaded one.

    `overrides` is a dict such as `{"filter.buffer": 0.1}`, or strings such as `"filter.buffer=0.1"` in TOML syntax.
    """
    if isinstance(name, Scenario):
        return with_overrides(name, overrides) if overrides else name
    if not isinstance(name, str | PathLike):
        raise InputError(f"a scenario is a name, a path or what load_scenario returns, not a {type(name).__name__}")
    path = locate("scenario", name)
    return _resolve(_read(path), overrides, str(path), path.parent)


def with_overrides(scenario: Scenario, overrides: Overrides, source: str = "settings") -> Scenario:
    document = msgspec.json.decode(msgspec.json.encode(scenario))
    return _resolve(document, overrides, source, Path())


def convert(document: Document, table: type[T], source: str) -> T:
    """Check a document against its table, naming the file and the key of the first mistake."""
    for where, value in _leaves(document, ""):
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"{source}: {where}: must be a finite number, got {value}")
    try:
        return msgspec.convert(document, table)
    except msgspec.ValidationError as error:
        raise InputError(f"{source}: {explain(str(error), table)}") from None


def _read(path: Path) -> Document:
    try:
        document = tomllib.loads(text := read_text(path, MAX_FILE_BYTES))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}{syntax_hint(str(error), text)}") from None
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: nested too deeply") from None
    _check_version(document, str(path))
    return document


def _check_version(document: Document, source: str) -> None:
    version = document.get("version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(f"{source}: version: this cfsafe reads format {FORMAT_VERSION}, not {version!r}")


def _resolve(document: Document, overrides: Overrides, source: str, folder: Path) -> Scenario:
    def inline_vehicle(beside: Path) -> None:
        document.setdefault("vehicle", DEFAULT_VEHICLE)
        for where, table in owners(document).items():
            if isinstance(vehicle := table.get("vehicle"), str):
                try:
                    path = locate("vehicle", vehicle, beside)
                except InputError as error:
                    raise InputError(f"{source}: {where}vehicle: {error}") from None
                table["vehicle"] = _read(path)
                convert(table["vehicle"], Vehicle, str(path))

    inline_vehicle(folder)
    anchor_files(document, folder)
    for override in as_texts(overrides):
        apply_override(document, override)
        inline_vehicle(Path())
    anchor_files(document, Path())
    source = f"{source} (with --set)" if overrides else source
    _check_version(document, source)
    for table in owners(document).values():
        _imply_kind(table)
    _complete_drones(document)
    for index, (where, table) in enumerate(owners(document).items()):
        _inline_trajectory(document, table, index - 1, source, where)
    _fill_margins(document, convert(document, Scenario, source).drone_radius)
    scenario = _with_buffer(convert(document, Scenario, source), document)
    try:
        check_scenario(scenario)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return scenario


def _fill_margins(document: Document, radius: float) -> None:
    """A margin that is not stated is the drone's radius. It is filled in, so that the log's header holds it."""
    for table in (document["arena"], *(shape for kind in KINDS for shape in document.get(kind.kind, ()))):
        table.setdefault("margin", radius)


def _with_buffer(scenario: Scenario, document: Document) -> Scenario:
    """A buffer that is not stated follows the position source. It is filled in, so that the log's header holds it."""
    if document.get("filter", {}).get("buffer") is not None:
        return scenario
    buffer = default_buffer(scenario.position.source, scenario.position.tracking)
    return replace(scenario, filter=replace(scenario.filter, buffer=buffer))


def owners(document: Document) -> dict[str, Document]:
    """The tables that can have a vehicle and a nominal, by what precedes those keys: the top one, and each drone."""
    drones = document.get("drone")
    numbered = enumerate(drones if isinstance(drones, list) else ())
    return {"": document} | {f"drone[{index}].": drone for index, drone in numbered if isinstance(drone, dict)}


def anchor_files(document: Document, folder: Path) -> None:
    """Make the nominals' paths absolute, so that the scenario means the same from any folder."""
    for nominal in (table.get("nominal") for table in owners(document).values()):
        if not isinstance(nominal, dict):
            continue
        for name, mark in (("file", ""), ("function", ".py:")):
            value = nominal.get(name)
            if isinstance(value, str) and value and mark in value:
                nominal[name] = str(folder.absolute() / value)


def _complete_drones(document: Document) -> None:
    """A drone's `nominal` and `twin` hold only what differs. If all have a start, `[mission]` needs none."""
    _, *drones = owners(document).values()
    for drone in drones:
        for name in ("nominal", "twin"):
            if isinstance(own := drone.get(name), dict) and isinstance(shared := document.get(name), dict):
                drone[name] = {key: value for key, value in shared.items() if key not in ROOM_KEYS} | own
    if drones and all("start" in drone for drone in drones) and isinstance(document.setdefault("mission", {}), dict):
        document["mission"].setdefault("start", (0.0, 0.0, 0.0))


def _imply_kind(document: Document) -> None:
    nominal = document.get("nominal")
    for name, kind in (("function", "callable"), ("file", "csv"), ("points", "csv")):
        if isinstance(nominal, dict) and nominal.get(name):
            nominal.setdefault("kind", kind)


def _inline_trajectory(document: Document, table: Document, drone: int, source: str, where: str) -> None:
    """The rows replace the file's name, so that the flight log is complete without the file. The top is drone -1."""
    nominal = table.get("nominal")
    if not (isinstance(nominal, dict) and nominal.get("file") and isinstance(nominal["file"], str)):
        return
    path = Path(nominal.pop("file"))
    scenario = convert(document, Scenario, source)
    scenario = scenario if drone < 0 else scenario.by_drone()[scenario.drone[drone].name]
    try:
        rows = read_trajectory(path, scenario.mission.waypoints[-1], scenario.nominal.rate)
    except InputError as error:
        raise InputError(f"{source}: {where}nominal.file: {error}") from None
    nominal["points"], nominal["yaws"] = rows[:, :4].tolist(), rows[:, 4:].ravel().tolist()


def apply_override(document: Document, override: str) -> None:
    name, equals, text = override.partition("=")
    if not equals or not name.strip():
        raise InputError(f"--set {override}: expected table.key=value")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        if text.lstrip().startswith(("[", "{", '"', "'")):
            hint = syntax_hint("(at line 1,", override)
            raise InputError(f"--set {override}: the value is not valid TOML: {error}{hint}") from None
        value = text.strip()  # shells strip the quotes of a bare word
    *parents, last = re.findall(r'"[^"]*"|[^.\[\]\s]+', name) or [name]
    node: Any = document
    try:
        for part in parents:
            if isinstance(node, dict) and node.get(part := part.strip('"')) is None:  # a loaded scenario holds nulls
                node[part] = {}
            node = node[int(part) if isinstance(node, list) else part]
        node[int(last) if isinstance(node, list) else last.strip('"')] = value
    except (AttributeError, IndexError, TypeError, ValueError):
        hint = "a repeated table takes an index from 0, as in sphere[0].radius"
        raise InputError(f"--set {override}: there is no `{name.strip()}`; {hint}") from None


def _leaves(node: Any, where: str) -> Iterator[tuple[str, Any]]:
    if isinstance(node, dict):
        for name, value in node.items():
            yield from _leaves(value, f"{where}.{name}" if where else name)
    elif isinstance(node, list):
        for index, value in enumerate(node):
            yield from _leaves(value, f"{where}[{index}]")
    else:
        yield where, node
