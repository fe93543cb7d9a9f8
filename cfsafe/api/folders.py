"""Where results go."""

import itertools
import os
import time
from collections.abc import Iterable
from pathlib import Path

from cfsafe.flight.errors import InputError


def output_folder(out: Path | None, label: str, keep: tuple[str, ...] = ()) -> Path:
    """Create `out`, or a new folder under logs/. Refuse a folder that holds a file named in `keep`."""
    try:
        if out is None:
            return _new_folder(f"logs/{time.strftime('%Y%m%d-%H%M%S')}-{label}")
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot create the output folder: {error.strerror}") from error
    require_new((out / name for name in keep), "; choose another --out")
    return out


def state_folder() -> Path:
    """Where cfsafe keeps what it remembers between commands."""
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "cfsafe"


def require_new(paths: Iterable[Path], advice: str = "") -> None:
    for path in paths:
        if path.exists():
            raise InputError(f"{path} exists and is never overwritten{advice}")


def _new_folder(stem: str) -> Path:
    for attempt in itertools.count(1):
        folder = Path(stem if attempt == 1 else f"{stem}-{attempt}")
        folder.parent.mkdir(exist_ok=True)
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder
