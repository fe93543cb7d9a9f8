"""A checksum of a user's controller, so that a result is not remembered after the controller was edited."""

import ast
import contextlib
import hashlib
import importlib.machinery
from collections.abc import Iterator
from pathlib import Path

from cfsafe.flight.settings.scenario import Scenario


def controller_checksum(scenario: Scenario) -> bytes:
    """The checksum of each `nominal.function`'s file, and of all that it imports from its own folder.

    It is empty if there is no such file. Nothing is imported or run.
    """
    sources: dict[Path, bytes] = {}
    for drone_scenario in scenario.by_drone().values():
        module, _, _ = drone_scenario.nominal.function.rpartition(":")
        located = _locate(module)
        if located is not None:
            path, root = located
            _collect_sources(path, root, sources)
    return b"".join(hashlib.sha256(source).digest() for source in sources.values())


def _locate(module: str) -> tuple[Path, Path] | None:
    """The file that `file.py` or `package.module` names, and the folder from which its imports start."""
    if not module:
        return None
    if module.endswith(".py"):
        return Path(module), Path(module).parent
    top_level, _, _ = module.partition(".")
    spec = importlib.machinery.PathFinder.find_spec(top_level)
    if spec is None:
        return None
    location = next(iter(spec.submodule_search_locations or ()), spec.origin)  # a package's folder, or a module's file
    if not location:
        return None
    root = Path(location).parent
    files = _files_run_by(module, root)
    return (files[0], root) if files else None


def _files_run_by(module: str, root: Path) -> list[Path]:
    """The files under `root` that importing a module would run: its own first, and then its packages'."""
    parts = [part for part in module.split(".") if part]
    stems = [root.joinpath(*parts[:length]) for length in range(len(parts), 0, -1)]
    return [path for stem in stems for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file()]


def _collect_sources(path: Path, root: Path, sources: dict[Path, bytes]) -> None:
    """Adds a file to `sources`, and all that it imports from under `root`."""
    if path in sources:
        return
    with contextlib.suppress(OSError, SyntaxError, ValueError):  # loading the controller will say what is wrong
        sources[path] = path.read_bytes()
        for module, folder in _imports(ast.parse(sources[path]), path, root):
            for imported in _files_run_by(module, folder):
                _collect_sources(imported, root, sources)


def _imports(tree: ast.AST, path: Path, root: Path) -> Iterator[tuple[str, Path]]:
    """Each imported name that may be a module, with the folder in which it would be."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, root) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            folder = path.joinpath(*[".."] * node.level).resolve() if node.level else root
            yield from ((f"{node.module or ''}.{alias.name}", folder) for alias in node.names)
