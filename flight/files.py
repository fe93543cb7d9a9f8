"""Writes a file so that it is either whole or not there, and never in place of another by accident."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path

from cfsafe.flight.errors import InputError


@contextlib.contextmanager
def drafted(path: Path, replaces: bool = False) -> Iterator[Path]:
    """Yields a temporary path with the same suffix. That file becomes `path` if the block ends without an error."""
    draft = path.with_name(f".cfsafe-{secrets.token_hex(4)}{path.suffix}")
    try:
        yield draft
        if not replaces and os.path.lexists(path):
            raise InputError(f"{path} exists and is never overwritten")
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
