"""Writes pages, figures and tuned scenarios in place of earlier ones, without ever losing a user's work.

A file is replaced only if cfsafe wrote it for the same purpose and nobody has changed it since. To know that, each
one's checksum is kept in the user's state folder.
"""

import contextlib
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path

from cfsafe.api.folders import state_folder
from cfsafe.flight.errors import InputError
from cfsafe.flight.files import drafted
from cfsafe.flight.log.format import LOG_NAME

FIGURE = "figure"  # the purpose of every picture


def report_purpose(page: Path, log: Path) -> str:
    """The purpose of a report. The one in a flight's folder may be replaced only by another of that flight."""
    return "report of the flight beside it" if log.resolve() == page.resolve().with_name(LOG_NAME) else "report"


def require_replaceable(path: Path, purpose: str) -> None:
    """Raises InputError unless the file is not there, or is as cfsafe left it for this purpose."""
    if not os.path.lexists(path):
        return
    with contextlib.suppress(OSError):
        if _fingerprint_file(path).read_text() == _fingerprint(path, purpose):
            return
    raise InputError(
        f"{path} exists and is kept, since it was changed or was not written for this; move it, or write elsewhere"
    )


@contextlib.contextmanager
def redrawn(path: Path, purpose: str) -> Iterator[Path]:
    """Gives a temporary path to write to. That file takes the place of `path` if the block ends well."""
    with drafted(path, replaces=True) as draft:
        yield draft
        require_replaceable(path, purpose)
    with contextlib.suppress(OSError, RuntimeError):  # without a state folder the file is only never replaced
        _fingerprint_file(path).parent.mkdir(parents=True, exist_ok=True)
        _fingerprint_file(path).write_text(_fingerprint(path, purpose))


def _fingerprint_file(path: Path) -> Path:
    return state_folder() / "written" / hashlib.sha256(os.fsencode(path.resolve())).hexdigest()


def _fingerprint(path: Path, purpose: str) -> str:
    return f"{purpose} {hashlib.sha256(path.read_bytes()).hexdigest()}"
