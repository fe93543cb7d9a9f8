"""The folders for results, and for what cfsafe remembers."""

import contextlib
import os
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from cfsafe.flight.errors import InputError


def output_folder(out: Path | None, label: str, keep: tuple[str, ...] = ()) -> Path:
    """Creates `out`, or a new folder under logs/. Refuses a folder that holds a file named in `keep`."""
    try:
        if out is None:
            return _new_folder(f"logs/{time.strftime('%Y%m%d-%H%M%S')}-{label}")
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot create the output folder: {error.strerror}") from error
    require_new((out / name for name in keep), "; choose another --out")
    return out


@contextlib.contextmanager
def results_folder(out: Path | None, label: str, keep: tuple[str, ...] = ()) -> Iterator[Path]:
    """Like `output_folder`, but a new folder under logs/ is removed again if the block leaves it empty."""
    folder = output_folder(out, label, keep)
    try:
        yield folder
    finally:
        if out is None and not any(folder.iterdir()):
            folder.rmdir()


def state_folder() -> Path:
    """Where cfsafe keeps what it remembers between commands."""
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "cfsafe"


def require_new(paths: Iterable[Path], advice: str = "") -> None:
    """Raises InputError if any of the paths exists."""
    for path in paths:
        if path.exists():
            raise InputError(f"{path} exists and is never overwritten{advice}")


def _new_folder(stem: str) -> Path:
    """Creates the first of `stem`, `stem-2`, `stem-3` and so on that does not exist."""
    folder = Path(stem)
    folder.parent.mkdir(exist_ok=True)
    attempt = 1
    while True:
        try:
            folder.mkdir()
        except FileExistsError:
            attempt += 1
            folder = Path(f"{stem}-{attempt}")
        else:
            return folder
