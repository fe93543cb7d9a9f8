"""A checksum of a user's controller, so that a result is not remembered after the controller was edited."""

import ast
import contextlib
import hashlib
import importlib.machinery
from collections.abc import Iterator
from pathlib import Path

from cfsafe.flight.settings.scenario import Scenario


def controller_checksum(scenario: Scenario) -> bytes:
    """Of each `nominal.function`'s file, and of all that it imports from its own folder. Empty if there is none."""
    files: dict[Path, bytes] = {}
    for own in scenario.by_drone().values():
        if (found := _source_of(own.nominal.function.rpartition(":")[0])) is not None:
            _collect(*found, files)
    return b"".join(hashlib.sha256(code).digest() for code in files.values())


def _source_of(source: str) -> tuple[Path, Path] | None:
    """The file that `file.py` or `package.module` names, and the folder from which its imports start."""
    if source.endswith(".py"):
        return Path(source), Path(source).parent
    spec = importlib.machinery.PathFinder.find_spec(source.partition(".")[0]) if source else None
    places = [*(spec.submodule_search_locations or ()), spec.origin] if spec else []
    if not (places and places[0]):
        return None
    folder = Path(places[0]).parent
    return next(((path, folder) for path in _files_of(source, folder)), None)


def _files_of(module: str, folder: Path) -> list[Path]:
    """Those that importing it would run, its own first."""
    parts = [part for part in module.split(".") if part]
    stems = [folder.joinpath(*parts[:length]) for length in range(len(parts), 0, -1)]
    return [path for stem in stems for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file()]


def _collect(path: Path, folder: Path, files: dict[Path, bytes]) -> None:
    with contextlib.suppress(OSError, SyntaxError, ValueError):  # loading the controller will say what is wrong
        if path not in files:
            files[path] = path.read_bytes()
            for module, start in _imports(ast.parse(files[path]), path, folder):
                for imported in _files_of(module, start):
                    _collect(imported, folder, files)


def _imports(tree: ast.AST, path: Path, folder: Path) -> Iterator[tuple[str, Path]]:
    """Each name that may be a module, with the folder in which it would be."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, folder) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = path.joinpath(*[".."] * node.level).resolve() if node.level else folder
            yield from ((f"{node.module or ''}.{alias.name}", start) for alias in node.names)
